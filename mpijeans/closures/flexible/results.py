"""The profiles, tests, memberships, upper limits and warnings of a finished flexible fit."""

import math
from collections import defaultdict
from dataclasses import asdict

import numpy as np

from mpijeans.closures.flexible.budget import error_budget
from mpijeans.closures.flexible.core_odds import core_odds
from mpijeans.closures.flexible.flattened import Ellipsoids, FlattenedPrediction, Flattening
from mpijeans.closures.flexible.limits import limit_warnings, upper_limits
from mpijeans.closures.flexible.populations import population_bands, population_results, population_warnings
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.prediction import FlexiblePrediction
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.closures.flexible.stored import setup_record
from mpijeans.components.component import MASS, ORBITS
from mpijeans.components.sky_variance import SKY_FACTOR
from mpijeans.data.profiles import LOS, Outline
from mpijeans.inference.diagnostics import bands, percentiles, summary_of, tests_of_fit, thinned
from mpijeans.inference.interfaces import LOG_LIKELIHOOD, Record
from mpijeans.mocks.clusters import chance_evolved
from mpijeans.observations.observation import Curves
from mpijeans.observations.single_stars import SingleStars
from mpijeans.observations.star_checks import StarChecks, member_chances
from mpijeans.observations.star_likelihood import FIRST_POPULATION
from mpijeans.quantities import Prediction, derived_quantities
from mpijeans.quantities.formulas import FACTORS, log10_factor

_BAND_DRAWS, _TEST_DRAWS = 1000, 200
_ANGLES = np.geomspace(0.01, 2, 16)  # degrees
_OF_MASS = ("mass", "density", "dark_density")
_SLOPE = "density_slope_at_150pc"
_NO_SHAPE_FITS = 16.0  # This chi-square is four standard deviations.
# It draws a warning if this share of the mass lies beyond the kinematics. An evolved cluster's is less certain.
_LARGE_SHARE, _LARGE_IF_EVOLVED = 0.3, 0.2
# In a dwarf, binaries alone can give nearly this many km/s (McConnachie & Cote 2010). Clusters have far fewer.
_BINARY_DISPERSIONS = {"dwarf": 4.5, "cluster": 2.0}
_ERROR_SCALES = ("velocity_error_scale", "motion_error_scale")
_LARGE_LEVERAGE = 1.0  # Beyond this, the errors weigh more in the stars' scatter than the dispersion does.
_ODD_ERROR_SCALE = 1.5
_SAMPLE_MISMATCH = 0.07  # In real clusters, different samples of stars give this scatter in ln(distance).


def flexible_results(
    posterior: FlexiblePosterior,
    states: np.ndarray,
    best: np.ndarray,
    columns: Curves,
    seed: int,
    outline: Outline | None,
) -> Record:
    """The part of a stored fit that only this closure knows how to make. See `closures.Closure`."""
    setup, draws, random = posterior.setup, thinned(states, _BAND_DRAWS), np.random.default_rng(seed)
    data = np.r_[setup.population.radii_of("tracer"), setup.population.radii_of("kinematics"), 3 * setup.scales.radius]
    radii = np.geomspace(setup.frame.grid.inner, 1.5 * data.max(), 90)
    model = posterior.predict(draws)
    unconstrained = _prior_model(posterior, draws, random)
    with np.errstate(all="ignore"):  # The prior holds models that are far from any data.
        prior_draws = derived_quantities(unconstrained)
        prior = {name: percentiles(values) for name, values in prior_draws.items()}
        prior_bands = bands(unconstrained.intrinsic(radii))
    log_likelihood = float(posterior.log_posteriors(np.vstack([best, draws]))[:, LOG_LIKELIHOOD].max())
    limits = upper_limits(setup, columns)
    comparisons, checks = _comparisons(posterior, np.vstack([best, thinned(states, _TEST_DRAWS)]))
    found: Record = comparisons | {
        "radius": radii,
        "bands": bands(model.profiles(radii)),
        "coefficient_bands": None,
        "prior": prior,
        "prior_bands": prior_bands,
        "upper_limits": limits,
        # Smoothing leaves no fixed number of parameters to count.
        "max_log_likelihood": log_likelihood,
        "bic": None,
        "bic_with_penalty": None,
        "model": setup_record(setup) | {"ellipsoids": None},
    }
    if setup.mixed:
        found["populations"]["bands"] = population_bands(model, radii)
    if model.distance is not None and model.halo_edge:
        found |= {
            "angle": _ANGLES,
            "angle_bands": _angle_bands(model),
            "prior_angle_bands": _angle_bands(unconstrained),
        }
    reported = if_round = columns
    if outline:
        flattening = Flattening(posterior, states, outline, checks, random)
        found["model"]["ellipsoids"] = asdict(flattening.ellipsoids)
        reported = columns | derived_quantities(flattening.predict())
        if SKY_FACTOR.name in setup.free:
            # The sphere that was sampled suits the line of sight alone.
            sphere = derived_quantities(flattening.predict(spherical=True))
            if_round = columns | {name: each for name, each in sphere.items() if name in columns}
            found |= _intrinsic_bands(found, flattening.predict(_BAND_DRAWS, spherical=True))
        found |= _shape_results(found, flattening, outline) | {"revised_columns": reported}
    if setup.system == "dwarf":
        found["if_spherical"] = summary_of(if_round, limits)
    if _SLOPE in reported:
        found["core_odds"] = core_odds(reported[_SLOPE], prior_draws[_SLOPE])
    return found | {"error_budget": error_budget(setup, states, reported, if_round, limits)}


