"""The list of derived quantities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..components.declarations import Declaration
from ..observations.observation import Curves
from .prediction import Prediction

Formula = Callable[[Prediction], np.ndarray | None]
SYSTEMS = ("paper", "cluster", "dwarf")


@dataclass(frozen=True)
class Quantity:
    declaration: Declaration
    formula: Formula
    systems: tuple[str, ...]
    measures_mass: bool


QUANTITIES: dict[str, Quantity] = {}


def quantity(
    symbol: str,
    unit: str,
    label: str,
    *,
    systems: tuple[str, ...] = SYSTEMS,
    headline: bool = False,
    measures_mass: bool = False,
    name: str | None = None,
) -> Callable[[Formula], Formula]:
    """Declare a function of a Prediction as a quantity, which every fit of those `systems` then reports.

    The function returns a value for each draw, or None if it does not apply. Its name is the quantity's, unless
    `name` is given, and its docstring is the meaning. `symbol` is LaTeX, and astropy must be able to read `unit`.
    A `headline` is printed first. If it `measures_mass`, an unresolved dispersion gives only an upper limit on it.
    """

    def register(formula: Formula) -> Formula:
        key, meaning = name or formula.__name__, " ".join((formula.__doc__ or "").split())
        declaration = Declaration(key, symbol, unit, label, meaning, "headline" if headline else "derived")
        QUANTITIES[key] = Quantity(declaration, formula, systems, measures_mass)
        return formula

    return register


def derived_quantities(model: Prediction) -> Curves:
    found = {name: each.formula(model) for name, each in QUANTITIES.items() if model.system in each.systems}
    return {name: values for name, values in found.items() if values is not None}
