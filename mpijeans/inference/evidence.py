"""The evidence of a model, by nested sampling.

Nested sampling on the unit cube, by MultiNest or dynesty.
"""

import contextlib
import math
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from mpijeans.inference.interfaces import Integrand, Record

Sampler = Literal["multinest", "dynesty"]
LogLikelihood = Callable[[np.ndarray], float]

_TOLERANCE = 0.1
_LARGEST_SEED = 31328  # MultiNest's seeds wrap here
_DEPTH = -1e6
CHECKPOINT_SECONDS = 10.0


class NestedRun(NamedTuple):
    ln_z: float
    error: float
    points: np.ndarray  # in the cube
    weights: np.ndarray


_EXACT = {"log_factor": 0.0, "error": 0.0, "converged": True, "physical_share_of_prior": 1.0}


def evidence(integrand: Integrand, dimensions: int, sampler: Sampler, live_points: int, seed: int) -> Record:
    if dimensions:
        ln_z, error, cube, weights = nested_sampling(integrand.log_density, dimensions, sampler, live_points, seed)
    else:
        ln_z, error, cube, weights = integrand.log_density(np.empty(0)), 0.0, np.empty((1, 0)), np.ones(1)
    found = dict(integrand.correction(cube, weights) if integrand.correction else _EXACT)
    ln_z += found.pop("log_factor")
    return found | {"ln_z": ln_z, "error": math.hypot(error, found["error"])}


def nested_sampling(
    log_likelihood: LogLikelihood, dimensions: int, sampler: Sampler, live_points: int, seed: int
) -> NestedRun:
    """The integral over the cube, in which minus infinity counts as zero likelihood.

    MultiNest must have a fresh process, an empty working folder and its library on the loader's path.
    """

    def tamed(cube: np.ndarray) -> float:
        value = log_likelihood(cube[:dimensions])
        if math.isnan(value) or value == math.inf:
            raise FloatingPointError(f"the log likelihood is {value}")
        # Below its log_zero MultiNest would drop a point from the prior, and neither sampler can climb a plateau.
        if value == -math.inf:
            return _DEPTH * (1000 + cube[0])
        return value if value > _DEPTH else _DEPTH * (1 + math.log(value / _DEPTH))

    run = (_multinest if sampler == "multinest" else _dynesty)(tamed, max(dimensions, 2), live_points, seed)
    if not run.ln_z > _DEPTH:
        raise ValueError("no model within the priors comes near the data")
    return run._replace(points=run.points[:, :dimensions], weights=run.weights / run.weights.sum())


class _Unsaved:
    """Keeps the likelihood out of dynesty's checkpoints. A restored sampler calls the one of its own process."""

    function: ClassVar[LogLikelihood]

    def __call__(self, cube: np.ndarray) -> float:
        return _Unsaved.function(cube)


def _dynesty(log_likelihood: LogLikelihood, dimensions: int, live_points: int, seed: int) -> NestedRun:
    """In an isolated task it goes on from its last checkpoint, to the same result as an unbroken run."""
    import dynesty

    checkpoint = os.environ.get("MPIJEANS_CHECKPOINT")
    if checkpoint:
        _Unsaved.function, log_likelihood = log_likelihood, _Unsaved()
    sampler = restored = _restore(checkpoint) if checkpoint else None
    if sampler is None:
        random = np.random.default_rng(seed)
        sampler = dynesty.NestedSampler(log_likelihood, np.copy, dimensions, live_points, bootstrap=0, rstate=random)
    if not sampler.added_live:
        saving = {"checkpoint_file": checkpoint, "checkpoint_every": CHECKPOINT_SECONDS}
        sampler.run_nested(dlogz=_TOLERANCE, print_progress=False, resume=restored is not None, **saving)
    results = sampler.results
    error = math.sqrt(max(results.information[-1], 0) / live_points)
    return NestedRun(float(results.logz[-1]), error, results.samples, results.importance_weights())


def _restore(checkpoint: str) -> Any:
    """None if there is no checkpoint, or if dynesty doubts it, as it does one of another version."""
    import dynesty

    with contextlib.suppress(Exception), warnings.catch_warnings(action="error", category=UserWarning):
        return dynesty.NestedSampler.restore(checkpoint)
    return None


def _multinest(log_likelihood: LogLikelihood, dimensions: int, live_points: int, seed: int) -> NestedRun:
    if any(Path().iterdir()) or "pymultinest" in sys.modules:
        raise RuntimeError("MultiNest needs a fresh process and an empty folder")
    # Otherwise pymultinest starts MPI, and demands a library built for it.
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    import pymultinest

    def guarded(cube: list[float], *_: int) -> float:
        try:
            return log_likelihood(np.array(cube[:dimensions]))
        except BaseException as error:
            # MultiNest would swallow it, and go on to a wrong ln Z.
            print(f"The likelihood failed: {error!r}", file=sys.stderr, flush=True)
            os._exit(1)

    pymultinest.run(
        guarded,
        lambda *_: None,
        dimensions,
        importance_nested_sampling=False,
        multimodal=False,
        n_live_points=live_points,
        evidence_tolerance=_TOLERANCE,
        sampling_efficiency=0.1,
        n_iter_before_update=1000,
        outputfiles_basename="m",
        seed=seed % _LARGEST_SEED,
        resume=False,
        init_MPI=False,
    )
    ln_z, error = read_fortran_numbers(Path("mstats.dat").read_text().splitlines()[0].split(":")[1].replace("+/-", ""))
    table = read_fortran_numbers(Path("m.txt").read_text()).reshape(-1, dimensions + 2)
    return NestedRun(float(ln_z), float(error), table[:, 2:], table[:, 0])


def read_fortran_numbers(text: str) -> np.ndarray:
    """Fortran drops the E from an exponent of three digits."""
    return np.array(re.sub(r"(?<=\d)(?=[+-]\d{3})", "E", text).split(), float)
