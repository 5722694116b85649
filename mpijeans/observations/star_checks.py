"""Single stars set beside a model: their dispersion and kurtosis in bins, and the histogram of their velocities."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpijeans.data.profiles import COMPONENTS
from mpijeans.observations.binned_dispersions import PROJECTED_VARIANCES, gamma_residuals
from mpijeans.observations.observation import Curves
from mpijeans.observations.single_stars import SingleStars
from mpijeans.observations.velocity_density import LEAST_EXCESS, WIDTHS, WORK_ROWS, binary_shares, fill_velocity_density

_MOST_BINS, _MOST_KURTOSIS_BINS = 14, 6
_STARS_FOR_VARIANCE, _STARS_FOR_KURTOSIS = 25, 150
_RADII = 40  # The model is worked out at this many radii, and is interpolated to the stars.
_STARS_IN_HISTOGRAM_MODEL = 1000


class StarChecks:
    """The stars of one fit, binned so that they can be drawn and tested against the model.

    Parameters
    ----------
    membership
        The probability that each star is a member. Stars count by it.
    predict
        Gives the model's projected profiles at radii in pc, with shape (draws, radii). The best model is the first.
    values
        The same draws of each parameter.
    """

    def __init__(
        self, observation: SingleStars, membership: np.ndarray, predict: Callable[[np.ndarray], Curves], values: Curves
    ) -> None:
        self.observation, self.membership = observation, membership
        stars = observation.stars
        self.velocity = stars.velocity - np.array([[values["systemic_velocity"][0] - stars.systemic], [0], [0]])
        self.paired = np.where(stars.epochs == 1, values["binary_fraction"][0], 0.0)
        self.shares = binary_shares() if observation.binaries else np.eye(len(WIDTHS))[0]
        self.noise = stars.noise + np.outer([1, 0, 0], self.paired * (self.shares @ WIDTHS**2))
        self.radius = np.maximum(stars.radius, 1e-3 * np.median(stars.radius))
        self.nodes = np.geomspace(self.radius[0], self.radius[-1], _RADII)
        self.profiles = predict(self.nodes)

    def variances(self) -> dict[str, Any]:
        """The variances in radial bins, in the form of `Observation.compare`.

        The errors follow the model, so that bins which scatter low gain no weight.
        """
        points = []
        for component, name in enumerate(PROJECTED_VARIANCES):
            variance, excess = self._best(name), self._best(f"kurtosis_{COMPONENTS[component]}") - 3
            for rows in self._bins(component, _STARS_FOR_VARIANCE, _MOST_BINS):
                total = variance[rows] + self.noise[component, rows]
                weight = self.membership[rows] / total**2
                weight /= weight.sum()
                noise, square = weight @ self.noise[component, rows], weight @ self.velocity[component, rows] ** 2
                error = np.sqrt(weight**2 @ (2 * total**2 + excess[rows] * variance[rows] ** 2))
                model = self.profiles[name] @ self._node_weights(rows, weight)
                misses = gamma_residuals(square, model + noise, ((model[0] + noise) / error) ** 2)
                radius = np.exp(weight @ np.log(self.radius[rows]))
                points.append((radius, square - noise, error, component, model, misses))
        radius, observed, error, components, models, residuals = map(np.array, zip(*points, strict=True))
        described = {"radius": radius, "observed": observed, "error": error, "component": components}
        return described | {"model": models.T, "residuals": residuals.T}

    def kurtoses(self) -> dict[str, np.ndarray]:
        """The line-of-sight kurtosis in radial bins, with the measurement errors taken out. Few stars give no bins."""
        variance, points = self._best("sigma2_los"), []
        enough = self.membership[self.observation.measured[0]].sum() >= _STARS_FOR_KURTOSIS / 3
        for rows in self._bins(0, _STARS_FOR_KURTOSIS, _MOST_KURTOSIS_BINS) if enough else []:
            total = variance[rows] + self.noise[0, rows]
            square, signal = self.velocity[0, rows] ** 2 / total, (variance[rows] / total) ** 2
            weight = self.membership[rows] * signal / (self.membership[rows] @ signal)
            excess, dilution = weight @ square**2 / (weight @ square) ** 2 - 3, weight @ signal
            error = np.sqrt(24 * weight @ weight) / dilution
            points.append((np.exp(weight @ np.log(self.radius[rows])), 3 + excess / dilution, error))
        return dict(zip(("radius", "observed", "error"), np.reshape(points, (-1, 3)).T, strict=True))

    def histogram(self) -> dict[str, np.ndarray]:
        """Counts of all the stars against line-of-sight velocity, and those that the best model expects."""
        rows, stars = np.flatnonzero(self.observation.measured[0]), self.observation.stars
        if not len(rows):
            return {}
        variance, excess = self._best("sigma2_los"), np.maximum(self._best("kurtosis_los") - 3, LEAST_EXCESS)
        reach = 5 * np.sqrt(np.average(variance[rows] + self.noise[0, rows], weights=self.membership[rows] + 1e-9))
        edges = np.linspace(-reach, reach, int(np.clip(3 * np.cbrt(self.membership[rows].sum()), 10, 50)) + 1)
        speeds, few = np.linspace(-reach, reach, 121), rows[:: math.ceil(len(rows) / _STARS_IN_HISTOGRAM_MODEL)]
        members, density = np.zeros(len(speeds)), np.empty(len(few))
        for width, share in zip(WIDTHS[self.shares > 0], self.shares[self.shares > 0], strict=True):
            weight = self.membership[few] * self.paired[few] * share
            if width == 0:
                weight += self.membership[few] * (1 - self.paired[few])
            for index, speed in enumerate(speeds):
                given = np.full(len(few), speed), stars.noise[0, few] + width**2, variance[few], excess[few]
                fill_velocity_density(*given, np.empty((WORK_ROWS, len(few))), density)
                members[index] += weight @ density * len(rows) / len(few)
        offset = (stars.velocity - self.velocity)[0, rows[0]]
        field = self.observation.foreground_density(0, speeds + offset, 0.0) * np.sum(1 - self.membership[rows])
        centre, width = stars.systemic + offset, edges[1] - edges[0]
        counts = np.histogram(self.velocity[0, rows], edges)[0]
        curves = {"velocity": centre + speeds, "members": members * width, "foreground": field * width}
        return {"edges": centre + edges, "counts": counts} | curves

    def _best(self, name: str) -> np.ndarray:
        """A profile of the best model, at each star."""
        return np.interp(np.log(self.radius), np.log(self.nodes), self.profiles[name][0])

    def _node_weights(self, rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weights on the nodes that give a profile's weighted mean over the stars in `rows`."""
        place = np.interp(np.log(self.radius[rows]), np.log(self.nodes), np.arange(_RADII))
        return weight @ np.maximum(1 - np.abs(place[:, None] - np.arange(_RADII)), 0)

    def _bins(self, component: int, least: int, most: int) -> list[np.ndarray]:
        """The stars in each of at `most` that many bins, which hold at `least` that many members each."""
        rows = np.flatnonzero(self.observation.measured[component] & (self.membership > 1e-6))
        if not len(rows):
            return []
        members = np.cumsum(self.membership[rows])
        count = int(np.clip(members[-1] // least, 1, most))
        return np.split(rows, np.searchsorted(members, members[-1] * np.arange(1, count) / count))
