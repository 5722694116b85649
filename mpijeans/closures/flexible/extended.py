"""Carries the predictions of a fit to radii that its grid does not reach.

On the grid nothing changes, so they agree with the stored bands. Inside it and beyond it the same model is solved on a
wider grid, and is scaled to meet the fitted one. But the stars' mass ends where the grid does, as it did in the fit, so
that the mass far out is the stored total.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.prediction import FlexiblePrediction
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.component import MASS, Component
from mpijeans.components.halos import Halo
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.numerics import cubic_stencil, gauss_legendre
from mpijeans.errors import InputError
from mpijeans.observations.observation import Curves

_MARGIN = 10.0  # Flattening a sphere moves its shells by less than this factor.
_CLEAR_OF_EDGE = 1.5  # Nearer than this factor to the halo's edge, interpolation on the grid would ring.
_DEEP_ENOUGH = 2.5  # A line of sight needs the grid to go on for this factor beyond it.
_HALO_NODES = 128


class Grids:
    """Some `states` of a posterior, solved on its own grid and, when they are needed, on grids that reach `radii`."""

    def __init__(self, posterior: FlexiblePosterior, states: np.ndarray, radii: np.ndarray) -> None:
        self.setup, self.states = posterior.setup, states
        self.fitted = posterior.filled_grids(states)
        # Whole powers of ten let most requests share their grids, and so their rounding errors.
        self._least = 10.0 ** math.floor(math.log10(radii.min() / _MARGIN))
        self._greatest = 10.0 ** math.ceil(math.log10(radii.max() * _MARGIN))

    @cached_property
    def near(self) -> list[FlexiblePrediction]:
        """A prediction for each grid, which reaches further in."""
        return self._solved(replace(self.setup, covering=(self._least,)))

    @cached_property
    def far(self) -> list[FlexiblePrediction]:
        """A prediction for each grid, which reaches further out."""
        return self._solved(replace(self.setup, covering=(self._greatest,)))

    @cached_property
    def extras(self) -> FlexiblePrediction | None:
        """The masses of a user's own components, but for a halo, out to the greatest radius. None if there are none."""
        setup = self.setup

        def is_kept(component: Component) -> bool:
            return component.stage != MASS or (bool(component.code) and not isinstance(component, Halo))

        if not any(each.stage == MASS and is_kept(each) for each in setup.components):
            return None
        groups = tuple(replace(each, components=tuple(filter(is_kept, each.components))) for each in setup.populations)
        bare = replace(setup, populations=groups, shared=tuple(filter(is_kept, setup.shared)))
        return self._solved(replace(bare, covering=(self._greatest,)))[0]

    def _solved(self, setup: FlexibleSetup) -> list[FlexiblePrediction]:
        states = self.states[:, [self.setup.free.index(name) for name in setup.free]]
        grids = FlexiblePosterior(setup).filled_grids(states)
        # A component that refuses a draw stops it before the Jeans equation is solved.
        if not grids[:, row.RADIAL_PRESSURE].any(axis=-1).all():
            raise InputError("The model cannot be solved so far from its data. Ask for a narrower range of radii.")
        return [FlexiblePrediction(setup, states, grids, index) for index in range(len(grids))]


