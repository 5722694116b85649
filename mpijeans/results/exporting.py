"""Works out what a fit's maps and potentials are made from: its factors at new angles, and the mass of one draw."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units

from mpijeans.closures.flexible.extended import ExtendedPrediction, Grids
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.errors import InputError
from mpijeans.inference.diagnostics import bands
from mpijeans.observations.observation import Curves
from mpijeans.quantities import Prediction
from mpijeans.quantities.formulas import FACTORS, log10_factor
from mpijeans.results.potentials import MassTable
from mpijeans.results.prediction import Predictor

_LEAST_ANGLE, _GREATEST_ANGLE = 5e-5, 90.0  # degrees
_TABLE_RADII = np.geomspace(1e-4, 1e5, 1040)  # These are in units of the system's size, and 2% apart.
_POINT_SLOPE = 0.1  # No cusp's mass grows as slowly as this power of the radius.
_DRAWS_AT_ONCE = 1000


class ExportingPredictor(Predictor):
    """Adds to the profiles of a `Predictor` the things that other libraries are given."""

    def factor_bands(self, angle: Any, if_spherical: bool) -> tuple[np.ndarray, Curves]:
        """A user's angles in degrees, and the bands of J and D there."""
        try:
            degrees = units.Quantity(angle, "deg").value.ravel()
        except (TypeError, ValueError):
            degrees = np.empty(0)
        if not (degrees.size and np.all((degrees >= _LEAST_ANGLE) & (degrees <= _GREATEST_ANGLE))):
            raise InputError(f"angle must hold angles from {_LEAST_ANGLE:g} to {_GREATEST_ANGLE:g} degrees: {angle!r}.")
        return degrees, self._remembered_bands(tuple(degrees), if_spherical)

    @functools.cached_property
    def _remembered_bands(self) -> Callable[[tuple[float, ...], bool], Curves]:
        # The map of every draw asks for the same bands, for its header.
        return functools.lru_cache(4)(self._bands)

    def _bands(self, degrees: tuple[float, ...], if_spherical: bool) -> Curves:
        parts: dict[str, list[np.ndarray]] = {kind: [] for kind in FACTORS}
        for rows in np.split(np.arange(self._count), range(_DRAWS_AT_ONCE, self._count, _DRAWS_AT_ONCE)):
            model = self._whole_system(rows, if_spherical)
            for kind in FACTORS:
                parts[kind].append(np.column_stack([log10_factor(model, kind, each) for each in degrees]))
        return bands({f"log10_{kind}": np.vstack(parts[kind]) for kind in FACTORS})

    def factor_of_draw(self, kind: str, degrees: np.ndarray, draw: int, if_spherical: bool) -> np.ndarray:
        """One draw's log10 of J or D, in cones with these half-angles."""
        model = self._whole_system(self._one_row(draw), if_spherical)
        return np.concatenate([log10_factor(model, kind, each) for each in degrees])

    def mass_table(self, draw: int, if_spherical: bool) -> MassTable:
        """One draw's enclosed mass, from far inside the data to far beyond the edge."""
        radius = self._posterior.setup.scales.radius * _TABLE_RADII
        (mass,) = self._whole_system(self._one_row(draw), if_spherical, radius).mass(radius[None])
        # The shape rescales a point mass, and a user's component may hold one, so no parameter can be trusted for it.
        has_point = np.log(mass[1] / mass[0]) < _POINT_SLOPE * np.log(radius[1] / radius[0])
        point_mass = float(mass[0]) if has_point else 0.0
        return MassTable(radius, mass - point_mass, point_mass)

    def _one_row(self, draw: int) -> np.ndarray:
        if not (isinstance(draw, int | np.integer) and -self._count <= draw < self._count):
            raise InputError(f"Fit {self._name} has no draw {draw!r}. Give one index, from 0 to {self._count - 1}.")
        return self._rows([draw])

    def _whole_system(self, rows: np.ndarray, if_spherical: bool, radius: np.ndarray | None = None) -> Prediction:
        """The masses of these draws. They hold at the `radius` given, as well as on the grid of the fit."""
        posterior, states = self._posterior, self._states[rows]
        if isinstance(posterior, PaperPosterior):
            return posterior.predict(states)
        sphere = (
            posterior.predict(states) if radius is None else ExtendedPrediction(Grids(posterior, states, radius), 0)
        )
        return self._with_shape(sphere, rows, if_spherical)
