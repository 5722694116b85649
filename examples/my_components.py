"""A halo, a mass and a quantity of your own."""

import numpy as np

from mpijeans import quantity
from mpijeans.components import Component, Halo, LogUniform, Parameter, Step, kernel, register, rows


@register
class Hernquist(Halo):
    """A cusp like NFW's, with a finite mass."""

    name = "hernquist"

    def density(self, radius, shape):
        return 1 / (radius * (1 + radius) ** 3)


@kernel
def add_nucleus(values, settings, table, grid):
    mass, size = values[0], settings[0]
    for i in range(grid.shape[1]):
        x = grid[rows.RADIUS, i] / size
        grid[rows.MASS, i] += mass * x**3 / (1 + x * x) ** 1.5
        grid[rows.DENSITY, i] += 3 * mass / (4 * np.pi * size**3) / (1 + x * x) ** 2.5
    return 0.0


@register
class Nucleus(Component):
    """A Plummer sphere of radius 20 pc at the centre."""

    name = "nucleus"
    declared = (
        Parameter(
            "nucleus_mass", "M_n", "Msun", "Nucleus", "Its whole mass.", prior=LogUniform(1e4, 1e9), distance_power=1
        ),
    )

    def steps(self, frame):
        return [Step(add_nucleus, settings=[20.0])]


@quantity("M_{300}", "Msun", "Mass inside 300 pc", headline=True, measures_mass=True)
def mass_300(model):
    """All the mass inside a sphere of radius 300 pc."""
    return model.mass(model.at(300.0))[:, 0]
