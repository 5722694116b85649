"""Register a halo and a mass of your own, and fit with them. Run it with `mpiexec -n 3 python own_components.py`."""

import numpy as np
from astropy import units as u

import mpijeans
from mpijeans.components import Component, Halo, LogUniform, Parameter, Plummer, Step, kernel, register, rows


@register
class Einasto(Halo):
    name = "einasto"

    def density(self, radius, shape):
        return np.exp(-2 / 0.17 * (radius**0.17 - 1))


@kernel
def add_nucleus(values, settings, table, grid):
    for i in range(grid.shape[1]):
        x = grid[rows.RADIUS, i] / settings[0]
        grid[rows.MASS, i] += values[0] * x**3 / (1 + x * x) ** 1.5
        grid[rows.DENSITY, i] += 3 * values[0] / (4 * np.pi * settings[0] ** 3) / (1 + x * x) ** 2.5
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


survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * u.km / u.s, 300)
truth = {"rc": 250, "halo_mass": 2e7, "rs": 1000, "nucleus_mass": 3e7, "systemic_velocity": 0}
fixed = {"tracer_density": 1e-4, "background": 0, "foreground_odds": 1e-6}
stars = mpijeans.Model([Plummer(), Einasto(), Nucleus()], survey, fixed).mock(truth).tables()["stars"]

results = mpijeans.fit(
    system="dwarf", stars=stars, half_light_radius=250 * u.pc, halo="einasto", components=["nucleus"], out="own"
)
print(results.fits["flexible"]["posterior"]["nucleus_mass"])
