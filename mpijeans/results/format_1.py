"""Supplies the keys that a fit of format 1 lacks, so that other code treats both formats alike."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from mpijeans.engine import Record

_ERROR_SCALES = {"tracer": "brightness_error_scale", "kinematics": "dispersion_error_scale"}
_FORMAT_1_QUANTITIES = tomllib.loads(files("mpijeans.results").joinpath("format_1.toml").read_text())
# In format 1, these parameters have uniform priors, and all others have log-uniform ones.
_LINEAR_IN_FORMAT_1 = ("w0", "inner_slope")


def error_scale(fit: Mapping[str, Any], part: str) -> float:
    """The factor on the errors of one part of the data. A free one is in "best", and a fixed one in "priors"."""
    return float((fit["priors"] | fit["best"]).get(_ERROR_SCALES.get(part), 1))


def symbol(name: str) -> str:
    """The LaTeX symbol, without dollar signs, of a quantity whose declaration is not at hand."""
    if name in _FORMAT_1_QUANTITIES:
        latex, *_ = _FORMAT_1_QUANTITIES[name]
        return latex
    return r"\mathrm{" + name.replace("_", r"\ ") + "}"


def keys_missing_in_format_1(fit: Mapping[str, Any], data: Record) -> Record:
    """Work out the keys that `fit` lacks, and a complete `goodness`, from the fit and the record of its data set."""
    names = dict.fromkeys([*fit["priors"], *fit["posterior"], *fit["bands"]])
    light = "1" if data["tracer"]["quantity"] == "counts" else "Lsun"
    return {
        "system": "paper",
        "declarations": {name: _declaration(name, light) | _prior(name, fit) for name in names},
        "goodness": {part: _points(part, fit, data) | test for part, test in fit["goodness"].items()},
        "upper_limits": [],
        "implied_distance": None,
    }


def _declaration(name: str, light: str) -> Record:
    # Any name that is not in the table is a spline coefficient, such as "a_3".
    coefficient = (f"a_{{{name.removeprefix('a_')}}}", "km^2/s^2", "Spline coefficient", "coefficient")
    latex, unit, label, role = _FORMAT_1_QUANTITIES.get(name, coefficient)
    return {"symbol": latex, "unit": unit.replace("light", light), "label": label, "meaning": "", "role": role}


def _prior(name: str, fit: Mapping[str, Any]) -> Record:
    """The members of a declaration that describe its prior. A derived quantity has none."""
    prior = fit["priors"].get(name)
    logarithmic = name not in _LINEAR_IN_FORMAT_1
    if name == "lambda" and fit["hyperprior"]:
        text = "inverse gamma, alpha = {alpha:.4g}, beta = {beta:.4g}".format(**fit["hyperprior"])
    elif prior is None:
        return {}
    elif name in fit["parameters"]:
        low, high = prior
        shape = "log-uniform" if logarithmic else "uniform"
        text = f"{shape}, {low:g} to {high:g}"
    else:
        text = f"fixed at {prior:g}"
    return {"prior": text, "logarithmic": logarithmic}


def _points(part: str, fit: Mapping[str, Any], data: Record) -> Record:
    """The data points that a test in `goodness` compared. `part` is "tracer" or "kinematics"."""
    table = data[part]
    tracer = part == "tracer"
    return {
        "radius": table["radius"],
        "observed": table["value" if tracer else "variance"],
        "error": error_scale(fit, part) * table["error"],
        "component": np.zeros(len(table["radius"]), int) if tracer else table["component"],
    }
