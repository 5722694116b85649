"""What a reader must know before quoting a fit, whichever its closure."""

import itertools
from collections import defaultdict

import numpy as np

from ..engine import Record
from ..inference.diagnostics import leans_on
from ..inference.goodness import misfit
from ..inference.interfaces import Setup

_MASSES = ("stellar_mass", "mass_within_half_light", "mass_at_radius")
_FEWEST_BINS = 3
_PARTS = {"tracer": "tracer profile", "kinematics": "kinematics"}
_TWINS_SHARE = ("data", "tracer", "halo", "coefficients", "knots", "mass_at")


def fit_warnings(setup: Setup, fit: Record) -> list[str]:
    found = _misfits(fit) + setup.warnings(fit) + _leanings(setup, fit)
    stars = setup.observations.stars
    measured = (stars or setup.observations.kinematics).radius
    if fit["mass_at"] and not measured.min() <= fit["mass_at"] <= measured.max():
        found.append(
            f"No kinematics surround {fit['mass_at']:.4g} pc, so mass_at_radius is an extrapolation. "
            f"Choose a radius from {measured.min():.3g} to {measured.max():.3g} pc."
        )
    if not stars and len(measured) < _FEWEST_BINS:
        found.append(
            f"The stars fill fewer than {_FEWEST_BINS} bins, which say little of the mass profile. "
            "`mpijeans fit --system dwarf` uses them one by one."
        )
    if fit["training_converged"] is False:
        found.append("The training that gave its hyperprior is UNCONVERGED. Give it more samples.")
    return found


def disagreements(fits: dict[str, Record]) -> list[str]:
    """Where a penalised fit and its unpenalised twin give different masses.

    Their priors differ by design, and so shift the medians. Only intervals that do not even overlap show that
    one of the priors is at odds with the data.
    """
    twins, found = defaultdict(list), []
    for name, fit in fits.items():
        twins[tuple(fit[key] for key in _TWINS_SHARE)].append(name)
    for name, plain_name in (pair for names in twins.values() for pair in itertools.permutations(names, 2)):
        fit, plain = fits[name], fits[plain_name]
        if fit["penalty"] == "none" or plain["penalty"] != "none":
            continue
        for mass in (mass for mass in _MASSES if mass in fit["posterior"] and mass in plain["posterior"]):
            pair = fit["posterior"][mass], plain["posterior"][mass]
            if any(one["p97.5"] < other["p16"] or other["p84"] < one["p2.5"] for one, other in (pair, pair[::-1])):
                found.append(
                    f"The fits {name} and {plain_name} disagree on {mass}: {pair[0]['p50']:.3g} against "
                    f"{pair[1]['p50']:.3g} Msun. This mass depends on the prior of the spline; quote both, or fit "
                    "with --system."
                )
                break
    return found


def _misfits(fit: Record) -> list[str]:
    found = [
        f"Poor fit to the {_PARTS[part]}: {sign}. The intervals leave out this error of the model. "
        "Look at the residuals, and check the table's errors."
        for part, test in fit["goodness"].items()
        if (sign := misfit(test))
    ]
    scale = fit["posterior"].get("dispersion_error_scale")
    if scale and scale["p2.5"] > 1:
        found.append(f"Poor fit to the kinematics: their errors had to grow by a factor of {scale['p50']:.2g}.")
    return found


def _leanings(setup: Setup, fit: Record) -> list[str]:
    bounds = []
    for name, ends in setup.watched_bounds().items():
        scale = np.log if fit["declarations"][name]["logarithmic"] else np.asarray
        bounds += [f"{name} = {end:g}" for end in ends if leans_on(scale(fit["chains"][name]), float(scale(end)))]
    advice = "there the prior sets the interval. Widen it with `priors` in the job file, unless the bound is physical."
    return [f"The posterior leans on its prior at {', '.join(bounds)}; {advice}"] * bool(bounds)