def ellipsoids_again(
    posterior: FlexiblePosterior, states: np.ndarray, best: np.ndarray, seed: int, outline: Outline
) -> Ellipsoids:
    """The shapes that `flexible_results` drew from the same arguments. Earlier releases did not store them."""
    random = np.random.default_rng(seed)
    _prior_model(posterior, thinned(states, _BAND_DRAWS), random)  # It took its random numbers first.
    _, checks = _comparisons(posterior, np.vstack([best, thinned(states, _TEST_DRAWS)]))
    return Flattening(posterior, states, outline, checks, random).ellipsoids


def _shape_results(sphere: Record, flattening: Flattening, outline: Outline) -> Record:
    """What is known of the shape, the bands that allow for it, and those of the `sphere` under other keys."""
    error = flattening.motions.log_ratio_error
    found = _intrinsic_bands(sphere, flattening.predict(_BAND_DRAWS))
    found["shape"] = asdict(outline) | {"share_error": error if error < math.inf else None}
    found["shape"]["misfit"] = flattening.least_misfit
    found["spherical_bands"] = {name: band for name, band in sphere["bands"].items() if name in _OF_MASS}
    if "angle" in sphere:
        found["spherical_angle_bands"] = sphere["angle_bands"]
    return found


def _intrinsic_bands(found: Record, model: FlattenedPrediction) -> Record:
    """The bands among the results `found`, with those of `model` in place of all that are not observed directly."""
    revised = {"bands": found["bands"] | bands(model.intrinsic(found["radius"]))}
    return revised | {"angle_bands": _angle_bands(model)} if "angle" in found else revised


def _prior_model(posterior: FlexiblePosterior, draws: np.ndarray, random: np.random.Generator) -> FlexiblePrediction:
    """The light as it was fitted, with the mass and the orbits drawn from their priors."""
    setup = posterior.setup
    names = [each.name for part in setup.parts if part.component.stage in (MASS, ORBITS) for each in part.parameters]
    return posterior.predict(np.where(np.isin(setup.free, names), posterior.prior_points(len(draws), random), draws))


def _comparisons(posterior: FlexiblePosterior, states: np.ndarray) -> tuple[Record, StarChecks | None]:
    """Each table beside the model with the tests of the fit, and any stars. The first of the `states` is the best."""
    model = posterior.predict(states)
    compared = defaultdict(list)
    found: Record = {}
    tables, checks = posterior.setup.population.tables, None
    if stars := [table for table in tables if isinstance(table, SingleStars)]:
        chances = _member_chances(posterior, stars, states[1:])
        checks = StarChecks(stars, chances, model.projected, model.stated_values)
        compared[SingleStars.part].append(checks.variances())
        found["stars"] = {
            "membership": checks.membership,
            "kurtosis": checks.kurtoses(),
            "histogram": checks.histogram(),
        }
        found |= {"members": float(checks.membership.sum()), "error_leverage": checks.error_leverage()}
        if model.populations:
            found["populations"] = population_results(checks, chances, model)
    for table in tables:
        if points := table.compare(model.projected, model.values):
            compared[table.part].append(points)
    return found | {"goodness": {part: tests_of_fit(points) for part, points in compared.items()}}, checks


def _member_chances(posterior: FlexiblePosterior, tables: list[SingleStars], states: np.ndarray) -> list[np.ndarray]:
    """The `member_chances` of each table, averaged over the states."""
    values = posterior.setup.seen_by(posterior.setup.shown or 0, posterior.setup.stated_values(states))
    totals = [np.zeros((FIRST_POPULATION + len(posterior.setup.mixed), len(table.radius))) for table in tables]
    for draw, state in enumerate(states):
        posterior.log_posteriors(state[None])
        for table, total in zip(tables, totals, strict=True):
            total += member_chances(posterior.last_step_of(table), table.own_values(values)["foreground_odds"][draw])
    return [total / len(states) for total in totals]


