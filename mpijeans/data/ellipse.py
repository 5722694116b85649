"""Fits an elliptical profile and a uniform field to the positions of stars, by maximum likelihood.

The profile is (1 + m^2 / a^2)^-n, with n free. Plummer's has n = 2, and a larger n is near to an exponential. With
m^2 = R^2 (cosh s - u cos 2 phi - v sin 2 phi), the axis ratio b/a is exp(-s), where sinh s is the length of the
*shear* (u, v). The shear is smooth at a round system, where the position angle is not. Start at `fit_ellipse`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

# Stars are pooled in cells of these widths in ln R and in azimuth, so that a huge table costs no more than a small one.
_RADIUS_CELL, _SECTORS = 0.05, 72
_SECTOR_ANGLES = (np.arange(_SECTORS) + 0.5) * 2 * np.pi / _SECTORS  # These are twice the azimuth.

# The unknowns are u, v, ln(half-light radius / median radius), ln(n - 1), and the log odds of the field.
# The priors are weak. They matter only where a few stars leave an unknown free.
_PRIOR_MEANS = np.array([0.0, 0.0, 0.0, 0.3, -2.0])
_PRIOR_WIDTHS = np.array([2.0, 2.0, 2.0, 0.7, 3.0])
_BOUNDS = [(-15, 15), (-15, 15), (-8, 4), (-3, 4), (-15, 10)]
_ROUND_STARTS = [np.array([0, 0, size, 0, field]) for size in (-4, -3, -2, -1, 0) for field in (-4.0, 0.0, 3.0)]
_THIN_STARTS = [np.array([3 * np.cos(twice), 3 * np.sin(twice), -1, 0, 1.5]) for twice in _SECTOR_ANGLES[::4]]
_STEP = 1e-3
_FEW_STARS = 10  # With five unknowns, fits to this many members scatter with twice the variance that they claim.
_ANY_ANGLE = 180 / np.sqrt(12)  # This is the standard deviation, in degrees, of an axis that may lie in any direction.


@dataclass(frozen=True)
class Ellipse:
    """The best ellipse. `radius` is the circularised half-light radius in pc, and `radius_error` that of its log."""

    shear: np.ndarray
    covariance: np.ndarray  # This is the shear's.
    radius: float
    radius_error: float
    share: float  # This share of the stars belongs to the ellipse, and the rest to the field.

    @property
    def direction(self) -> float:
        """The azimuth of the major axis, in radians."""
        return float(np.arctan2(self.shear[1], self.shear[0]) / 2)

    def _scatter(self, angle: float) -> float:
        """The standard deviation of the shear, in the sense that would stretch the ellipse along this azimuth."""
        along = np.array([np.cos(2 * angle), np.sin(2 * angle)])
        return float(np.sqrt(along @ self.covariance @ along))

    def chi_squared(self, other: "Ellipse") -> float:
        """How far the two shapes differ, given their errors. It has two degrees of freedom."""
        change = other.shear - self.shear
        return float(change @ np.linalg.solve(self.covariance + other.covariance, change))

    def stretch(self) -> tuple[float, float]:
        """ln(a/b) and its error. Noise alone makes any few stars look elongated, and that part is taken off."""
        length = np.hypot(*self.shear)
        unbiased = np.sqrt(max(length**2 - self._scatter(self.direction + np.pi / 4) ** 2, 0))
        return float(np.arcsinh(unbiased)), self._scatter(self.direction) / float(np.hypot(1, length))

    def ellipticity(self) -> tuple[float, float]:
        """1 - b/a and its error. The error is half of the 95% interval's rounder side, which is the longer one."""
        stretch, error = self.stretch()
        return float(-np.expm1(-stretch)), float(min(np.exp(-stretch) * np.expm1(2 * error) / 2, 1))

    def position_angle(self) -> tuple[float, float]:
        """The direction of the major axis and its error, in degrees."""
        length = max(np.sinh(self.stretch()[0]), 1e-9)
        error = np.degrees(self._scatter(self.direction + np.pi / 4) / (2 * length))
        return float(np.degrees(self.direction) % 180), float(min(error, _ANY_ANGLE))


def made_round(radius: np.ndarray, azimuth: np.ndarray, stretch: float, direction: float) -> tuple[np.ndarray, ...]:
    """The stars' radii and azimuths after an ellipse with ln(a/b) = `stretch` is squeezed to a circle of its area."""
    along = radius * np.cos(azimuth - direction) * np.exp(-stretch / 2)
    across = radius * np.sin(azimuth - direction) * np.exp(stretch / 2)
    return np.hypot(along, across), np.arctan2(across, along) + direction


