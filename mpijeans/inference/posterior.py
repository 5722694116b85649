"""The posterior of one setup: the door from Python to the compiled code."""

import math

import numpy as np
from scipy.optimize import nnls
from scipy.special import gammainccinv, gammaln

from ..data.profiles import Observations
from ..dynamics.probes import empty_probe, roughness_probe, tangential_probe
from ..dynamics.tables import tabulate
from . import layout as at
from .conditional import GUIDE, fill_gibbs_draws
from .likelihood import fill_log_posteriors
from .marginal import fill_log_marginals
from .setup import SLOT_OF, Setup


class Posterior:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.free = len(setup.free)
        self.model = _model(setup)
        self.work = self.new_workspace()
        self.centre = np.zeros(setup.spline.coefficients)

    def new_workspace(self) -> at.Workspace:
        model, n = self.model, self.setup.spline.coefficients
        points = [
            model.data.kinematics.shape[1],
            *(p.stars.shape[1] // (n + 2) for p in (model.limits, model.roughness)),
        ]
        shapes = [at.SLOTS, model.tables.halo_log_radii.shape[1], 3]
        shapes += [(n + 2, count) for count in (*points, max(points))] + [(n + 1, n + 1)] * 4
        shapes += [(n, n), (n, n + 1), (n, points[1]), points[1]]
        return at.Workspace(*map(np.zeros, shapes))

    def log_posteriors(self, states: np.ndarray) -> np.ndarray:
        """Shape (states, 2): the log posterior and the log likelihood. A state is a point, then coefficients."""
        out = np.empty((len(states), 2))
        fill_log_posteriors(self.model, np.ascontiguousarray(states), self.work, out)
        return out

    def log_marginals(self, points: np.ndarray, guide: float = 0.0) -> np.ndarray:
        """See `fill_log_marginals`."""
        out = np.empty(len(points))
        fill_log_marginals(self.model, np.ascontiguousarray(points), guide, self.work, self.centre, out)
        return out

    def condition(self, point: np.ndarray, guide: float = 0.0) -> float:
        """Make `work` and `centre` describe the coefficients at `point`, and return its log marginal."""
        return float(self.log_marginals(point[None], guide)[0])

    def points_from_unit_cube(self, cube: np.ndarray) -> np.ndarray:
        """Turns uniform numbers, along the last axis, into draws from the prior of a point."""
        low, high = self.model.prior.bounds
        hyperprior = self.setup.hyperprior
        if hyperprior is None:
            return low + cube * (high - low)
        points = np.empty_like(cube)
        points[..., :-1] = low[:-1] + cube[..., :-1] * (high - low)[:-1]
        quantile = gammainccinv(hyperprior.shape, (cube[..., -1] * (1 - 2e-12) + 1e-12) * hyperprior.share_kept)
        points[..., -1] = np.log(hyperprior.scale / quantile)
        return points

    def inequalities(self) -> tuple[np.ndarray, np.ndarray]:
        """(A, b) such that physical coefficients have A a + b >= 0, at the last point conditioned on."""
        prior, n = self.model.prior, len(self.centre)
        rows = np.vstack([self.work.limits[:n].T, np.eye(n), -np.eye(n)])
        box = np.repeat([-prior.lowest_coefficient, prior.highest_coefficient], n)
        offsets = np.r_[self.work.limits[n], box]
        return rows[np.isfinite(offsets)], offsets[np.isfinite(offsets)]

    def best_coefficients(self, margin: float = 0.0) -> np.ndarray:
        """The physical coefficients nearest to `centre`, at least `margin` deviations inside every limit."""
        rows, offsets = self.inequalities()
        normals = rows @ self.work.axes.T
        lengths = np.linalg.norm(normals, axis=1)
        shortfall = margin - (rows @ self.centre + offsets) / lengths
        if not np.any(shortfall > 0):
            return self.centre.copy()
        # Lawson & Hanson's reduction of the least-distance problem to non-negative least squares.
        system = np.vstack([normals.T / lengths, shortfall / shortfall.max()])
        target = np.r_[np.zeros(len(self.centre)), 1.0]
        residual = system @ nnls(system, target, maxiter=100 * len(offsets))[0] - target
        return self.centre - shortfall.max() * residual[:-1] / min(residual[-1], -1e-300) @ self.work.axes

    def interior_coefficients(self, point: np.ndarray) -> np.ndarray:
        """Physical coefficients of high probability. Leaves `work` ready for the Gibbs sampler."""
        for margin in (0.1, 1e-3, 1e-6, None):
            self.condition(point, GUIDE)
            # With no radial motion, gravity alone makes sigma2_tt positive.
            nearly_circular = np.full(len(self.centre), 1e-9 * self.setup.coefficient_limit)
            coefficients = nearly_circular if margin is None else self.best_coefficients(margin)
            if self.log_posteriors(np.r_[point, coefficients][None])[0, 0] > -math.inf:
                self.condition(point, GUIDE)
                return coefficients
        raise ValueError("no physical solution exists for this mass model")

    def draw_coefficients(self, point: np.ndarray, count: int, seed: int) -> np.ndarray:
        """A Markov chain of the coefficients at a fixed point, after a warm-up."""
        warm_up = 50 + count // 20
        draws = np.empty((warm_up + count, len(self.centre)))
        fill_gibbs_draws(self.model.prior, self.work, self.interior_coefficients(point), seed % 2**32, draws)
        return draws[warm_up:]


def _model(setup: Setup) -> at.Model:
    family = setup.family
    roughness = empty_probe(family)
    if setup.penalty != "none":
        roughness = roughness_probe(family, "uniform" if setup.penalty == "absolute" else "asinh")
    return at.Model(
        tabulate(family),
        tangential_probe(family) if setup.constraints else empty_probe(family),
        roughness,
        _data(setup.observations),
        _prior(setup),
        at.PENALTIES.index(setup.penalty),
        float(setup.curvature_weight),
        0.0 if setup.massless else 1.0,
    )


def _data(observations: Observations) -> at.Data:
    tracer, kinematics = observations.tracer, observations.kinematics

    def gaussian_height(error: np.ndarray) -> float:
        return -float(np.sum(np.log(error * math.sqrt(2 * math.pi))))

    if tracer.noise == "poisson":
        observed = tracer.value / tracer.error
        normalisation = -float(gammaln(observed + 1).sum())
    else:
        observed = np.log(tracer.value) if tracer.noise == "log" else tracer.value
        normalisation = gaussian_height(tracer.error)
    return at.Data(
        np.array([tracer.radius, observed, 1 / tracer.error], float),
        np.array([kinematics.radius, kinematics.variance, 1 / kinematics.error, kinematics.component], float),
        at.NOISES.index(tracer.noise),
        normalisation + gaussian_height(kinematics.error),
        float(np.maximum(kinematics.variance, kinematics.error).sum()),
    )


def _prior(setup: Setup) -> at.Prior:
    bounds, limit, hyperprior = setup.point_bounds(), float(setup.coefficient_limit), setup.hyperprior
    widths = bounds[1] - bounds[0]
    log_density = setup.log_box_density - float(np.log(widths[np.isfinite(widths)]).sum())
    if hyperprior:
        log_density -= math.log(hyperprior.share_kept)
    return at.Prior(
        np.array([SLOT_OF[name] for name in setup.free], np.int64),
        bounds,
        setup.fixed_parameters(),
        log_density,
        0.0 if setup.constraints else -math.inf,
        limit if setup.penalty != "relative" and setup.constraints else math.inf,
        limit,
        float(hyperprior.shape) if hyperprior else 0.0,
        float(hyperprior.scale) if hyperprior else 0.0,
    )
