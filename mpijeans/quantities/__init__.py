"""Derived numbers and profiles. Each declares its unit and label, and serves every closure and every mock."""

from . import annihilation, masses
from .prediction import Prediction
from .profile_declarations import PROFILES
from .registry import QUANTITIES, derived_quantities, quantity

__all__ = ["PROFILES", "QUANTITIES", "Prediction", "annihilation", "derived_quantities", "masses", "quantity"]
