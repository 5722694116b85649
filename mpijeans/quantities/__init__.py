"""Derived numbers and profiles. Each declares its unit and label, and serves every closure and every mock."""

from mpijeans.quantities import annihilation, masses
from mpijeans.quantities.profiles import PROFILES
from mpijeans.quantities.registry import QUANTITIES, Prediction, derived_quantities, quantity

__all__ = ["PROFILES", "QUANTITIES", "Prediction", "annihilation", "derived_quantities", "masses", "quantity"]
