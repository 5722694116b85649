"""Runs independent chains in ever longer rounds, until they agree.

A chain proposes its moves from a *history* of where the chains were in the round before, and that history stays fixed
within a round. Only the last round is kept, but a costly round that nearly sufficed is extended.
`inference.interfaces` says what a state and a walker are.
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
from mpijeans.inference.proposals import MANY_PARAMETERS
from mpijeans.job.schema import Convergence

CHECK_COST = 0.1
_CHECKPOINT_STEPS = 25_000  # A round is cut into tasks of at most this many steps, so that a stop loses little.
_LEAST_DRAWS = 400
_NEARLY_ENOUGH = 4.0  # A round may be extended if it falls short by less than this factor.
# A history holds at most this many walkers of the round before. It takes more to learn many parameters.
_HISTORY, _LONG_HISTORY = 2000, 4000


def start_chain(setup: Setup, chain: int, count: int, seed: int) -> Record:
    """The task that warms up one of `count` chains. It gives walkers around a peak, and how much that peak matters."""
    history, log_weight = chains.warm_up(posterior_of(setup), chain, count, seed)
    return {"history": history, "log_weight": log_weight}


def continue_chain(
    setup: Setup, history: np.ndarray, start: np.ndarray, draws: int, thinning: int, seed: int
) -> Record:
    """The task that moves one chain on from the walker `start`, keeping a draw after every `thinning` steps."""
    walkers, states = chains.run(posterior_of(setup), history, start, draws, thinning, seed)
    return {"walkers": walkers, "states": states}


def check_chains(states: np.ndarray) -> Record:
    """The task that finds the worst R-hat and effective sample size. `states` is (chains, draws, dimensions)."""
    r_hat, ess = diagnose(states)
    return {"r_hat": float(r_hat.max()), "ess": float(ess.min())}


def sample(setup: Setup, target: Convergence, label: str, seed: int) -> Generator[list[Task], Any, Record]:
    """Samples a posterior until the chains meet `target`, or run out of steps. `label` names the tasks.

    It gives `states` with shape (chains, draws, dimensions), whether they `converged`, their `r_hat` and `ess`, the
    `steps` of each chain in the last round, and the number of `restarted_chains`.
    """
    tasks = []
    for chain in range(target.chains):
        arguments = {"setup": setup, "chain": chain, "count": target.chains, "seed": derive_seed(seed, chain)}
        tasks.append(Task(start_chain, arguments, "fit", f"{label}, chain {chain}", _warm_up_cost(setup)))
    started = yield tasks
    histories, log_weights = ([each[key] for each in started] for key in ("history", "log_weight"))
    peaks, starts, moved = chains.pool_warm_ups(histories, log_weights)
    walkers, _ = yield from _round(setup, peaks, starts, _LEAST_DRAWS, 1, label, derive_seed(seed, "first"))
    # Every round keeps the same number of draws. A longer one takes more steps between them.
    draws = max(4 * target.ess // target.chains, _LEAST_DRAWS)
    thinning = 2
    most_thinning = target.max_steps // draws
    is_costly = len(setup.free) > MANY_PARAMETERS
    kept = _LONG_HISTORY if is_costly else _HISTORY
    first_half = None
    while True:
        recent = np.concatenate(walkers)
        # The warm-up stays in the history, so that a minor peak is never forgotten.
        history = np.vstack([peaks[::4], recent[:: math.ceil(len(recent) / kept)]])
        round_seed = derive_seed(seed, "round" if first_half is None else "second half", thinning)
        walkers, states = yield from _round(setup, history, list(walkers[:, -1]), draws, thinning, label, round_seed)
        if first_half is not None:
            states, thinning = np.concatenate([first_half[:, ::2], states[:, 1::2]], axis=1), 2 * thinning
        (check,) = yield [Task(check_chains, {"states": states}, "fit", f"{label}, convergence", CHECK_COST)]
        converged = check["r_hat"] < target.r_hat and check["ess"] > target.ess
        if converged or thinning >= most_thinning:
            found = {"states": states, "converged": converged, "steps": draws * thinning}
            return check | found | {"restarted_chains": moved}
        shortfall = max(target.ess / max(check["ess"], 1), (check["r_hat"] - 1) / (target.r_hat - 1))
        if is_costly and shortfall < _NEARLY_ENOUGH and 2 * thinning <= most_thinning:
            first_half = states
        else:
            # The next round is two to four times as long, according to how far this one fell short.
            growth = min(max(1.5 * shortfall, 2), 4)
            first_half, thinning = None, min(round(thinning * growth), most_thinning)


def _round(
    setup: Setup, history: np.ndarray, starts: list[np.ndarray], draws: int, thinning: int, label: str, seed: int
) -> Generator[list[Task], Any, tuple[np.ndarray, np.ndarray]]:
    """Runs one round of every chain. It gives the walkers and the states, each as (chains, draws, dimensions)."""
    walkers, states = [], []
    draws_per_task = max(_CHECKPOINT_STEPS // thinning, 1)
    for done in range(0, draws, draws_per_task):
        count = min(draws_per_task, draws - done)
        shared = {"setup": setup, "history": history, "draws": count, "thinning": thinning}
        cost = count * thinning * setup.step_seconds
        tasks = []
        for chain, start in enumerate(starts):
            arguments = shared | {"start": start, "seed": derive_seed(seed, chain, done)}
            tasks.append(Task(continue_chain, arguments, "fit", f"{label}, chain {chain}", cost))
        results = yield tasks
        starts = [result["walkers"][-1] for result in results]
        walkers.append([result["walkers"] for result in results])
        states.append([result["states"] for result in results])
    return np.concatenate(walkers, axis=1), np.concatenate(states, axis=1)


def sample_here(setup: Setup, target: Convergence, seed: int) -> Record:
    """Give what `sample` gives, but run every task in this process and store none."""
    flow = sample(setup, target, "", seed)
    results = None
    try:
        while True:
            results = [task.function(**task.arguments) for task in flow.send(results)]
    except StopIteration as end:
        return end.value


def _warm_up_cost(setup: Setup) -> float:
    """The rough CPU seconds of starting one chain."""
    return 0.1 + 2000 * setup.step_seconds


def sampling_cost(setup: Setup, chains: int, ess: int) -> float:
    """The rough CPU seconds of all the chains of a fit, before it is known how well they mix."""
    has_coefficients = setup.dimensions > len(setup.free)
    steps_per_effective_sample = 60 if has_coefficients else 20
    return chains * _warm_up_cost(setup) + steps_per_effective_sample * ess * setup.step_seconds
