"""Weigh star clusters and dwarf galaxies by Jeans modelling with free-form anisotropy."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpijeans.api import fit, run
    from mpijeans.engine import EngineError
    from mpijeans.errors import InputError
    from mpijeans.model import Data, Model
    from mpijeans.public_data import read_data, survey
    from mpijeans.quantities import Prediction, quantity
    from mpijeans.results import Fit, Results, load

__version__ = "1.6.0"
__all__ = [
    "Data",
    "EngineError",
    "Fit",
    "InputError",
    "Model",
    "Prediction",
    "Results",
    "fit",
    "load",
    "quantity",
    "read_data",
    "run",
    "survey",
]

_HOMES = {"fit": "api", "run": "api", "EngineError": "engine", "InputError": "errors"}
_HOMES |= {"Data": "model", "Model": "model", "read_data": "public_data", "survey": "public_data"}
_HOMES |= {"Prediction": "quantities", "quantity": "quantities"}
_HOMES |= {"Fit": "results", "Results": "results", "load": "results"}
_SUBMODULES = ("components", "report")


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `mpijeans --help` instant.
    if name in _SUBMODULES:
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, *(name for name in globals() if name.startswith("__"))]
