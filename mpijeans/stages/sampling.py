"""Independent chains, run in ever longer rounds until they agree.

Only the last round is kept. Earlier ones teach the proposal, which is fixed within a round.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from mpijeans.closures import posterior_of
from mpijeans.engine import Record, Task, derive_seed
from mpijeans.inference import chains
from mpijeans.inference.diagnostics import diagnose
from mpijeans.inference.interfaces import Setup
from mpijeans.job.schema import Convergence
from mpijeans.stages import costs

_CHECKPOINT_STEPS = 25_000
_LEAST_DRAWS = 400
_HISTORY = 2000  # walkers that a round learns from


def start_chain(setup: Setup, chain: int, count: int, seed: int) -> Record:
    """A task."""
    history, log_weight = chains.warm_up(posterior_of(setup), chain, count, seed)
    return {"history": history, "log_weight": log_weight}


def continue_chain(
    setup: Setup, history: np.ndarray, start: np.ndarray, draws: int, thinning: int, seed: int
) -> Record:
    """A task."""
    walkers, states = chains.run(posterior_of(setup), history, start, draws, thinning, seed)
    return {"walkers": walkers, "states": states}


def check_chains(states: np.ndarray) -> Record:
    """A task."""
    r_hat, ess = diagnose(states)
    return {"r_hat": float(r_hat.max()), "ess": float(ess.min())}


def sample(setup: Setup, target: Convergence, label: str, seed: int) -> Generator[list[Task], Any, Record]:
    """Returns `states` with shape (chains, draws, dimensions), and how well they converged."""
    arguments = [
        {"setup": setup, "chain": i, "count": target.chains, "seed": derive_seed(seed, i)} for i in range(target.chains)
    ]
    started = yield [
        Task(start_chain, each, "fit", f"{label}, chain {each['chain']}", costs.warm_up(setup)) for each in arguments
    ]
    histories, log_weights = ([each[key] for each in started] for key in ("history", "log_weight"))
    peaks, starts, moved = chains.pool_warm_ups(histories, log_weights)
    walkers, _ = yield from _round(setup, peaks, starts, _LEAST_DRAWS, 1, label, derive_seed(seed, "first"))
    draws, thinning = max(4 * target.ess // target.chains, _LEAST_DRAWS), 2
    while True:
        recent = np.concatenate(walkers)
        # The warm-up stays in the history, so that a minor peak is never forgotten.
        history = np.vstack([peaks[::4], recent[:: math.ceil(len(recent) / _HISTORY)]])
        round_seed = derive_seed(seed, "round", thinning)
        walkers, states = yield from _round(setup, history, list(walkers[:, -1]), draws, thinning, label, round_seed)
        (check,) = yield [Task(check_chains, {"states": states}, "fit", f"{label}, convergence", costs.CHECK)]
        converged = check["r_hat"] < target.r_hat and check["ess"] > target.ess
        if converged or thinning >= target.max_steps // draws:
            found = {"states": states, "converged": converged, "steps": draws * thinning}
            return check | found | {"restarted_chains": moved}
        shortfall = max(target.ess / max(check["ess"], 1), (check["r_hat"] - 1) / (target.r_hat - 1))
        thinning = min(round(thinning * min(max(1.5 * shortfall, 2), 4)), target.max_steps // draws)


def _round(
    setup: Setup, history: np.ndarray, starts: list[np.ndarray], draws: int, thinning: int, label: str, seed: int
) -> Generator[list[Task], Any, tuple[np.ndarray, np.ndarray]]:
    segments = []
    most = max(_CHECKPOINT_STEPS // thinning, 1)
    for done in range(0, draws, most):
        shared = {"setup": setup, "history": history, "draws": min(most, draws - done), "thinning": thinning}
        cost = min(most, draws - done) * thinning * setup.step_seconds
        own = [{"start": start, "seed": derive_seed(seed, chain, done)} for chain, start in enumerate(starts)]
        results = yield [
            Task(continue_chain, shared | each, "fit", f"{label}, chain {i}", cost) for i, each in enumerate(own)
        ]
        starts = [result["walkers"][-1] for result in results]
        segments.append([[result[key] for result in results] for key in ("walkers", "states")])
    walkers, states = np.concatenate(segments, axis=2)
    return walkers, states


def sample_here(setup: Setup, target: Convergence, seed: int) -> Record:
    """`sample`, with every task run in this process."""
    generator, results = sample(setup, target, "", seed), None
    try:
        while True:
            results = [task.function(**task.arguments) for task in generator.send(results)]
    except StopIteration as end:
        return end.value
