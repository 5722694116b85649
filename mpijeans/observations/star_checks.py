"""Sets single stars beside a fitted model: who is a member, and the members' moments in bins."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpijeans.compiling.steps import BoundStep
from mpijeans.data.profiles import COMPONENTS, LOS, RADIAL, TANGENTIAL
from mpijeans.observations.binned_dispersions import gamma_residuals
from mpijeans.observations.heating import PROJECTED_VARIANCES
from mpijeans.observations.observation import Curves
from mpijeans.observations.single_stars import SingleStars
from mpijeans.observations.velocity_density import LEAST_EXCESS, WIDTHS, WORK_ROWS, binary_shares, fill_velocity_density

_MOST_BINS, _MOST_KURTOSIS_BINS = 14, 6
_STARS_FOR_VARIANCE, _STARS_FOR_KURTOSIS = 25, 150
_RADII = 40  # The model is worked out at this many radii, and is interpolated to the stars.
_STARS_IN_HISTOGRAM_MODEL = 1000


def member_chances(step: BoundStep, foreground_odds: float) -> np.ndarray:
    """Several probabilities for each star, from the latest evaluation of its likelihood's `step`.

    The rows are for being a member, being one whose velocity is no outlier, and being one whose motion is none.
    If populations are mixed, a row for belonging to each of them follows.
    """
    sight, sound_sight, sky, sound_sky = step.setting("densities")
    chances = step.setting("mixture")
    if not chances.size:
        chances = np.array([sight * sky, sound_sight * sky, sight * sound_sky])
    total = chances[0] + foreground_odds * step.setting("relative_odds") * step.setting("foreground_density")
    return np.divide(chances, total, out=np.ones_like(chances), where=total > 0)


class StarChecks:
    """The stars of one fit, binned so that they can be drawn and tested against the model.

    Parameters
    ----------
    tables
        The likelihood of each table. They share one sample.
    chances
        For each table, its `member_chances`. Stars count by them.
    predict
        Gives the model's projected profiles at radii in pc, with shape (draws, radii). The best model is the first.
    values
        The same draws of each parameter.
    """

    def __init__(
        self,
        tables: list[SingleStars],
        chances: list[np.ndarray],
        predict: Callable[[np.ndarray], Curves],
        values: Curves,
    ) -> None:
        self.tables, self.stars = tables, tables[0].sample
        stars, count = self.stars, len(self.stars.radius)
        self.measured = np.isfinite(stars.velocity + stars.noise)
        self.membership, self.paired, self.offset = np.empty((3, count))
        # Outliers would swamp the moments, so only the chance of being a member with sound errors weighs in those.
        self.velocity, self.error2, self.sound = np.empty((3, 3, count))
        for table, chance in zip(tables, chances, strict=True):
            own = stars.instrument == table.index
            best = {name: column[0] for name, column in table.own_values(values).items()}
            self.membership[own], self.sound[:, own] = chance[0], chance[[1, 2, 2]]
            self.velocity[:, own] = table.velocity - table.mean_motion(best)
            self.offset[own] = table.mean_motion(best)[LOS]
            self.error2[:, own] = table.error_model(best)[0] ** 2 * table.stars.noise
            self.paired[own] = np.where(table.stars.epochs == 1, best["binary_fraction"], 0.0)
        self.shares = binary_shares() if tables[0].binaries else np.eye(len(WIDTHS))[0]
        self.noise = self.error2 + np.outer([1, 0, 0], self.paired * (self.shares @ WIDTHS**2))
        self.radius = np.maximum(stars.radius, 1e-3 * np.median(stars.radius))
        self.nodes = np.geomspace(self.radius[0], self.radius[-1], _RADII)
        self.profiles = predict(self.nodes)

    def error_leverage(self) -> float:
        """The share by which the fitted variance would fall, for each such share by which all the errors' grew."""
        variance = np.array([self.best(name) for name in PROJECTED_VARIANCES])
        weight = np.where(self.measured, self.sound * variance / (variance + self.noise) ** 2, 0)
        return float(np.nansum(weight * self.error2) / np.sum(weight * variance))

    def elongation(self) -> tuple[complex, float]:
        """That of the members' proper motions as a share of the model's variance, and its error.

        `dynamics.ellipsoids.as_seen` defines an elongation. The error is infinite if the stars cannot show one.
        """
        rows, stars = self.measured[RADIAL] & self.measured[TANGENTIAL], self.stars
        if not stars.azimuth[rows].any():
            return 0.0, math.inf
        variance = np.mean([self.best(name)[rows] for name in PROJECTED_VARIANCES[RADIAL:]], axis=0)
        (radial, tangential), (radial_noise, tangential_noise) = (
            self.velocity[RADIAL:, rows],
            self.error2[RADIAL:, rows],
        )
        covariance = stars.covariance[rows] * radial_noise / np.maximum(stars.noise[RADIAL, rows], 1e-30)
        squares = (radial + 1j * tangential) ** 2 - (radial_noise - tangential_noise + 2j * covariance)
        total = variance + (radial_noise + tangential_noise) / 2
        weight = self.sound[RADIAL, rows] * variance / total**2
        weight /= weight @ variance
        return weight @ (squares * np.exp(2j * stars.azimuth[rows])) / 2, float(np.linalg.norm(weight * total))

    def variances(self) -> dict[str, Any]:
        """The variances in radial bins, in the form of `Observation.compare`.

        The errors follow the model, so that bins which scatter low gain no weight.
        """
        points = []
        for component, name in enumerate(PROJECTED_VARIANCES):
            variance, excess = self.best(name), self._excess(component)
            for rows in self.bins(np.flatnonzero(self.measured[component]), _STARS_FOR_VARIANCE, _MOST_BINS):
                total = variance[rows] + self.noise[component, rows]
                weight = self.sound[component, rows] / total**2
                weight /= weight.sum()
                noise, square = weight @ self.noise[component, rows], weight @ self.velocity[component, rows] ** 2
                error = np.sqrt(weight**2 @ (2 * total**2 + excess[rows] * variance[rows] ** 2))
                model = self.profiles[name] @ self.node_weights(rows, weight)
                misses = gamma_residuals(square, model + noise, ((model[0] + noise) / error) ** 2)
                radius = np.exp(weight @ np.log(self.radius[rows]))
                points.append((radius, square - noise, error, component, model, misses))
        radius, observed, error, components, models, residuals = map(np.array, zip(*points, strict=True))
        described = {"radius": radius, "observed": observed, "error": error, "component": components}
        return described | {"model": models.T, "residuals": residuals.T}

    def kurtoses(self) -> dict[str, np.ndarray]:
        """The line-of-sight kurtosis in radial bins, with the measurement errors taken out. Few stars give no bins."""
        variance, points = self.best("sigma2_los"), []
        members = self.membership[self.measured[0]].sum()
        enough = members >= _STARS_FOR_KURTOSIS / 3 and "kurtosis_los" in self.profiles
        for rows in (
            self.bins(np.flatnonzero(self.measured[LOS]), _STARS_FOR_KURTOSIS, _MOST_KURTOSIS_BINS) if enough else []
        ):
            total = variance[rows] + self.noise[0, rows]
            square, signal = self.velocity[0, rows] ** 2 / total, (variance[rows] / total) ** 2
            weight = self.sound[0, rows] * signal / (self.sound[0, rows] @ signal)
            excess, dilution = weight @ square**2 / (weight @ square) ** 2 - 3, weight @ signal
            error = np.sqrt(24 * weight @ weight) / dilution
            points.append((np.exp(weight @ np.log(self.radius[rows])), 3 + excess / dilution, error))
        return dict(zip(("radius", "observed", "error"), np.reshape(points, (-1, 3)).T, strict=True))

    def histogram(self) -> dict[str, np.ndarray]:
        """Counts of all the stars against line-of-sight velocity, and those that the best model expects."""
        rows = np.flatnonzero(self.measured[0])
        if not len(rows):
            return {}
        variance, excess = self.best("sigma2_los"), self._excess(LOS)
        reach = 5 * np.sqrt(np.average(variance[rows] + self.noise[0, rows], weights=self.membership[rows] + 1e-9))
        edges = np.linspace(-reach, reach, int(np.clip(3 * np.cbrt(self.membership[rows].sum()), 10, 50)) + 1)
        speeds, few = np.linspace(-reach, reach, 121), rows[:: math.ceil(len(rows) / _STARS_IN_HISTOGRAM_MODEL)]
        members, density = np.zeros(len(speeds)), np.empty(len(few))
        for width, share in zip(WIDTHS[self.shares > 0], self.shares[self.shares > 0], strict=True):
            weight = self.membership[few] * self.paired[few] * share
            if width == 0:
                weight += self.membership[few] * (1 - self.paired[few])
            for index, speed in enumerate(speeds):
                given = np.full(len(few), speed), self.error2[0, few] + width**2, variance[few], excess[few]
                fill_velocity_density(*given, np.empty((WORK_ROWS, len(few))), density)
                members[index] += weight @ density * len(rows) / len(few)
        field = np.zeros(len(speeds))
        for table in self.tables:
            own, gaussians = rows[self.stars.instrument[rows] == table.index], table.foreground
            if len(own):
                spread = np.sqrt(gaussians.covariances[:, LOS, LOS] + np.median(self.error2[LOS, own]))
                misses = (speeds[:, None] + self.offset[own[0]] - gaussians.means[:, LOS]) / spread
                outsiders = np.sum(1 - self.membership[own])
                field += outsiders * np.exp(-(misses**2) / 2) @ (gaussians.shares / spread) / math.sqrt(2 * math.pi)
        centre, width = self.stars.systemic + self.offset[rows].mean(), edges[1] - edges[0]
        counts = np.histogram(self.velocity[0, rows], edges)[0]
        curves = {"velocity": centre + speeds, "members": members * width, "foreground": field * width}
        return {"edges": centre + edges, "counts": counts} | curves

    def best(self, name: str) -> np.ndarray:
        """A profile of the best model, at each star."""
        return np.interp(np.log(self.radius), np.log(self.nodes), self.profiles[name][0])

    def _excess(self, component: int) -> np.ndarray:
        """The best model's kurtosis less 3, at each star. A cluster's model has none."""
        name = f"kurtosis_{COMPONENTS[component]}"
        return np.maximum(self.best(name) - 3, LEAST_EXCESS) if name in self.profiles else np.zeros(len(self.radius))

    def node_weights(self, rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weights on the nodes that give a profile's weighted mean over the stars in `rows`."""
        place = np.interp(np.log(self.radius[rows]), np.log(self.nodes), np.arange(_RADII))
        return weight @ np.maximum(1 - np.abs(place[:, None] - np.arange(_RADII)), 0)

    def bins(self, rows: np.ndarray, least: int, most: int) -> list[np.ndarray]:
        """The stars in `rows`, in at `most` that many radial bins, which hold at `least` that many members each."""
        rows = rows[self.membership[rows] > 1e-6]
        if not len(rows):
            return []
        members = np.cumsum(self.membership[rows])
        count = int(np.clip(members[-1] // least, 1, most))
        return np.split(rows, np.searchsorted(members, members[-1] * np.arange(1, count) / count))
