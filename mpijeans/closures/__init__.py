"""The two ways of closing the Jeans equation. The paper's fits the radial variance, and the flexible one the orbits.

Both folders use the same file names for the same jobs. Each file imports only those above it:

    evaluation   the compiled log posterior, as the chain calls it
    setup        one model with its data and priors, in plain values that can be hashed and sent to any rank
    prediction   the masses and profiles that draws of the model imply
    posterior    the compiled code, wrapped for Python callers, and the integrand of the evidence
    results      the bands, tests and warnings of a finished fit
    recipe       a model before it meets any data, and how a sweep scores it on one mock
    mocks        mock data like a user's

The flexible closure has its integrand in `evidence`, and in `likeness` what its mocks must share with a user's data.
Its `results` draw on `limits`, `budget`, `populations` and `core_odds`, and on `shapes` and `flattened`, which allow
for a dwarf's shape. Its recipe's `sweep` has a file of its own. `stored` turns a setup into plain data and back, and
`extended` carries a stored fit's predictions beyond its grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpijeans.closures.flexible.evidence import flexible_integrand
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.results import flexible_results, flexible_warnings
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.closures.paper.posterior import PaperPosterior, paper_integrand
from mpijeans.closures.paper.results import paper_results, paper_warnings
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.data.profiles import Outline
from mpijeans.inference.interfaces import Integrand, Posterior, Record, Setup
from mpijeans.observations.observation import Curves


@dataclass(frozen=True)
class Closure:
    """What the stages call to work with a setup of one kind.

    Attributes
    ----------
    posterior
        Compiles a setup.
    integrand
        From a posterior and random numbers, the function whose integral is the evidence.
    results
        The radii and bands of the profiles, the tests of the fit, and whatever only this closure has. It takes the
        posterior, the states with shape (draws, dimensions), the best state, every stored chain by name, a seed,
        and the outline of a system that is not taken as round. Any `revised_columns` in it replace those chains.
    warnings
        What a reader must know of a fit, from its setup and its stored record.
    """

    posterior: Callable[[Any], Posterior]
    integrand: Callable[[Any, np.random.Generator], Integrand]
    results: Callable[[Any, np.ndarray, np.ndarray, Curves, int, Outline | None], Record]
    warnings: Callable[[Any, Record], list[str]]


_CLOSURES: dict[type, Closure] = {
    FlexibleSetup: Closure(FlexiblePosterior, flexible_integrand, flexible_results, flexible_warnings),
    PaperSetup: Closure(PaperPosterior, paper_integrand, paper_results, paper_warnings),
}


def closure_of(setup: Setup) -> Closure:
    """The closure to which a setup belongs."""
    return _CLOSURES[type(setup)]


def posterior_of(setup: Setup) -> Posterior:
    """The setup, compiled and ready to be evaluated."""
    return closure_of(setup).posterior(setup)
