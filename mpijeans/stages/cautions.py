"""What a reader must know before quoting a fit."""

import itertools

import numpy as np

from ..engine import Record
from ..inference.layout import LINEAR_SLOTS
from ..inference.setup import SLOT_OF, Setup

_POOR_FIT = 0.005
_LEANING_SHARE = 0.02  # of the draws, within a twentieth of the posterior's width of a bound
_MASSES = ("stellar_mass", "mass_within_half_light", "mass_at_radius")


def fit_warnings(setup: Setup, fit: Record) -> list[str]:
    found = _misfits(fit) + _leanings(setup, fit["chains"])
    tracer, kinematics = setup.observations.tracer, setup.observations.kinematics
    if "rc" in fit["posterior"] and fit["posterior"]["rc"]["p16"] < tracer.radius.min() / 2:
        found.append(
            "The data do not resolve the core, so rc, the central density and the inner profiles rest on the prior."
        )
    if setup.penalty == "absolute":
        found.append("The paper's penalty biases the mass low. To measure a mass, use the relative penalty.")
    if not setup.constraints:
        found.append("The constraints are off, so the solutions need not be physical.")
    if setup.halo != "none" and not kinematics.component.any():
        found.append(
            "With line-of-sight velocities alone, the halo's shape and the anisotropy rest on the prior. The mass is "
            "best known near the half-light radius, yet strongly radial orbits can double it, far beyond its interval."
        )
    if fit["mass_at"] and not kinematics.radius.min() <= fit["mass_at"] <= kinematics.radius.max():
        found.append(f"No kinematics surround {fit['mass_at']:.4g} pc, so mass_at_radius is an extrapolation.")
    return found


def disagreements(fits: dict[str, Record]) -> list[str]:
    """Where a penalised fit and its unpenalised twin give different masses."""
    found = []
    for (name, fit), (plain_name, plain) in itertools.permutations(fits.items(), 2):
        twins = all(fit[key] == plain[key] for key in ("data", "tracer", "halo", "coefficients", "knots", "mass_at"))
        if not twins or fit["penalty"] == "none" or plain["penalty"] != "none":
            continue
        for mass in (mass for mass in _MASSES if mass in fit["posterior"] and mass in plain["posterior"]):
            pair = fit["posterior"][mass], plain["posterior"][mass]
            if any(not one["p2.5"] <= other["p50"] <= one["p97.5"] for one, other in (pair, pair[::-1])):
                found.append(
                    f"The fits {name} and {plain_name} disagree on {mass}: {pair[0]['p50']:.3g} against "
                    f"{pair[1]['p50']:.3g} Msun, and one median lies outside the other's 95% interval. "
                    "This mass depends on the smoothing."
                )
                break
    return found


def _misfits(fit: Record) -> list[str]:
    found = []
    for part, what in (("tracer", "tracer profile"), ("kinematics", "kinematics")):
        test = fit["goodness"][part]
        if test["p_value"] < _POOR_FIT:
            sign = f"chi-square is {test['chi_square']:.0f} for {test['degrees_of_freedom']:.0f} degrees of freedom"
        elif test["trend_p_value"] < _POOR_FIT:
            sign = f"the residuals run in streaks (p = {test['trend_p_value']:.1g})"
        else:
            continue
        found.append(f"Poor fit to the {what}: {sign}. The intervals leave out this error of the model.")
    scale = fit["posterior"].get("dispersion_error_scale")
    if scale and scale["p2.5"] > 1:
        found.append(f"Poor fit to the kinematics: their errors had to grow by a factor of {scale['p50']:.2g}.")
    return found


def _leanings(setup: Setup, chains: dict[str, np.ndarray]) -> list[str]:
    def leans(draws: np.ndarray, bound: float) -> bool:
        width = np.ptp(np.percentile(draws, [2.5, 97.5]))
        return bool(np.mean(np.abs(draws - bound) < width / 20) > _LEANING_SHARE)

    bounds = []
    for name, prior in setup.priors.items():
        if isinstance(prior, tuple):
            scale = np.asarray if SLOT_OF[name] in LINEAR_SLOTS else np.log
            # A background at its lower bound is simply absent.
            ends = [end for end in prior[name == "background" :] if leans(scale(chains[name]), float(scale(end)))]
            bounds += [f"{name} = {end:g}" for end in ends]
    coefficients = (chains[f"a_{index + 1}"] for index in range(setup.spline.coefficients))
    if setup.penalty != "relative" and any(leans(draws, setup.coefficient_limit) for draws in coefficients):
        bounds.append(f"coefficient_limit = {setup.coefficient_limit:g}")
    return (
        [f"The posterior leans on its prior at {', '.join(bounds)}; there the prior sets the interval."]
        if bounds
        else []
    )
