"""The evidence Z of a model, by nested sampling on the unit cube with MultiNest or dynesty."""

import contextlib
import math
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from mpijeans.inference.interfaces import Integrand, Record

Sampler = Literal["multinest", "dynesty"]
LogLikelihood = Callable[[np.ndarray], float]

CHECKPOINT_SECONDS = 10.0
_TOLERANCE = 0.1  # Sampling stops when the live points could add no more than this to ln Z.
# MultiNest draws from ellipsoids. If they cut off a part of the likelihood's contour, the live points close in too fast
# and ln Z comes out too high. A margin of ten in volume is enough in a few dimensions, but in 30 it lengthens each axis
# by only 8%. So each axis has a least margin too. Where that one is needed, the error allows for the bias that is left.
_VOLUME_MARGIN, _AXIS_MARGIN = 10.0, 1.2
_REMAINING_BIAS = 0.1
_LARGEST_SEED = 31328  # MultiNest's seeds wrap around here.
_DEPTH = -1e6  # A log likelihood below this adds nothing to the integral, so its exact value does not matter.
_NO_CORRECTION = {"log_factor": 0.0, "error": 0.0, "converged": True, "physical_share_of_prior": 1.0}


class NestedRun(NamedTuple):
    """The log of an integral over the unit cube, its standard error, and weighted samples of the integrand.

    `points` has the shape (samples, dimensions), and `weights` has one entry for each sample.
    """

    ln_z: float
    error: float
    points: np.ndarray
    weights: np.ndarray


def evidence(integrand: Integrand, dimensions: int, sampler: Sampler, live_points: int, seed: int) -> Record:
    """Integrate a closure's integrand over a cube of this many dimensions, and apply its correction.

    Returns `ln_z`, its standard `error`, whether the correction `converged`, and the `physical_share_of_prior`.
    """
    if dimensions:
        run = nested_sampling(integrand.log_density, dimensions, sampler, live_points, seed)
    else:
        run = NestedRun(ln_z=integrand.log_density(np.empty(0)), error=0.0, points=np.empty((1, 0)), weights=np.ones(1))
    found = dict(integrand.correction(run.points, run.weights) if integrand.correction else _NO_CORRECTION)
    ln_z = run.ln_z + found.pop("log_factor")
    return found | {"ln_z": ln_z, "error": math.hypot(run.error, found["error"])}


def nested_sampling(
    log_likelihood: LogLikelihood, dimensions: int, sampler: Sampler, live_points: int, seed: int
) -> NestedRun:
    """Integrate a likelihood over the unit cube. Its log may be minus infinity, but not NaN.

    MultiNest must have a fresh process, an empty working folder and its library on the loader's path.
    """

    def tamed(cube: np.ndarray) -> float:
        value = log_likelihood(cube[:dimensions])
        if math.isnan(value) or value == math.inf:
            raise FloatingPointError(f"the log likelihood is {value}")
        # MultiNest would drop a point with a very low value from the prior, so such values are compressed. Neither
        # sampler can climb a plateau, so minus infinity becomes a slope.
        if value == -math.inf:
            return _DEPTH * (1000 + cube[0])
        return value if value > _DEPTH else _DEPTH * (1 + math.log(value / _DEPTH))

    integrate = _multinest if sampler == "multinest" else _dynesty
    # A cube of one dimension is given a second, which the likelihood ignores.
    run = integrate(tamed, max(dimensions, 2), live_points, seed)
    if not run.ln_z > _DEPTH:
        raise ValueError("no model within the priors comes near the data")
    return run._replace(points=run.points[:, :dimensions], weights=run.weights / run.weights.sum())


class _Unsaved:
    """Keeps the likelihood out of dynesty's checkpoints. A restored sampler calls the one of its own process."""

    function: ClassVar[LogLikelihood]

    def __call__(self, cube: np.ndarray) -> float:
        return _Unsaved.function(cube)


def _dynesty(log_likelihood: LogLikelihood, dimensions: int, live_points: int, seed: int) -> NestedRun:
    """Run dynesty. In an isolated task it goes on from its last checkpoint, to the same result as an unbroken run.

    It starts afresh if there is no checkpoint, or if dynesty warns about it, as it does of another version's.
    """
    import dynesty

    checkpoint = os.environ.get("MPIJEANS_CHECKPOINT")
    sampler = None
    if checkpoint:
        _Unsaved.function = log_likelihood
        log_likelihood = _Unsaved()
        with contextlib.suppress(Exception), warnings.catch_warnings(action="error", category=UserWarning):
            sampler = dynesty.NestedSampler.restore(checkpoint)
    resume = sampler is not None
    if sampler is None:
        random = np.random.default_rng(seed)
        sampler = dynesty.NestedSampler(log_likelihood, np.copy, dimensions, live_points, bootstrap=0, rstate=random)
    # The live points are added at the very end, so a checkpoint that has them holds a finished run.
    if not sampler.added_live:
        saving = {"checkpoint_file": checkpoint, "checkpoint_every": CHECKPOINT_SECONDS}
        sampler.run_nested(dlogz=_TOLERANCE, print_progress=False, resume=resume, **saving)
    results = sampler.results
    error = math.sqrt(max(results.information[-1], 0) / live_points)
    return NestedRun(float(results.logz[-1]), error, points=results.samples, weights=results.importance_weights())


def _multinest(log_likelihood: LogLikelihood, dimensions: int, live_points: int, seed: int) -> NestedRun:
    """Run MultiNest, which writes its results to files in the working folder."""
    if any(Path().iterdir()) or "pymultinest" in sys.modules:
        raise RuntimeError("MultiNest needs a fresh process and an empty folder")
    # Otherwise pymultinest starts MPI, and demands a library built for it.
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    import pymultinest

    def guarded(cube: list[float], *_: int) -> float:
        try:
            return log_likelihood(np.array(cube[:dimensions]))
        except BaseException as error:
            # MultiNest would swallow the exception, and go on to a wrong ln Z.
            print(f"The likelihood failed: {error!r}", file=sys.stderr, flush=True)
            os._exit(1)

    method = {"importance_nested_sampling": False, "multimodal": False, "seed": seed % _LARGEST_SEED}
    margin = max(_VOLUME_MARGIN, _AXIS_MARGIN**dimensions)
    accuracy = {"n_live_points": live_points, "evidence_tolerance": _TOLERANCE, "sampling_efficiency": 1 / margin}
    files = {"outputfiles_basename": "m", "n_iter_before_update": 1000, "resume": False}
    pymultinest.run(guarded, lambda *_: None, dimensions, init_MPI=False, **method, **accuracy, **files)
    # The first line is a label, a colon, and then "ln Z +/- error".
    _, _, numbers = Path("mstats.dat").read_text().splitlines()[0].partition(":")
    ln_z, error = read_fortran_numbers(numbers.replace("+/-", ""))
    if margin > _VOLUME_MARGIN:
        error = math.hypot(error, _REMAINING_BIAS)
    # Each row holds a sample's weight, -2 times its log likelihood, and then its place in the cube.
    table = read_fortran_numbers(Path("m.txt").read_text()).reshape(-1, dimensions + 2)
    return NestedRun(ln_z=float(ln_z), error=float(error), points=table[:, -dimensions:], weights=table[:, 0])


def read_fortran_numbers(text: str) -> np.ndarray:
    """All the numbers in a text that Fortran wrote. It drops the E from an exponent of three digits."""
    return np.array(re.sub(r"(?<=\d)(?=[+-]\d{3})", "E", text).split(), float)