class ExtendedPrediction(FlexiblePrediction):
    """A prediction for the population on the grid `index`, which holds at all the radii that `grids` was made for."""

    def __init__(self, grids: Grids, index: int) -> None:
        super().__init__(grids.setup, grids.states, grids.fitted, index)
        self._grids, self._index = grids, index
        self._innermost = self.at(self._ratio * self._grid.inner)
        self._outermost = self.at(self.outermost_radius)
        self.populations = [ExtendedPrediction(grids, own) for own in range(1, len(self.populations) + 1)]

    def mass(self, radius: np.ndarray) -> np.ndarray:
        handover = self._handover
        found = super().mass(np.minimum(radius, handover))
        if (radius > handover).any():
            found += self._outer_mass(np.maximum(radius, handover)) - self._outer_mass(handover)
        return found

    def density(self, radius: np.ndarray) -> np.ndarray:
        is_beyond = radius > self._outermost
        found = super().density(radius)
        if not is_beyond.any():
            return found
        extras = self._grids.extras
        return np.where(is_beyond, self.dark_density(radius) + (extras.density(radius) if extras else 0), found)

    def stellar_density(self, radius: np.ndarray) -> np.ndarray:
        return np.where(radius > self._outermost, 0.0, super().stellar_density(radius))

    def projected(self, radius: np.ndarray) -> Curves:
        found = super().projected(radius)
        is_near, is_far = radius < self._grid.inner, radius > self._grid.radius[-1] / _DEEP_ENOUGH
        if is_near.any():
            for name, curve in self._grids.near[self._index].projected(radius[is_near]).items():
                found[name][:, is_near] = curve
        if is_far.any():
            for name, curve in self._grids.far[self._index].projected(radius[is_far]).items():
                found[name][:, is_far] = curve
        return found

    def _interpolated(self, kind: int, radius: np.ndarray) -> np.ndarray:
        found = super()._interpolated(kind, np.clip(radius, self._innermost, self._outermost))
        if (radius < self._innermost).any():
            near = self._grids.near[self._index]
            inside = np.minimum(radius, self._innermost)
            found *= near._interpolated(kind, inside) / near._interpolated(kind, self._innermost)
        if kind in (row.LIGHT, row.RADIAL_PRESSURE, row.TANGENTIAL_PRESSURE) and (radius > self._outermost).any():
            found = np.where(radius > self._outermost, self._grids.far[self._index]._interpolated(kind, radius), found)
        return found

    @cached_property
    def _handover(self) -> np.ndarray:
        """The radius of each draw beyond which each kind of mass is added up on its own."""
        return np.minimum(self._outermost, (self.halo_edge or math.inf) / _CLEAR_OF_EDGE)

    def _outer_mass(self, radius: np.ndarray) -> np.ndarray:
        """The mass inside radii beyond the handover, less a constant."""
        found = self._halo_beyond_handover(radius) if self.halo_edge else np.zeros(radius.shape)
        for stars in self._stellar_populations:
            found += self._ratio[:, None] * stars._interpolated(row.STELLAR_MASS, radius)
        if extras := self._grids.extras:
            found += extras.mass(radius)
        return found

    @cached_property
    def _stellar_populations(self) -> list[FlexiblePrediction]:
        grids = self._grids
        count = len(grids.setup.populations)
        return [FlexiblePrediction(grids.setup, grids.states, grids.fitted, index) for index in range(count)]

    def _halo_beyond_handover(self, radius: np.ndarray) -> np.ndarray:
        assert self.halo_edge
        share = np.log(radius / self._handover) / np.log(self.halo_edge / self._handover)
        nodes, weights = cubic_stencil(np.minimum(share, 1) * (_HALO_NODES - 1), _HALO_NODES)
        return np.sum(self._halo_table[np.arange(len(radius))[:, None], nodes] * weights, axis=0)

    @cached_property
    def _halo_table(self) -> np.ndarray:
        """The halo's mass beyond the handover, at even steps of ln r from there to its edge."""
        assert self.halo_edge
        nodes = np.linspace(np.log(self._handover[:, 0]), math.log(self.halo_edge), _HALO_NODES, axis=1)
        log_radius, weight = gauss_legendre(nodes[:, :-1], nodes[:, 1:], 2)
        radius = np.exp(log_radius)
        density = self.shell_density(radius.reshape(len(radius), -1)).reshape(radius.shape)
        shells = np.sum(4 * np.pi * radius**3 * density * weight, axis=2)
        return np.pad(np.cumsum(shells, axis=1), ((0, 0), (1, 0)))
