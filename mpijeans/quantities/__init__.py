"""Derived numbers and profiles. Each declares its unit and label, and serves every closure and every mock.

`registry` says what a quantity may ask of a model. `masses` and `annihilation` hold the quantities themselves.
"""

from mpijeans.quantities import annihilation, masses
from mpijeans.quantities.profiles import PROFILES
from mpijeans.quantities.registry import QUANTITIES, Prediction, declaration_of, derived_quantities, quantity

__all__ = [
    "PROFILES",
    "QUANTITIES",
    "Prediction",
    "annihilation",
    "declaration_of",
    "derived_quantities",
    "masses",
    "quantity",
]
