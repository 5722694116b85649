"""Supplies the keys that a fit of format 1 lacks, so that all other code can treat both formats alike.

The table of declarations never needs a new entry, since fits of later formats store their own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpijeans.engine import Record

_VARIANCE = "km^2/s^2"
# Each name has a symbol, a unit, a label and a role. "light" in a unit stands for Lsun, or for 1 if stars are counted.
_DECLARATIONS = {
    "w0": ("W_0", "", "Central potential", "parameter"),
    "rho0": (r"\rho_0", "Msun/pc^3", "Central density", "parameter"),
    "tracer_density": (r"\nu_0", "light/pc^3", "Central density of the light", "parameter"),
    "rc": ("r_c", "pc", "Core radius", "parameter"),
    "mass_to_light": (r"\Upsilon", "Msun/Lsun", "Mass-to-light ratio", "headline"),
    "mass_per_count": (r"m_\star", "Msun", "Mass for each counted star", "parameter"),
    "rho_s": (r"\rho_s", "Msun/pc^3", "Scale density of the halo", "parameter"),
    "rs": ("r_s", "pc", "Scale radius of the halo", "parameter"),
    "inner_slope": (r"\gamma", "", "Inner slope of the halo", "parameter"),
    "lambda": (r"\lambda", "", "Smoothing", "parameter"),
    "background": (r"\Sigma_\mathrm{bg}", "light/pc^2", "Background", "nuisance"),
    "brightness_error_scale": (r"f_\Sigma", "", "Factor on the light's errors", "nuisance"),
    "dispersion_error_scale": (r"f_\sigma", "", "Factor on the dispersions' errors", "nuisance"),
    "stellar_mass": (r"M_\star", "Msun", "Stellar mass", "headline"),
    "mass_within_half_light": ("M(<r_{1/2})", "Msun", "Mass inside the half-light radius", "headline"),
    "mass_at_radius": (r"M(<r_\mathrm{at})", "Msun", "Mass inside the chosen radius", "headline"),
    "half_light_radius": ("r_{1/2}", "pc", "Half-light radius", "headline"),
    "projected_half_light_radius": ("R_{1/2}", "pc", "Projected half-light radius", "derived"),
    "tidal_radius": ("r_t", "pc", "Tidal radius", "derived"),
    "brightness": (r"\Sigma", "light/pc^2", "Surface brightness", "profile"),
    "sigma2_los": (r"\sigma^2_\mathrm{los}", _VARIANCE, "Variance, along the line of sight", "profile"),
    "sigma2_pm_radial": (r"\sigma^2_\mathrm{pm,R}", _VARIANCE, "Variance, radial on the sky", "profile"),
    "sigma2_pm_tangential": (r"\sigma^2_\mathrm{pm,T}", _VARIANCE, "Variance, tangential on the sky", "profile"),
    "sigma2_rr": (r"\sigma^2_{rr}", _VARIANCE, "Radial variance", "profile"),
    "sigma2_tt": (
        r"\sigma^2_{tt} = \sigma^2_{\theta\theta} + \sigma^2_{\phi\phi}",
        _VARIANCE,
        "Tangential variance",
        "profile",
    ),
    "beta": (r"\beta", "", "Anisotropy", "profile"),
    "mass": ("M(<r)", "Msun", "Enclosed mass", "profile"),
    "density": (r"\rho", "Msun/pc^3", "Density", "profile"),
}
# These parameters have uniform priors, and all others have log-uniform ones.
_LINEAR = ("w0", "inner_slope")


def symbol(name: str) -> str:
    """The LaTeX symbol, without dollar signs, of a quantity whose declaration is not at hand."""
    if name in _DECLARATIONS:
        latex, *_ = _DECLARATIONS[name]
        return latex
    return r"\mathrm{" + name.replace("_", r"\ ") + "}"


def missing_keys(fit: Mapping[str, Any], data: Record) -> Record:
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
    coefficient = (f"a_{{{name.removeprefix('a_')}}}", _VARIANCE, "Spline coefficient", "coefficient")
    latex, unit, label, role = _DECLARATIONS.get(name, coefficient)
    return {"symbol": latex, "unit": unit.replace("light", light), "label": label, "meaning": "", "role": role}


def _prior(name: str, fit: Mapping[str, Any]) -> Record:
    """The members of a declaration that describe its prior. A derived quantity has none."""
    prior = fit["priors"].get(name)
    logarithmic = name not in _LINEAR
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
    scale = (fit["priors"] | fit["best"]).get("brightness_error_scale" if tracer else "dispersion_error_scale", 1)
    return {
        "radius": table["radius"],
        "observed": table["value" if tracer else "variance"],
        "error": scale * table["error"],
        "component": np.zeros(len(table["radius"]), int) if tracer else table["component"],
    }
