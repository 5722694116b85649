"""What a user's own quantities and models add to a plan: a check of their symbols, and a fit for each set of data."""

from collections.abc import Generator
from typing import Any

from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.engine import Flow, Record, derive_seed
from mpijeans.job.checks import Candidate
from mpijeans.quantities import declaration_of
from mpijeans.stages.fit import fit_warnings, summary_task

Steps = Generator[Any, Any, Record]
_OF_THE_CHAINS = ("r_hat", "ess", "converged", "steps", "restarted_chains", "implied_distance", "training_converged")


def symbol_fault(name: str) -> str | None:
    """Why no figure could show the symbol of this quantity, or None if one can."""
    from matplotlib.mathtext import MathTextParser  # It is slow to import, and most jobs have no quantity to check.

    symbol = declaration_of(name).symbol
    try:
        MathTextParser("path").parse(f"${symbol}$")
    except ValueError:
        return f"The quantity {name} has the symbol {symbol}, which matplotlib cannot draw. Give LaTeX without $ signs."
    return None


def further_data_flow(candidate: Candidate, sampled: Flow, seed: int, quantities: dict[str, str]) -> Steps:
    """Sums up the chains of the fit `sampled` for another of its model's sets of data, which is the candidate's."""
    yield [sampled]
    first, name, setup = sampled.value, candidate.name, candidate.untrained_setup()
    assert isinstance(setup, FlexibleSetup)
    states = setup.states({key: chain.ravel() for key, chain in first["chains"].items()})
    arguments = {"setup": setup, "states": states.reshape(*first["log_likelihood"].shape, -1)}
    arguments["seed"] = derive_seed(seed, "fit", name)
    (summary,) = yield [summary_task(name, arguments, quantities)]
    fit = {"data": candidate.keys.data, **setup.description(), **{key: first[key] for key in _OF_THE_CHAINS}, **summary}
    return fit | {"warnings": fit_warnings(setup, fit)}
