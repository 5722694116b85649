"""What each draw of a flexible model implies."""

from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.data.profiles import COMPONENTS
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP, variance_weights
from mpijeans.observations.observation import Curves
from mpijeans.observations.velocity_density import LEAST_EXCESS
from mpijeans.quantities import Prediction
from mpijeans.quantities.masses import dark_slope


class FlexiblePrediction(Prediction):
    """`rows` has the shape (rows of the grid, draws, nodes), and is at the stated distance."""

    def __init__(self, setup: FlexibleSetup, states: np.ndarray, rows: np.ndarray) -> None:
        self._setup, self._rows, self._grid = setup, rows, setup.frame.grid
        self._stated, self._logs = setup.stated_values(states), dict[int, np.ndarray]()
        self.system, self.values, self.mass_at = setup.system, setup.true_values(states), setup.mass_at
        self.stated_distance, self.halo_edge = setup.distance, setup.halo.edge if setup.halo else None
        self._ratio = ratio = np.ones(len(states))
        if setup.distance:
            self.distance = self._stated.get("distance", setup.distance * ratio)
            self._ratio = ratio = self.distance / setup.distance
        self.outermost_radius = ratio * self._grid.radius[-1]
        self.outermost_kinematics = ratio * setup.radii_of("kinematics").max(initial=0)
        self.half_light_radius = self._halfway(rows[row.ENCLOSED_LIGHT])
        if rows[row.STELLAR_MASS].any():
            self.stellar_mass = ratio * rows[row.STELLAR_MASS, :, -1]
        if setup.observations.tracer.quantity == "luminosity":
            self.luminosity = ratio**2 * rows[row.ENCLOSED_LIGHT, :, -1]

    @cached_property
    def projected_half_light_radius(self) -> np.ndarray:  # type: ignore[override]
        radius = self._grid.radius
        rings = radius**2 * (self._rows[row.LIGHT] @ self._grid.sight_lines(radius)[0].T)
        return self._halfway(rings[:, :1] / 2 + cumulative_trapezoid(rings, dx=LOG_STEP, initial=0))

    def mass(self, radius: np.ndarray) -> np.ndarray:
        return self._ratio[:, None] * self._positive(row.MASS, radius)

    def light(self, radius: np.ndarray) -> np.ndarray:
        return self._positive(row.LIGHT, radius) / self._ratio[:, None]

    def density(self, radius: np.ndarray) -> np.ndarray:
        return self._positive(row.DENSITY, radius) / self._ratio[:, None] ** 2 + self.dark_density(radius)

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        halo = self._setup.halo
        if halo is None:
            return np.zeros((len(self._ratio), radius.shape[-1]))
        scale, shape = self.values["rs"][:, None], self.values[halo.shape.name][:, None] if halo.shape else 0.0
        return self._halo_density * halo.density(radius / scale, shape) * (radius <= halo.edge)

    def intrinsic(self, radius: np.ndarray) -> Curves:
        """The three-dimensional profiles."""
        light, density, ratio = self.light(radius), self.density(radius), self._ratio[:, None]
        radial, tangential = (self._positive(kind, radius) for kind in (row.RADIAL_PRESSURE, row.TANGENTIAL_PRESSURE))
        found = {"sigma2_rr": radial / (ratio * light), "sigma2_tt": 2 * tangential / (ratio * light)}
        found |= {"beta": 1 - tangential / radial, "mass": self.mass(radius), "density": density, "light": light}
        if self._setup.halo:
            return found | {"dark_density": self.dark_density(radius), "density_slope": dark_slope(self, radius)}
        return found | {"local_mass_to_light": density / light}

    def projected(self, radius: np.ndarray) -> Curves:
        """The profiles as they are observed. Like the data, they are converted at the stated distance."""
        rows, sight_lines = self._rows, self._grid.sight_lines(radius)
        plain, squared, fourth = sight_lines
        found = {"brightness": np.maximum(rows[row.LIGHT] @ plain.T, 1e-300)}
        across, sky_factor = plain - 2 * squared + fourth, self._ratio[:, None] ** -2
        fourth_weights = [
            (across, squared - fourth, fourth),
            (fourth, squared - fourth, across),
            (0 * plain,) * 2 + (plain,),
        ]
        for component, name in enumerate(COMPONENTS):
            radial, tangential = variance_weights(sight_lines, component)
            pressure = rows[row.RADIAL_PRESSURE] @ radial.T + rows[row.TANGENTIAL_PRESSURE] @ tangential.T
            found[f"sigma2_{name}"] = pressure / found["brightness"] * (sky_factor if component else 1)
            if self._setup.order == 4:
                radial, mixed, tangential = fourth_weights[component]
                moment = rows[row.RADIAL_FOURTH] @ radial.T + 2 * rows[row.MIXED_FOURTH] @ mixed.T
                moment += rows[row.TANGENTIAL_FOURTH] @ tangential.T
                found[f"kurtosis_{name}"] = np.maximum(
                    moment / pressure * found["brightness"] / pressure, 3 + LEAST_EXCESS
                )
        for table in self._setup.tables:
            found |= table.as_seen(found, radius, self._stated, self._setup.frame)
        return found

    @cached_property
    def _halo_density(self) -> np.ndarray:
        """rho_s, as a column."""
        halo = self._setup.halo
        assert halo
        shape = self.values[halo.shape.name] if halo.shape else 0.0
        log_mass = halo.log_mass(self._setup.frame.pivot / self._stated["rs"], shape)
        return (self.values["halo_mass"] / self.values["rs"] ** 3 / np.exp(log_mass))[:, None]

    def _positive(self, kind: int, radius: np.ndarray) -> np.ndarray:
        """A row at true radii. It goes on inwards as a power law, and keeps its last value outwards."""
        if kind not in self._logs:
            self._logs[kind] = np.log(np.maximum(self._rows[kind], 1e-300))
        logs, stated = self._logs[kind], radius / self._ratio[:, None]
        nodes, weights = self._grid.stencil(stated)
        inside = np.minimum(np.log(stated / self._grid.inner), 0) * (logs[:, 1:2] - logs[:, :1]) / LOG_STEP
        return np.exp(np.sum(logs[np.arange(len(logs))[:, None], nodes] * weights, axis=0) + inside)

    def _halfway(self, enclosed: np.ndarray) -> np.ndarray:
        shares = enclosed / enclosed[:, -1:]
        draws, node = np.arange(len(shares)), np.maximum(np.argmax(shares >= 0.5, axis=1), 1)
        below, above = shares[draws, node - 1], shares[draws, node]
        return self._ratio * np.exp(self._grid.log_radius[node] - LOG_STEP * (above - 0.5) / (above - below))
