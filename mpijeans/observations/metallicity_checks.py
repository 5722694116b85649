"""Sets the members' metallicities beside a model of several populations, and asks whether they call for several."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from mpijeans.data.profiles import WING_SHARE, WING_WIDTH, metallicity_density
from mpijeans.data.reduction.moments import middle_ranks
from mpijeans.observations.heating import PROJECTED_VARIANCES
from mpijeans.observations.mixed_stars import MixedStars
from mpijeans.observations.observation import Curves
from mpijeans.observations.star_checks import StarChecks

_FALSE_ALARMS = 0.01  # One population is taken for several this often.
_SURE_MEMBER = 0.9  # The foreground is metal-rich, far out and fast, so any of it would look like a relation.
_STARS_PER_BIN, _MOST_BINS = 50, 12
_STARS_IN_HISTOGRAM_MODEL = 1000
_WIDENING = 1 + WING_SHARE * (WING_WIDTH**2 - 1)  # The wings raise a population's variance by this factor.


class MetallicityChecks:
    """The stars of one fit that have a metallicity. Those of every table are put on the scale of the first.

    Parameters
    ----------
    checks
        All the stars beside the model. Its tables must be `MixedStars`.
    lights
        Each population's surface density at `checks.nodes`, with shape (draws, nodes). The best model is the first.
    means, spreads
        The same draws of each population's metallicities, with shape (populations, draws).
    values
        The same draws of each parameter.

    Attributes
    ----------
    metallicity
        That of every star in the sample, with NaN where there is none.
    """

    def __init__(
        self, checks: StarChecks, lights: Sequence[np.ndarray], means: np.ndarray, spreads: np.ndarray, values: Curves
    ) -> None:
        self._checks, stars = checks, checks.stars
        self.metallicity, self._noise = np.empty((2, len(stars.radius)))
        for table in checks.tables:
            assert isinstance(table, MixedStars)
            first, own = table.metallicities, stars.instrument == table.index
            best = {name: column[0] for name, column in table.own_values(values).items()}
            value, noise = table.standard_metallicities
            unit = first.spread / best["metallicity_stretch"]
            self.metallicity[own] = first.mean + unit * (value - best["metallicity_offset"])
            self._noise[own] = (unit * best["metallicity_error_scale"]) ** 2 * noise
        self._means, self._spreads = means, spreads
        self._shares = np.array(lights) / np.sum(lights, axis=0)
        self._rows = np.flatnonzero(np.isfinite(self.metallicity) & (checks.membership > 1e-6))

    def relation(self) -> dict[str, Any]:
        """Test whether the members' metallicities have anything to do with their radii or their speeds.

        In one population they do not, whatever the form of their distribution. So a long tail of metal-poor stars,
        which two Gaussians fit better than one, is not taken for a second population.
        """
        checks, stars = self._checks, self._checks.stars
        variance = np.array([checks.best(name) for name in PROJECTED_VARIANCES]) + checks.noise
        squares = np.where(checks.measured, checks.velocity**2 / variance, 0).sum(axis=0)
        speed = -chdtrc(checks.measured.sum(axis=0), squares)  # This rises with speed, for any number of directions.
        products = np.zeros((2, len(speed)))
        # Tables differ in their zero points and in how far out they reach, so stars are ranked only within their own.
        for table in checks.tables:
            rows = self._rows[(stars.instrument[self._rows] == table.index)]
            rows = rows[checks.membership[rows] > _SURE_MEMBER]
            if len(rows) > 1:
                _, noise = table.standard_metallicities
                weight = 1 / np.sqrt(1 + noise[np.isin(np.flatnonzero(stars.instrument == table.index), rows)])
                score = _normal_scores(self.metallicity[rows])
                score = weight * (score - np.average(score, weights=weight))
                products[:, rows] = score * np.array([_normal_scores(each[rows]) for each in (stars.radius, speed)])
        sigmas = products.sum(axis=1) / np.sqrt(np.sum(products**2, axis=1) + 1e-12)
        p_value = float(chdtrc(2, sigmas @ sigmas))
        named = {"radius_sigmas": float(sigmas[0]), "speed_sigmas": float(sigmas[1])}
        return named | {"p_value": p_value, "called_for": p_value < _FALSE_ALARMS}

    def gradient(self) -> dict[str, Any]:
        """The mean metallicity in radial bins, in the form of `Observation.compare`."""
        checks, points = self._checks, []
        profile = np.sum(self._shares * self._means[..., None], axis=0)
        about_zero = self._means[:, :1] ** 2 + _WIDENING * self._spreads[:, :1] ** 2
        scatter = np.sum(self._shares[:, 0] * about_zero, axis=0) - profile[0] ** 2
        for rows in checks.bins(self._rows, _STARS_PER_BIN, _MOST_BINS):
            variance = np.interp(checks.radius[rows], checks.nodes, scatter) + _WIDENING * self._noise[rows]
            weight = checks.membership[rows] / variance
            weight /= weight.sum()
            observed, error = weight @ self.metallicity[rows], np.sqrt(weight**2 @ variance)
            model = profile @ checks.node_weights(rows, weight)
            radius = np.exp(weight @ np.log(checks.radius[rows]))
            points.append((radius, observed, error, model, (observed - model) / error))
        radius, observed, error, models, residuals = map(np.array, zip(*points, strict=True))
        described = {"radius": radius, "observed": observed, "error": error, "component": np.zeros(len(radius), int)}
        return described | {"model": models.T, "residuals": residuals.T}

    def histogram(self) -> dict[str, np.ndarray]:
        """Counts of the members against metallicity, and those that the best model expects of each population."""
        checks, rows = self._checks, self._rows
        value, weight = self.metallicity[rows], checks.membership[rows]
        low, high = np.quantile(value, [0.005, 0.995], weights=weight, method="inverted_cdf")
        count = int(np.clip(3 * np.cbrt(weight.sum()), 10, 50))
        edges = np.linspace(low - (high - low) / 8, high + (high - low) / 8, count + 1)
        points = np.linspace(edges[0], edges[-1], 121)
        few = rows[:: math.ceil(len(rows) / _STARS_IN_HISTOGRAM_MODEL)]
        counted = checks.membership[few] * weight.sum() / checks.membership[few].sum() * (edges[1] - edges[0])
        curves = [
            metallicity_density(points[:, None], self._noise[few], mean, spread)
            @ (counted * np.interp(checks.radius[few], checks.nodes, share))
            for mean, spread, share in zip(self._means[:, 0], self._spreads[:, 0], self._shares[:, 0], strict=True)
        ]
        counts = np.histogram(value, edges, weights=weight)[0]
        return {"edges": edges, "counts": counts, "metallicity": points, "curves": np.array(curves)}


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The values that a Gaussian sample would have at the same ranks. Equal values get equal scores."""
    return ndtri(middle_ranks(values) / len(values))