def _angle_bands(model: Prediction) -> Curves:
    """The bands of the J- and D-factors against the angle."""
    return bands(
        {f"log10_{kind}": np.column_stack([log10_factor(model, kind, x) for x in _ANGLES]) for kind in FACTORS}
    )


def flexible_warnings(setup: FlexibleSetup, fit: Record) -> list[str]:
    """What a reader must know before quoting a flexible fit, whose stored record is `fit`."""
    found = limit_warnings(fit) + _outskirt_warnings(setup, fit) + idle_prior_warnings(setup)
    found += _star_warnings(setup, fit) + population_warnings(fit)
    if fit["shape"] and fit["shape"]["misfit"] > _NO_SHAPE_FITS:
        found.append(
            "No ellipsoid in equilibrium divides its motion among the three directions as these stars do, so the "
            "intervals are too narrow. Check the distance, the position angle and the proper motions' errors. If they "
            "are right, the galaxy may be disturbed."
        )
    implied = fit.get("implied_distance")
    if implied and setup.distance:
        error = np.hypot(np.log(implied["p84"] / implied["p16"]) / 2, _SAMPLE_MISMATCH)
        if abs(np.log(implied["p50"] / setup.distance)) > 2.5 * error:
            found.append(
                f"The two kinds of velocity imply a distance of {implied['p50']:.0f} pc, far from the "
                f"{setup.distance:.0f} pc given. Check the distance, and the unit of the proper motions."
            )
    return found


def _outskirt_warnings(setup: FlexibleSetup, fit: Record) -> list[str]:
    """Warn if much of a cluster's total mass is extrapolated."""
    share = fit["posterior"].get("share_beyond_kinematics")
    is_evolved = chance_evolved(setup.scales.radius, setup.scales.dispersion) > 0.5
    if not share or share["p50"] <= (_LARGE_IF_EVOLVED if is_evolved else _LARGE_SHARE):
        return []
    warning = (
        f"{share['p50']:.0%} of the total mass lies beyond the last kinematic point, where only the light and the "
        "prior set it. Prefer mass_within_half_light, or add dispersions further out."
    )
    if is_evolved:
        warning += (
            " This cluster relaxes quickly, and in simulations of such clusters faint outer stars make the total up "
            "to twice our median."
        )
    return [warning]


def idle_prior_warnings(setup: FlexibleSetup) -> list[str]:
    """A warning for each prior that names no parameter of the model. See `recipe.idle_parameters`."""
    idle = setup.priors.keys() - {each.name for each in setup.parameters}
    cure = "The stars are fitted one by one, and their errors have `velocity_error_scale` and `motion_error_scale`."
    return [f"The prior on {name} has no effect. {cure}" for name in sorted(idle)]


def _star_warnings(setup: FlexibleSetup, fit: Record) -> list[str]:
    """Warn if the errors of single stars, or their binaries, could decide the mass."""
    stars, posterior, found = setup.observations.stars, fit["posterior"], []
    if not stars:
        return []
    scales = {name: levels for name, levels in posterior.items() if name.startswith(_ERROR_SCALES)}
    if fit["error_leverage"] > _LARGE_LEVERAGE:
        fitted = ", ".join(f"{name} = {each['p16']:.2f} to {each['p84']:.2f}" for name, each in scales.items())
        handling = f"The interval allows for a fitted factor on them ({fitted})" if scales else "They were held fixed"
        change = f"about {1 - math.exp(-0.1 * fit['error_leverage']):.0%}"
        effect = "the limits" if "mass_within_half_light" in fit["upper_limits"] else f"the mass by {change}"
        found.append(
            "The stars' errors exceed the dispersion, so the answer rests on the scale of those errors: a change of 5% "
            f"in them would move {effect}. {handling}, but not for one that differs between bright and faint stars."
        )
    for name, each in scales.items():
        if each["p2.5"] > _ODD_ERROR_SCALE or each["p97.5"] < 1 / _ODD_ERROR_SCALE:
            found.append(
                f"The quoted errors are far from the true ones: {name} is {each['p50']:.2g}. Check their column."
            )
    spectra = stars.membership * np.isfinite(stars.velocity[LOS])
    if not spectra.any() and any(isinstance(each, SingleStars) and each.binaries for each in setup.components):
        found.append("`binaries` has no effect, since no star has a velocity along the line of sight.")
    exposed = spectra @ (stars.epochs == 1) > spectra.sum() / 2
    threshold, dispersion = _BINARY_DISPERSIONS[setup.system], posterior.get("sigma_los")
    if exposed and dispersion and dispersion["p16"] < threshold and not any("binary_fraction" in x for x in posterior):
        found.append(
            f"The dispersion may be under {threshold:g} km/s and most stars have one epoch, so unresolved "
            "binaries could give much of it. Add --binaries to allow for them, unless they were removed already."
        )
    return found
