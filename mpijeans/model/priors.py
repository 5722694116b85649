"""Turns a user's priors, which may have units, into the plain ranges and values of a setup."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units

from mpijeans.components.parameters import Declaration, Parameter, Range, prior_fault
from mpijeans.errors import InputError


def unit_of(declared: Declaration, counted: bool) -> Any:
    """The astropy unit of a parameter, a quantity or a profile. `counted` says whether the light is counted stars."""
    return units.Unit(declared.record(counted)["unit"])


def plain_number(value: Any, parameter: Parameter, counted: bool) -> float:
    """A number, a quantity or text with a unit, in the parameter's own unit. An InputError gives only the cause."""
    try:
        if isinstance(value, str):
            value = units.Quantity(value)
        return float(value.to_value(unit_of(parameter, counted)) if isinstance(value, units.Quantity) else value)
    except (units.UnitsError, TypeError, ValueError) as error:
        raise InputError(f"{str(error).rstrip('.')}.") from None


def plain_prior(name: str, given: Any, known: Mapping[str, Parameter], counted: bool) -> Range | float:
    """The checked prior of the parameter `name`, which is among those `known`. An InputError gives only the cause."""
    prior: Any = given
    if name in known:
        is_range = isinstance(given, list | tuple) or np.ndim(given) > 0
        ends = tuple(plain_number(end, known[name], counted) for end in (given if is_range else [given]))
        prior = ends if is_range else ends[0]
    if fault := prior_fault(name, prior, known):
        raise InputError(fault)
    return prior
