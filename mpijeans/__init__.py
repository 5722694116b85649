"""Weigh star clusters and dwarf galaxies by Jeans modelling with free-form anisotropy."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpijeans.api import fit, run
    from mpijeans.engine import EngineError
    from mpijeans.errors import InputError
    from mpijeans.model import Data, Model
    from mpijeans.public_data import read_data, survey
    from mpijeans.results import Fit, Results, load

__version__ = "1.5.0"
__all__ = ["Data", "EngineError", "Fit", "InputError", "Model", "Results", "fit", "load", "read_data", "run", "survey"]

_HOMES = {"fit": "api", "run": "api", "EngineError": "engine", "InputError": "errors", "Model": "model"}
_HOMES |= {"Data": "model", "read_data": "public_data", "survey": "public_data"}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `mpijeans --help` instant.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, 'results')}", __name__), name)
