"""What each draw of a flexible model implies."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.populations import Metallicities
from mpijeans.components.sky_variance import SKY_FACTOR
from mpijeans.data.profiles import COMPONENTS
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP, variance_weights
from mpijeans.observations.observation import Curves
from mpijeans.observations.velocity_density import LEAST_EXCESS
from mpijeans.quantities import Prediction
from mpijeans.quantities.formulas import dark_slope


def mass_profiles(model: Prediction, radius: np.ndarray) -> Curves:
    """The profiles of the mass and the light at true radii in pc, each with shape (draws, radii)."""
    found = {"mass": model.mass(radius), "density": model.density(radius), "light": model.light(radius)}
    if model.halo_edge:
        return found | {"dark_density": model.dark_density(radius), "density_slope": dark_slope(model, radius)}
    return found | {"local_mass_to_light": found["density"] / found["light"]}


class FlexiblePrediction(Prediction):
    """The masses of a model and the profiles of one of its populations, for each of several states.

    Parameters
    ----------
    grids
        The profiles at the stated distance, with shape (populations, rows of the grid, draws, nodes).
    index
        Which of those grids is this population's.
    """

    populations: "Sequence[FlexiblePrediction]"

    def __init__(self, setup: FlexibleSetup, states: np.ndarray, grids: np.ndarray, index: int) -> None:
        self._setup = setup
        self._population = setup.population if setup.mixed else setup.populations[index]
        self._frame = setup.frames[index]
        self._grid = self._frame.grid
        self._rows = grids[index]
        self._logs: dict[int, np.ndarray] = {}
        self.stated_values = setup.seen_by(index, setup.stated_values(states))
        self.values = setup.seen_by(index, setup.true_values(states))
        self.system = setup.system
        self.mass_at = setup.mass_at
        self.halo_edge = setup.halo.edge if setup.halo else None
        self.stated_distance = setup.distance
        self._ratio = np.ones(len(states))  # the true distance over the stated one
        if setup.distance:
            self.distance = self.stated_values.get("distance", np.full(len(states), setup.distance))
            self._ratio = self.distance / setup.distance
        self.outermost_radius = self._ratio * self._grid.radius[-1]
        reaches = [table.reach for table in self._population.tables if table.part == "kinematics"]
        self.outermost_kinematics = self._ratio * max(reaches, default=0)
        self.half_light_radius = self._halfway(self._rows[row.ENCLOSED_LIGHT])
        if self._rows[row.STELLAR_MASS].any():
            self.stellar_mass = self._ratio * self._rows[row.STELLAR_MASS, :, -1]
        if not any(each.counted for each in setup.frames):
            self.luminosity = self._ratio**2 * grids[: len(setup.populations), row.ENCLOSED_LIGHT, :, -1].sum(axis=0)
        if setup.mixed and index == 0:
            self.populations = [FlexiblePrediction(setup, states, grids, own) for own in range(1, len(grids))]
        elif setup.mixed:
            self.share = self._rows[row.ENCLOSED_LIGHT, :, -1] / grids[0, row.ENCLOSED_LIGHT, :, -1]
            scale = next(each for each in setup.components if isinstance(each, Metallicities))
            self.metallicity = scale.mean + scale.spread * self._rows[row.SCALARS, :, row.METALLICITY]
            self.metallicity_spread = scale.spread * self._rows[row.SCALARS, :, row.METALLICITY_SPREAD]

    @cached_property
    def projected_half_light_radius(self) -> np.ndarray:  # type: ignore[override]
        radius = self._grid.radius
        rings = radius**2 * (self._rows[row.LIGHT] @ self._grid.sight_lines(radius)[0].T)
        return self._halfway(rings[:, :1] / 2 + cumulative_trapezoid(rings, dx=LOG_STEP, initial=0))

    def mass(self, radius: np.ndarray) -> np.ndarray:
        return self._ratio[:, None] * self._interpolated(row.MASS, radius)

    def light(self, radius: np.ndarray) -> np.ndarray:
        # A luminosity grows as the square of the distance, but the number of stars stays the same.
        power = -3 if self._frame.counted else -1
        return self._interpolated(row.LIGHT, radius) * self._ratio[:, None] ** power

    def share_of_light(self, radius: np.ndarray) -> np.ndarray:
        """The share of all the light that lies inside each radius."""
        return self._interpolated(row.ENCLOSED_LIGHT, radius) / self._rows[row.ENCLOSED_LIGHT, :, -1:]

    def stellar_density(self, radius: np.ndarray) -> np.ndarray:
        """The density of the stars' mass, if it follows their light."""
        ratio = self._rows[row.STELLAR_MASS, :, -1:] / self._rows[row.ENCLOSED_LIGHT, :, -1:]
        return ratio * self._interpolated(row.LIGHT, radius) / self._ratio[:, None] ** 2

    def density(self, radius: np.ndarray) -> np.ndarray:
        return self._interpolated(row.DENSITY, radius) / self._ratio[:, None] ** 2 + self.dark_density(radius)

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        return np.where(radius <= (self.halo_edge or 0), self.shell_density(radius), 0.0)

    def shell_density(self, radius: np.ndarray) -> np.ndarray:
        if self._setup.halo is None:
            return np.zeros((len(self._ratio), radius.shape[-1]))
        ratio = self._ratio[:, None]
        return self._halo_density(radius / ratio) / ratio**2

    def profiles(self, radius: np.ndarray) -> Curves:
        return self.projected(radius) | self.intrinsic(radius)

    def intrinsic(self, radius: np.ndarray) -> Curves:
        """The three-dimensional profiles at true radii in pc, each with shape (draws, radii)."""
        return self.orbits(radius) | mass_profiles(self, radius)

    def orbits(self, radius: np.ndarray) -> Curves:
        """The variances and the anisotropy among the `intrinsic` profiles."""
        stated_light = self._interpolated(row.LIGHT, radius)
        radial = self._interpolated(row.RADIAL_PRESSURE, radius) / stated_light
        tangential = self._interpolated(row.TANGENTIAL_PRESSURE, radius) / stated_light
        return {"sigma2_rr": radial, "sigma2_tt": 2 * tangential, "beta": 1 - tangential / radial}

    def projected(self, radius: np.ndarray) -> Curves:
        """The profiles as they are observed, each with shape (draws, radii).

        Like the data, they and their radii in pc are converted at the stated distance.
        """
        rows = self._rows
        sight_lines = self._grid.sight_lines(radius)
        plain, squared, fourth = sight_lines
        brightness = np.maximum(rows[row.LIGHT] @ plain.T, 1e-300)
        found = {"brightness": brightness}
        # For each direction, these matrices project the radial, the mixed and the tangential fourth moment.
        across = plain - 2 * squared + fourth
        nothing = np.zeros_like(plain)
        fourth_weights = [
            (across, squared - fourth, fourth),
            (fourth, squared - fourth, across),
            (nothing, nothing, plain),
        ]
        on_the_sky = self.values.get(SKY_FACTOR.name, 1.0) / self._ratio**2
        for component, name in enumerate(COMPONENTS):
            radial, tangential = variance_weights(sight_lines, component)
            pressure = rows[row.RADIAL_PRESSURE] @ radial.T + rows[row.TANGENTIAL_PRESSURE] @ tangential.T
            found[f"sigma2_{name}"] = pressure / brightness * (1 if name == "los" else on_the_sky[:, None])
            if self._population.order == 4:
                radial, mixed, tangential = fourth_weights[component]
                moment = rows[row.RADIAL_FOURTH] @ radial.T + 2 * rows[row.MIXED_FOURTH] @ mixed.T
                moment += rows[row.TANGENTIAL_FOURTH] @ tangential.T
                found[f"kurtosis_{name}"] = np.maximum(moment / pressure * brightness / pressure, 3 + LEAST_EXCESS)
        if self.share is not None:
            return found  # A background belongs to no one population.
        values = self.stated_values | {"distance_ratio": self._ratio}
        for table in self._population.tables:
            found |= table.as_seen(found, radius, values, self._frame)
        return found

    @cached_property
    def _halo_density(self) -> Callable[[np.ndarray], np.ndarray]:
        """The halo's density against the radius, at the stated distance."""
        assert self._setup.halo
        return self._setup.halo.density_of_draws(self.stated_values, self._setup.frame)

    def _interpolated(self, kind: int, radius: np.ndarray) -> np.ndarray:
        """One row of the grid at true radii in pc, with shape (draws, radii). The row must be positive.

        Inside the grid's first node it goes on as a power law, and beyond the last it stays level.
        """
        if kind not in self._logs:
            self._logs[kind] = np.log(np.maximum(self._rows[kind], 1e-300))
        logs, stated = self._logs[kind], radius / self._ratio[:, None]
        nodes, weights = self._grid.stencil(stated)
        inside = np.minimum(np.log(stated / self._grid.inner), 0) * (logs[:, 1:2] - logs[:, :1]) / LOG_STEP
        return np.exp(np.sum(logs[np.arange(len(logs))[:, None], nodes] * weights, axis=0) + inside)

    def _halfway(self, enclosed: np.ndarray) -> np.ndarray:
        """The true radius at which each draw of a rising profile, of shape (draws, nodes), reaches half its end."""
        shares = enclosed / enclosed[:, -1:]
        draws, node = np.arange(len(shares)), np.maximum(np.argmax(shares >= 0.5, axis=1), 1)
        below, above = shares[draws, node - 1], shares[draws, node]
        return self._ratio * np.exp(self._grid.log_radius[node] - LOG_STEP * (above - 0.5) / (above - below))
