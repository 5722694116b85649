"""Derived numbers and profiles. Each declares its unit and label, and serves every closure and every mock.

`registry` says what a quantity may ask of a model. `formulas` and `populations` hold the quantities, and importing
them registers those.
"""

from mpijeans.quantities import formulas, populations
from mpijeans.quantities.registry import (
    OURS,
    PROFILES,
    QUANTITIES,
    Prediction,
    declaration_of,
    derived_quantities,
    own_quantities,
    quantity,
    quantity_named,
)

OURS.update(QUANTITIES)

__all__ = [
    "PROFILES",
    "QUANTITIES",
    "Prediction",
    "declaration_of",
    "derived_quantities",
    "formulas",
    "own_quantities",
    "populations",
    "quantity",
    "quantity_named",
]
