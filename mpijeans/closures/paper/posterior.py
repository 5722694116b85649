"""The posterior of one setup of the paper's closure: the door from Python to the compiled code."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numba import float64, int64, typeof
from scipy.optimize import differential_evolution, nnls

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.conditional import GUIDE, fill_gibbs_draws
from mpijeans.closures.paper.evaluation import fill_log_marginals, shear_halo
from mpijeans.closures.paper.evidence import prior_points, relative_prior_draws
from mpijeans.closures.paper.likelihood import RULED_OUT, fill_conditional, fill_log_posteriors
from mpijeans.closures.paper.maximum import maximise
from mpijeans.closures.paper.prediction import PaperPrediction
from mpijeans.closures.paper.quadratic_forms import whiten
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.closures.paper.tables.tabulation import empty_probe, roughness_probe, tabulate, tangential_probe
from mpijeans.compiling.kernels import compile_together
from mpijeans.compiling.numba_internals import address_of
from mpijeans.inference.chains import NoModelError, compile_chain_if_free
from mpijeans.inference.moves import AFRESH, POINT_DIFFERENCE, WHOLE_DIFFERENCE, Slot
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import NOISES, LightProfile, observed_and_height
from mpijeans.observations.observation import Curves, ModelSubject

_LOG_LAMBDA_SPREAD = 2.0
_MOST_TRIES = 100_000


class PaperPosterior:
    def __init__(self, setup: PaperSetup) -> None:
        self.setup = setup
        self.free = len(setup.free)
        self.dispersions = BinnedDispersions(setup.observations.kinematics).as_gaussian()
        self._unlinked = _target(setup, self.dispersions)
        self.moves = np.array([AFRESH, POINT_DIFFERENCE, AFRESH, WHOLE_DIFFERENCE] * bool(self.free), np.int64)
        self.work = self.new_workspace()
        self.centre = np.zeros(setup.spline.coefficients)

    @functools.cached_property
    def target(self) -> at.PaperTarget:
        return self._unlinked._replace(conditioner=_compile(typeof(self._unlinked), typeof(self.work)))

    def new_workspace(self) -> at.Workspace:
        model, n = self._unlinked, self.setup.spline.coefficients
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
        fill_log_posteriors(self.target, np.ascontiguousarray(states), self.work, out)
        return out

    def log_marginals(self, points: np.ndarray, guide: float = 0.0) -> np.ndarray:
        """See `fill_log_marginals`."""
        out = np.empty(len(points))
        fill_log_marginals(self.target, np.ascontiguousarray(points), guide, self.work, self.centre, out)
        return out

    def condition(self, point: np.ndarray, guide: float = 0.0) -> float:
        """Make `work` and `centre` describe the coefficients at `point`, and return its log marginal."""
        return float(self.log_marginals(point[None], guide)[0])

    def from_unit_cube(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points, from uniform numbers along the last axis, and the log of the map's Jacobian.

        ln lambda is spread logistically. The paper's penalty drives it so far into the hyperprior's tail that the
        hyperprior's own quantiles would squeeze the whole posterior into a sliver of the cube.
        """
        (low, high), hyperprior = self.target.prior.bounds, self.setup.hyperprior
        ranged = self.free - (hyperprior is not None)
        widths, points = high[:ranged] - low[:ranged], np.empty(cube.shape)
        points[..., :ranged], log_jacobian = low[:ranged] + cube[..., :ranged] * widths, np.log(widths).sum()
        if hyperprior is None:
            return points, np.full(cube.shape[:-1], log_jacobian)
        share = np.minimum(np.maximum(cube[..., -1], 1e-12), 1 - 1e-12)
        points[..., -1] = math.log(hyperprior.scale / hyperprior.shape) + _LOG_LAMBDA_SPREAD * np.log(
            share / (1 - share)
        )
        return points, log_jacobian + np.log(_LOG_LAMBDA_SPREAD / share / (1 - share))

    def search(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        """Points near a peak, the best last. Each chain searches its own part of the range of tracer shapes."""
        if not self.free:
            return np.empty((20, 0))
        part = (chain / chains, (chain + 1) / chains)
        found = differential_evolution(
            lambda cube: -self.log_marginals(self.from_unit_cube(cube.T)[0], GUIDE),
            [part if slot == at.SHAPE else (0, 1) for slot in self.target.prior.slots],
            strategy="randtobest1bin",
            popsize=10,
            recombination=0.9,
            tol=0,
            atol=0.5,
            maxiter=600,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=random,
        )
        return self.from_unit_cube(np.vstack([found.population, found.x]))[0]

    def find_peak(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        compile_chain_if_free(self._unlinked, self.new_slot(self.centre))
        points = self.search(chain, chains, random)
        if self.condition(points[-1], GUIDE) <= RULED_OUT:
            return np.empty((0, self.setup.dimensions))
        coefficients = self.draw_coefficients(points[-1], 1, int(random.integers(2**32)))[0]
        walkers = np.hstack([points, random.standard_normal((len(points), len(coefficients)))])
        whiten(self.work.factor, coefficients, walkers[-1, self.free :])
        for walker in walkers:
            shear_halo(self.target, 1.0, walker, np.empty(at.SLOTS))
        return walkers

    def new_slot(self, walker: np.ndarray) -> Slot:
        return Slot(walker.copy(), walker.copy(), self.new_workspace())

    def log_weight(self, states: np.ndarray) -> float:
        return float(np.median(self.log_marginals(states[:, : self.free], GUIDE)))

    def draw_from_prior(self, random: np.random.Generator) -> np.ndarray:
        n = len(self.centre)
        for point in prior_points(self, _MOST_TRIES, random):
            if self.condition(point) <= RULED_OUT:
                continue
            coefficients = random.uniform(0, self.setup.coefficient_limit, n)
            if self.setup.penalty == "relative":
                coefficients = relative_prior_draws(self.work.penalty_form, 1, random)[0]
            state = np.r_[point, coefficients]
            if self.log_posteriors(state[None])[0, 0] > RULED_OUT:
                return state
        raise NoModelError

    def observed_again(self, state: np.ndarray, random: np.random.Generator, noise_factor: float = 1.0) -> PaperSetup:
        model, observations = self.predict(state[None]), self.setup.observations
        values = {name: float(column[0]) for name, column in model.values.items()}
        subject = ModelSubject(model.profiles, values | {"noise_factor": noise_factor})
        for table in (LightProfile(observations.tracer), BinnedDispersions(observations.kinematics)):
            observations = table.mock(subject, observations, random)
        return replace(self.setup, observations=observations, variance_sum=self.target.data.variance_sum)

    def predict(self, states: np.ndarray) -> PaperPrediction:
        return PaperPrediction(self, states)

    def profiles(self, states: np.ndarray, radii: np.ndarray) -> Curves:
        return self.predict(states).profiles(radii)

    def maximise(self, states: np.ndarray) -> np.ndarray:
        return maximise(self, states)

    def inequalities(self) -> tuple[np.ndarray, np.ndarray]:
        """(A, b) such that physical coefficients have A a + b >= 0, at the last point conditioned on."""
        prior, n = self.target.prior, len(self.centre)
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
        fill_gibbs_draws(self.target.prior, self.work, self.interior_coefficients(point), seed % 2**32, draws)
        return draws[warm_up:]


@functools.cache
def _compile(target: Any, work: Any) -> int:
    """Ranks share out the kernels that every job needs. Returns the address of the largest."""
    vector, matrix = float64[::1], float64[:, ::1]
    compile_together(
        [
            (fill_conditional, (target, vector, work)),
            (fill_log_marginals, (target, matrix, float64, work, vector, vector)),
            (fill_log_posteriors, (target, matrix, work, matrix)),
            (fill_gibbs_draws, (target[at.PaperTarget._fields.index("prior")], work, vector, int64, matrix)),
        ]
    )
    return address_of(fill_conditional, (target, vector, work))


def _target(setup: PaperSetup, dispersions: BinnedDispersions) -> at.PaperTarget:
    family = setup.family
    roughness = empty_probe(family)
    if setup.penalty != "none":
        roughness = roughness_probe(family, "uniform" if setup.penalty == "absolute" else "asinh")
    return at.PaperTarget(
        tabulate(family),
        tangential_probe(family) if setup.constraints else empty_probe(family),
        roughness,
        _data(setup, dispersions),
        _prior(setup),
        at.PENALTIES.index(setup.penalty),
        float(setup.curvature_weight),
        0.0 if setup.massless else 1.0,
        math.log(1.5 * setup.scales.radius),
    )


def _data(setup: PaperSetup, dispersions: BinnedDispersions) -> at.PaperData:
    tracer, kinematics, size = setup.observations.tracer, dispersions.table, setup.observations.size
    observed, height = observed_and_height(tracer)
    errors = np.r_[kinematics.error * math.sqrt(2 * math.pi), [] if tracer.noise == "poisson" else tracer.error]
    return at.PaperData(
        np.array([tracer.radius, observed, 1 / tracer.error], float),
        np.array([kinematics.radius, kinematics.variance, 1 / kinematics.error, kinematics.component], float),
        NOISES.index(tracer.noise),
        height - float(np.log(errors).sum()),
        setup.variance_sum or float(np.maximum(kinematics.variance, kinematics.error).sum()),
        (float(size.radius), float(size.error)) if size else (0.0, 0.0),
    )


def _prior(setup: PaperSetup) -> at.PointPrior:
    bounds, limit, hyperprior = setup.point_bounds(), float(setup.coefficient_limit), setup.hyperprior
    widths = bounds[1] - bounds[0]
    log_density = setup.log_box_density - float(np.log(widths[np.isfinite(widths)]).sum())
    if hyperprior:
        log_density -= math.log(hyperprior.share_kept)
    return at.PointPrior(
        np.array([setup.slots[name] for name in setup.free], np.int64),
        bounds,
        setup.fixed_parameters(),
        log_density,
        0.0 if setup.constraints else -math.inf,
        limit if setup.penalty != "relative" and setup.constraints else math.inf,
        limit,
        float(hyperprior.shape) if hyperprior else 0.0,
        float(hyperprior.scale) if hyperprior else 0.0,
    )
