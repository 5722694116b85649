"""The error budget of a flexible fit: how much of each headline's variance comes from the data, and from what else."""

import numpy as np

from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.component import GEOMETRY, MASS, ORBITS
from mpijeans.components.parameters import Hyperprior, LogUniform, Parameter
from mpijeans.components.sky_variance import SKY_FACTOR
from mpijeans.inference.budget import variance_shares
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves
from mpijeans.quantities import declaration_of

_STAGES = {"orbits": ORBITS, "mass_profile": MASS, "distance": GEOMETRY}
_NO_SPREAD = 1e-9


def error_budget(
    setup: FlexibleSetup, states: np.ndarray, reported: Curves, if_round: Curves, limits: list[str]
) -> Record:
    """For each headline that is measured, the shares of its variance by their causes. They sum to 1.

    `reported` holds the draws of every parameter and quantity at the `states`, and `if_round` the same for a sphere.
    `limits` names those that are only bounded.
    """
    roles = {each.name: each.role for each in setup.parameters}
    stated = setup.stated_values(states)
    budget = {}
    for name, draws in reported.items():
        if (roles.get(name) or declaration_of(name).role) != "headline" or name in limits:
            continue
        # A slope is undefined beyond the halo's edge, and a fixed number has no variance to divide.
        if not np.isfinite(draws + if_round[name]).all() or np.ptp(draws) <= _NO_SPREAD * np.abs(draws).max():
            continue
        target, sphere = _evened(np.array([draws, if_round[name]]), logarithmic=not name.startswith("log10_"))
        causes = {}
        for cause, stage in _STAGES.items():
            own = [each for part in setup.parts if part.component.stage == stage for each in part.parameters]
            # A point mass is no cause of its own error, though the distance is.
            own = [each for each in own if _is_cause(each, setup) and (each.name != name or stage == GEOMETRY)]
            columns = [_evened(stated[each.name], each.logarithmic) for each in own]
            causes[cause] = np.reshape(columns, (len(own), len(draws))).T
        change = target - sphere
        causes["shape"] = change[:, None] if np.ptp(change) > _NO_SPREAD else np.empty((len(draws), 0))
        shares = variance_shares(target, causes)
        budget[name] = {"data": max(1 - sum(shares.values()), 0.0)} | shares
    return budget


def _evened(draws: np.ndarray, logarithmic: bool) -> np.ndarray:
    """The draws, or their logs if those are wanted and exist. Most things here are nearly linear in the logs."""
    return np.log(draws) if logarithmic and draws.min() > 0 else draws


def _is_cause(parameter: Parameter, setup: FlexibleSetup) -> bool:
    """Whether this parameter is free, and stands for an assumption.

    The size of the whole mass is what the data measure, and so is its ratio on the sky. A smoothing strength acts
    only through its coefficients.
    """
    if parameter.name not in setup.free or parameter.name == SKY_FACTOR.name or isinstance(parameter.prior, Hyperprior):
        return False
    if parameter.name == "stellar_mass_to_light":
        return setup.halo is not None
    return not (parameter.unit == "Msun" and isinstance(parameter.prior, LogUniform))
