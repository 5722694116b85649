"""Derived numbers and profiles. Each declares its unit and label, and serves every closure and every mock.

`registry` says what a quantity may ask of a model. `formulas` holds the quantities, and importing it registers them.
"""

from mpijeans.quantities import formulas
from mpijeans.quantities.registry import PROFILES, QUANTITIES, Prediction, declaration_of, derived_quantities

__all__ = ["PROFILES", "QUANTITIES", "Prediction", "declaration_of", "derived_quantities", "formulas"]
