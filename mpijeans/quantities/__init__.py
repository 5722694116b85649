"""Derived numbers and profiles. Each declares its unit and label, and serves every closure and every mock.

`registry` says what a quantity may ask of a model. `masses` and `annihilation` hold the quantities themselves, which
are registered as this package is imported.
"""

from mpijeans.quantities import annihilation, masses
from mpijeans.quantities.registry import PROFILES, QUANTITIES, Prediction, declaration_of, derived_quantities

__all__ = ["PROFILES", "QUANTITIES", "Prediction", "annihilation", "declaration_of", "derived_quantities", "masses"]
