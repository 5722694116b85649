"""Imports that a rank makes once, as it starts."""

import gc
import importlib


def import_for_good(modules: tuple[str, ...]) -> None:
    """The collector would search what they make many times over, for nothing. That is a fifth of a rank's start."""
    if not modules:
        return
    gc.disable()
    try:
        for module in modules:
            importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