class _Cells:
    """The stars in cells. `ends` are the least and the greatest radius that was surveyed, in the unit of `radius`."""

    def __init__(self, radius: np.ndarray, azimuth: np.ndarray, weight: np.ndarray, ends: np.ndarray) -> None:
        ring = np.floor(np.log(np.maximum(radius, 1e-6)) / _RADIUS_CELL).astype(int)
        sector = np.floor(azimuth / np.pi * _SECTORS).astype(int) % _SECTORS
        cells, cell_of_star = np.unique(ring * _SECTORS + sector, return_inverse=True)
        self.sector = cells % _SECTORS
        self.weight = np.bincount(cell_of_star, weight)
        self.weight_squared = np.bincount(cell_of_star, weight**2)
        self.radius_squared = np.bincount(cell_of_star, weight * radius**2) / self.weight
        self.ends_squared = ends**2

    def log_density(self, unknowns: np.ndarray) -> np.ndarray:
        """The log of the probability per area that a star lies in each cell."""
        u, v, log_size, log_excess, log_odds = unknowns
        excess = np.exp(log_excess)
        scale_squared = np.exp(2 * log_size) / np.expm1(np.log(2) / excess)
        # This is m^2 / (a R)^2 in each sector.
        squeeze = (np.sqrt(1 + u**2 + v**2) - u * np.cos(_SECTOR_ANGLES) - v * np.sin(_SECTOR_ANGLES)) / scale_squared
        beyond_inner, beyond_outer = (1 + np.outer(self.ends_squared, squeeze)) ** -excess
        total = np.pi / excess * np.mean((beyond_inner - beyond_outer) / squeeze)
        system = (1 + self.radius_squared * squeeze[self.sector]) ** -(1 + excess) / max(total, 1e-300)
        area = np.pi * (self.ends_squared[1] - self.ends_squared[0])
        return np.log(expit(-log_odds) * system + expit(log_odds) / area)

    def cost(self, unknowns: np.ndarray) -> float:
        """Minus the log of the posterior."""
        prior = np.sum(((unknowns - _PRIOR_MEANS) / _PRIOR_WIDTHS) ** 2) / 2
        return float(prior - self.weight @ self.log_density(unknowns))


def _slopes(function: Callable, at: np.ndarray) -> np.ndarray:
    """The derivatives of a function, with a row for each unknown."""
    return np.array([function(at + step) - function(at - step) for step in _STEP * np.eye(len(at))]) / (2 * _STEP)


def fit_ellipse(radius: np.ndarray, azimuth: np.ndarray | None, weight: np.ndarray, inner: float = 0.0) -> Ellipse:
    """Fit stars that cover whole circles, from the radius `inner` out to the last of them.

    Radii are in pc, azimuths are in radians, and `weight` is the membership. Without azimuths the fit is of a circle.
    """
    unit = float(np.median(radius[radius > 0]))
    ends = np.array([inner, radius.max()]) / unit
    counted = weight > 0
    angles = np.zeros(len(radius)) if azimuth is None else azimuth
    cells = _Cells(radius[counted] / unit, angles[counted], weight[counted], ends)
    free = slice(2 if azimuth is None else 0, None)
    bounds = [(0, 0)] * free.start + _BOUNDS[free]
    stars = cells.weight.sum()
    # In the outskirts, thin tails are a second peak of the likelihood, which a search from a circle would miss.
    start = min(_ROUND_STARTS + _THIN_STARTS if inner else _ROUND_STARTS, key=cells.cost)
    best = minimize(lambda unknowns: cells.cost(unknowns) / stars, start, bounds=bounds, method="SLSQP", tol=1e-10).x

    # The errors come from the stars' own scatter about the model, so they hold for weights and for a profile that
    # misfits. That scatter is itself noisy among few stars, so it may widen the errors but never narrow them.
    curvature = _slopes(lambda at: _slopes(cells.cost, at), best)[free, free]
    values, vectors = np.linalg.eigh(curvature)
    plain = vectors / np.maximum(values, _PRIOR_WIDTHS.max() ** -2) @ vectors.T
    scores = _slopes(cells.log_density, best)[free]
    robust = plain @ (scores * cells.weight_squared @ scores.T) @ plain
    share = float(expit(-best[4]))
    widening = np.sqrt(np.maximum(np.diag(robust) / np.diag(plain), 1) * (1 + _FEW_STARS / (stars * share)))
    covariance = np.zeros((len(best), len(best)))
    covariance[free, free] = plain * np.outer(widening, widening)
    return Ellipse(best[:2], covariance[:2, :2], unit * float(np.exp(best[2])), float(np.sqrt(covariance[2, 2])), share)
