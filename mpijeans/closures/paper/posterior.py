"""The posterior of one setup of the paper's closure, and its evidence. It wraps the kernels for Python callers."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numba import float64, int64, typeof
from scipy.optimize import differential_evolution, minimize, nnls
from scipy.special import gammainccinv, logsumexp

from mpijeans.closures.paper import layout
from mpijeans.closures.paper.evaluation import fill_log_marginals, fill_log_posteriors, fill_workspace, shear_halo
from mpijeans.closures.paper.gaussian import GUIDE, fill_gibbs_draws, whiten
from mpijeans.closures.paper.layout import RULED_OUT
from mpijeans.closures.paper.lookup import FORCE
from mpijeans.closures.paper.prediction import PaperPrediction
from mpijeans.closures.paper.setup import PaperSetup, pack_target
from mpijeans.compiling.kernels import compile_together
from mpijeans.compiling.numba_internals import address_of
from mpijeans.inference.chains import NoModelError, compile_chain_if_free
from mpijeans.inference.interfaces import LOG_POSTERIOR, Integrand, Record
from mpijeans.inference.moves import AFRESH, POINT_DIFFERENCE, WHOLE_DIFFERENCE, Slot
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.observation import Curves, ModelSubject

_MOVES = (AFRESH, POINT_DIFFERENCE, AFRESH, WHOLE_DIFFERENCE)
_LOG_LAMBDA_SPREAD = 2.0
_MOST_PRIOR_TRIES = 100_000
_OPTIMISER_STARTS = 3
# The best coefficients stay this many standard deviations inside the limits, so that rounding cannot carry them out.
_MARGIN = 1e-6
_POSTERIOR_POINTS = 1500
_PRIOR_POINTS = 6000
_DRAWS_PER_POINT = 200
_LARGEST_TRUSTED_ERROR = 0.3  # A Monte Carlo mean that is less certain rests on a few points, and so does its error.


class PaperPosterior:
    """A setup, ready to be evaluated. It is an `interfaces.Posterior`, which describes the methods they share.

    Attributes
    ----------
    free
        The length of a point.
    dispersions
        The kinematic data, with their errors made Gaussian.
    work
        The workspace. Every evaluation overwrites it, and `condition` sets it to a chosen point.
    centre
        The mean of the coefficients' Gaussian, at the latest point given to `condition` or `log_marginals`.
    """

    def __init__(self, setup: PaperSetup) -> None:
        self.setup = setup
        self.free = len(setup.free)
        self.moves = np.array(_MOVES if self.free else (), np.int64)
        self.dispersions = BinnedDispersions(setup.observations.kinematics).as_gaussian()
        self._uncompiled = pack_target(setup, self.dispersions.table)
        self.work = layout.new_workspace(self._uncompiled)
        self.centre = np.zeros(setup.spline.coefficients)

    @functools.cached_property
    def target(self) -> layout.PaperTarget:
        """What the kernels read. The first use compiles them."""
        address = _compile(typeof(self._uncompiled), typeof(self._uncompiled.prior), typeof(self.work))
        return self._uncompiled._replace(fill_workspace_address=address)

    def new_slot(self, walker: np.ndarray) -> Slot:
        """A slot for the chain, which holds a copy of this walker and a workspace of its own."""
        return Slot(walker=walker.copy(), state=walker.copy(), work=layout.new_workspace(self._uncompiled))

    def log_posteriors(self, states: np.ndarray) -> np.ndarray:
        """The log posterior and the log likelihood of each row of `states`, with shape (states, 2)."""
        out = np.empty((len(states), 2))
        fill_log_posteriors(self.target, np.ascontiguousarray(states), self.work, out)
        return out

    def _log_posterior(self, state: np.ndarray) -> float:
        return float(self.log_posteriors(state[None])[0, LOG_POSTERIOR])

    def log_marginals(self, points: np.ndarray, guide: float = 0.0) -> np.ndarray:
        """The log posterior of each row of `points`, with the coefficients integrated out by `fill_log_marginals`."""
        out = np.empty(len(points))
        fill_log_marginals(self.target, np.ascontiguousarray(points), guide, self.work, self.centre, out)
        return out

    def condition(self, point: np.ndarray, guide: float = 0.0) -> float:
        """Make `work` and `centre` describe the coefficients at `point`, and return its log marginal."""
        return float(self.log_marginals(point[None], guide)[0])

    def log_weight(self, states: np.ndarray) -> float:
        """The median log marginal of the states, as a rough measure of how much their peak matters."""
        return float(np.median(self.log_marginals(states[:, : self.free], GUIDE)))

    def predict(self, states: np.ndarray) -> PaperPrediction:
        """The masses, radii and profiles that each row of `states` implies."""
        return PaperPrediction(self.setup, self.target, states)

    def profiles(self, states: np.ndarray, radii: np.ndarray) -> Curves:
        """Every profile by name, at radii in pc, with shape (states, radii)."""
        return self.predict(states).profiles(radii)

    def inequalities(self) -> tuple[np.ndarray, np.ndarray]:
        """A matrix A and a vector b, such that coefficients are physical where A a + b >= 0. Call `condition` first."""
        prior, n = self.target.prior, len(self.centre)
        rows = np.vstack([self.work.limits[:n].T, np.eye(n), -np.eye(n)])
        box = np.repeat([-prior.lowest_coefficient, prior.highest_coefficient], n)
        offsets = np.r_[self.work.limits[FORCE], box]
        return rows[np.isfinite(offsets)], offsets[np.isfinite(offsets)]

    def _best_coefficients(self, margin: float) -> np.ndarray:
        """The likeliest coefficients that are `margin` standard deviations inside every limit. Call `condition` first.

        In whitened coordinates, they are the nearest such coefficients to `centre`. They are found by Lawson &
        Hanson's reduction of that least-distance problem to non-negative least squares.
        """
        rows, offsets = self.inequalities()
        normals = rows @ self.work.axes.T
        lengths = np.linalg.norm(normals, axis=1)
        shortfall = margin - (rows @ self.centre + offsets) / lengths
        if not np.any(shortfall > 0):
            return self.centre.copy()
        system = np.vstack([normals.T / lengths, shortfall / shortfall.max()])
        wanted = np.r_[np.zeros(len(self.centre)), 1.0]
        solution, _ = nnls(system, wanted, maxiter=100 * len(offsets))
        residual = system @ solution - wanted
        return self.centre - shortfall.max() * residual[:-1] / min(residual[-1], -1e-300) @ self.work.axes

    def _gibbs_start(self, point: np.ndarray) -> np.ndarray:
        """Physical coefficients of high probability at `point`. It leaves `work` ready for `gibbs_sweep`."""
        # The last resort has no radial motion, so gravity alone makes the tangential variance positive.
        nearly_circular = np.full(len(self.centre), 1e-9 * self.setup.coefficient_limit)
        for margin in (0.1, 1e-3, _MARGIN, None):
            self.condition(point, GUIDE)
            coefficients = nearly_circular if margin is None else self._best_coefficients(margin)
            if self._log_posterior(np.r_[point, coefficients]) > -math.inf:
                self.condition(point, GUIDE)
                return coefficients
        raise ValueError("no physical solution exists for this mass model")

    def draw_coefficients(self, point: np.ndarray, count: int, seed: int) -> np.ndarray:
        """A Markov chain of the coefficients at a fixed point, after a warm-up. Its shape is (count, n)."""
        warm_up = 50 + count // 20
        draws = np.empty((warm_up + count, len(self.centre)))
        fill_gibbs_draws(self.target.prior, self.work, self._gibbs_start(point), seed % 2**32, draws)
        return draws[warm_up:]

    def from_unit_cube(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map numbers between 0 and 1, along the last axis, to points. Also returns the log of the map's Jacobian.

        The map of ln lambda is logistic. The paper's penalty drives lambda so far into the hyperprior's tail that
        the hyperprior's own quantiles would squeeze the whole posterior into a sliver of the cube.
        """
        hyperprior = self.setup.hyperprior
        ranged = self.free - 1 if hyperprior else self.free
        low, high = self.target.prior.bounds[:, :ranged]
        points = np.empty(cube.shape)
        points[..., :ranged] = low + cube[..., :ranged] * (high - low)
        log_jacobian = np.log(high - low).sum()
        if hyperprior is None:
            return points, np.full(cube.shape[:-1], log_jacobian)
        share = np.minimum(np.maximum(cube[..., -1], 1e-12), 1 - 1e-12)
        typical = math.log(hyperprior.scale / hyperprior.shape)
        points[..., -1] = typical + _LOG_LAMBDA_SPREAD * np.log(share / (1 - share))
        return points, log_jacobian + np.log(_LOG_LAMBDA_SPREAD / share / (1 - share))

    def prior_points(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Points from the prior before it is cut to physical solutions, with shape (count, free)."""
        points, _ = self.from_unit_cube(random.random((count, self.free)))
        if hyperprior := self.setup.hyperprior:
            quantiles = (1 - random.random(count)) * hyperprior.share_kept * (1 - 1e-12)
            points[:, -1] = np.log(hyperprior.scale / gammainccinv(hyperprior.shape, quantiles))
        return points

    def penalty_draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Coefficients from the relative penalty's Gaussian, physical or not. Call `condition` first."""
        form, n = self.work.penalty_form, len(self.centre)
        factor = np.linalg.cholesky(form[:n, :n])
        whitened = random.standard_normal((n, count))
        return np.linalg.solve(factor.T, whitened - np.linalg.solve(factor, form[:n, n:])).T

    def draw_from_prior(self, random: np.random.Generator) -> np.ndarray:
        """One physical state from the prior, found by rejection."""
        for point in self.prior_points(_MOST_PRIOR_TRIES, random):
            if self.condition(point) <= RULED_OUT:
                continue
            coefficients = random.uniform(0, self.setup.coefficient_limit, len(self.centre))
            if self.setup.penalty == "relative":
                (coefficients,) = self.penalty_draws(1, random)
            state = np.r_[point, coefficients]
            if self._log_posterior(state) > RULED_OUT:
                return state
        raise NoModelError

    def observed_again(self, state: np.ndarray, random: np.random.Generator, noise_factor: float = 1.0) -> PaperSetup:
        """The same setup with new data, which scatter about this state by `noise_factor` times their errors."""
        model, observations = self.predict(state[None]), self.setup.observations
        values = {name: float(column[0]) for name, column in model.values.items()}
        subject = ModelSubject(model.profiles, values | {"noise_factor": noise_factor})
        for table in (LightProfile(observations.tracer), BinnedDispersions(observations.kinematics)):
            observations = table.mock(subject, observations, random)
        return replace(self.setup, observations=observations, variance_sum=self.target.data.variance_sum)

    def search(self, part: int, parts: int, random: np.random.Generator) -> np.ndarray:
        """Points near a peak of the marginal, with the best last, found by differential evolution.

        The range of tracer shapes is cut into equal `parts`, and only the one with the index `part` is searched.
        """
        if not self.free:
            return np.empty((20, 0))
        shapes = (part / parts, (part + 1) / parts)
        bounds = [shapes if index == layout.SHAPE else (0, 1) for index in self.target.prior.free_indices]

        def cost(cube: np.ndarray) -> np.ndarray:
            return -self.log_marginals(self.from_unit_cube(cube.T)[0], GUIDE)

        breeding = {"strategy": "randtobest1bin", "popsize": 10, "recombination": 0.9, "updating": "deferred"}
        stopping = {"tol": 0, "atol": 0.5, "maxiter": 600, "polish": False}
        found = differential_evolution(cost, bounds, vectorized=True, rng=random, **breeding, **stopping)
        return self.from_unit_cube(np.vstack([found.population, found.x]))[0]

    def find_peak(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        """Walkers around a peak in this chain's part of the tracer shapes. The last is physical, and is its start."""
        compile_chain_if_free(self._uncompiled, self.new_slot(self.centre))
        points = self.search(chain, chains, random)
        if self.condition(points[-1], GUIDE) <= RULED_OUT:
            return np.empty((0, self.setup.dimensions))
        (coefficients,) = self.draw_coefficients(points[-1], 1, int(random.integers(2**32)))
        walkers = np.hstack([points, random.standard_normal((len(points), len(coefficients)))])
        whiten(self.work.factor, coefficients, walkers[-1, self.free :])
        for walker in walkers:
            shear_halo(self.target, 1.0, walker, np.empty(layout.PARAMETER_COUNT))
        return walkers

    def maximise(self, states: np.ndarray) -> np.ndarray:
        """The state of highest posterior density, found from the draws `states`, with lambda held at their median.

        Left free, lambda would run to its ceiling, since the relative prior grows ever taller as it narrows.
        """
        if "lambda" not in self.setup.free:
            return self._climb(states)
        column = self.setup.free.index("lambda")
        median = np.median(states[:, column])
        held = PaperPosterior(self.setup.fixed_at({"lambda": math.exp(median)}))
        return np.insert(held._climb(np.delete(states, column, axis=1)), column, median)

    def _climb(self, states: np.ndarray) -> np.ndarray:
        """Improve the best few draws by the simplex method. It moves only the point: the best coefficients follow.

        The simplex starts with the posterior's own size and shape, and starts again smaller where it ends.
        """

        def cost(point: np.ndarray) -> float:
            return min(-self._log_posterior(self._best_state(point)), -RULED_OUT)

        starts = states[np.argsort(-self.log_posteriors(states)[:, LOG_POSTERIOR])[:_OPTIMISER_STARTS]]
        candidates = [*starts, self._best_state(starts[0, : self.free])]
        if self.free:
            deviations = states[:, : self.free] - states[:, : self.free].mean(axis=0)
            steps = np.linalg.cholesky(deviations.T @ deviations / len(states) + 1e-10 * np.eye(self.free)).T
            for point in starts[:, : self.free]:
                for size in (1.0, -0.3):
                    simplex = np.vstack([point, point + size * steps])
                    options = {"initial_simplex": simplex, "fatol": 1e-3, "xatol": math.inf, "adaptive": self.free > 2}
                    point = minimize(cost, point, method="Nelder-Mead", options=options).x
                candidates.append(self._best_state(point))
        return candidates[int(np.argmax(self.log_posteriors(np.array(candidates))[:, LOG_POSTERIOR]))]

    def _best_state(self, point: np.ndarray) -> np.ndarray:
        """The point, brought inside the prior, followed by its likeliest physical coefficients.

        It is reflected at the bounds, which keeps a simplex inside them without flattening it against one.
        """
        low, high = self.target.prior.bounds
        reflected = np.where(point < low, 2 * low - point, point)
        reflected = np.where(point > high, 2 * high - point, reflected)
        point = np.clip(reflected, low, high)
        possible = self.condition(point) > RULED_OUT
        return np.r_[point, self._best_coefficients(_MARGIN) if possible else self.centre]


@functools.cache
def _compile(target: Any, prior: Any, work: Any) -> int:
    """Compile the kernels that every job needs, for these numba types, and return the address of `fill_workspace`.

    They are asked for together, so that ranks which start at the same time can share out the work.
    """
    vector, matrix = float64[::1], float64[:, ::1]
    wanted = [
        (fill_workspace, (target, vector, work)),
        (fill_log_marginals, (target, matrix, float64, work, vector, vector)),
        (fill_log_posteriors, (target, matrix, work, matrix)),
        (fill_gibbs_draws, (prior, work, vector, int64, matrix)),
    ]
    compile_together(wanted)
    return address_of(fill_workspace, (target, vector, work))


def paper_integrand(posterior: PaperPosterior, random: np.random.Generator) -> Integrand:
    """The function that the nested sampler integrates over the free parameters, and the correction to its integral.

    Given the mass model, the coefficients are Gaussian, so the nested sampler need only cover the mass model and
    lambda. It integrates the *marginal equation* of docs/method.md, which allows for the tightest limit alone. Plain
    Monte Carlo then supplies two factors. One corrects that integral for all the limits together. The other is the
    share of the prior that is physical, by which the prior is renormalised.
    """

    def log_density(cube: np.ndarray) -> float:
        point, log_jacobian = posterior.from_unit_cube(cube)
        return posterior.condition(point) + float(log_jacobian)

    def correction(cube: np.ndarray, weights: np.ndarray) -> Record:
        points, _ = posterior.from_unit_cube(random.choice(cube, _POSTERIOR_POINTS, p=weights))
        kept, kept_error = _log_mean([_log_correction(posterior, point, random) for point in points])
        points = posterior.prior_points(_PRIOR_POINTS, random)
        physical, physical_error = _log_mean([_log_physical_share(posterior, point, random) for point in points])
        if not math.isfinite(kept - physical):
            raise ValueError("too few coefficients are physical to measure the evidence; use fewer, or a penalty")
        return {
            "log_factor": kept - physical,
            "error": math.hypot(kept_error, physical_error),
            "converged": max(kept_error, physical_error) < _LARGEST_TRUSTED_ERROR,
            "physical_share_of_prior": math.exp(physical),
        }

    return Integrand(log_density, correction)


def _log_correction(posterior: PaperPosterior, point: np.ndarray, random: np.random.Generator) -> float:
    """The log of the true integral over the coefficients at `point`, less the log marginal that the sampler saw.

    The true integral is measured by importance sampling from the Gaussian of the whitening.
    """
    log_marginal = posterior.condition(point)
    work, n = posterior.work, len(posterior.centre)
    whitened = random.standard_normal((_DRAWS_PER_POINT, n))
    draws = posterior.centre + whitened @ work.axes
    rows, offsets = posterior.inequalities()
    physical = np.all(draws @ rows.T + offsets >= 0, axis=1)
    if not physical.any():
        return -math.inf
    extended = np.column_stack([draws, np.ones(len(draws))])[physical]
    excess = np.sum(extended @ work.form * extended, axis=1) - np.sum(whitened[physical] ** 2, axis=1)
    log_volume = np.log(np.diag(work.axes)).sum() + n / 2 * math.log(2 * math.pi)
    return float(np.logaddexp.reduce(-excess / 2) + work.terms.sum() + log_volume - math.log(len(draws)) - log_marginal)


def _log_physical_share(posterior: PaperPosterior, point: np.ndarray, random: np.random.Generator) -> float:
    """The log of the share of the coefficients' prior that is physical at `point`.

    Where that prior is a box, the share is measured along random rays from zero to its far side. Zero is physical, so
    each ray is physical up to a fraction of its length that is known exactly. The physical share of the volume
    around the ray is that fraction to the power n.
    """
    if not posterior.setup.constraints:
        return 0.0
    posterior.condition(point)
    rows, offsets = posterior.inequalities()
    if posterior.setup.penalty == "relative":
        draws = posterior.penalty_draws(_DRAWS_PER_POINT, random)
        share = np.all(draws @ rows.T + offsets >= 0, axis=1).mean()
    else:
        n = len(posterior.centre)
        rays = random.random((_DRAWS_PER_POINT, n))
        rays *= posterior.setup.coefficient_limit / rays.max(axis=1, keepdims=True)
        ahead = offsets > 0
        share = np.mean(np.max(-rays @ rows[ahead].T / offsets[ahead], axis=1) ** -float(n))
    return math.log(share) if share > 0 else -math.inf


def _log_mean(logs: list[float]) -> tuple[float, float]:
    """The log of the mean of the exponentials, and its standard error."""
    log_mean = float(logsumexp(logs)) - math.log(len(logs))
    if log_mean == -math.inf:
        return log_mean, math.inf
    return log_mean, float(np.exp(np.array(logs) - log_mean).std() / math.sqrt(len(logs)))
