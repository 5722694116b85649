"""Prints docs/parameters.md from the declarations in the source. `make docs` checks that the page is up to date."""

from collections import defaultdict

from astropy import units

import mpijeans
from mpijeans import components
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.paper.setup import SMOOTHING, every_parameter
from mpijeans.components.halos import HALOS
from mpijeans.components.parameters import Hyperprior, Smoothed, Uniform
from mpijeans.components.populations import DividedLight, Metallicities
from mpijeans.observations.star_parameters import METALLICITY_PARAMETERS, STAR_PARAMETERS
from mpijeans.quantities import PROFILES, QUANTITIES

INTRODUCTION = """# Parameters and quantities

A **parameter** is fitted, and a job file's `priors` can give it another range or fix it. A fit has only those that its
options and its data call for: `point_mass` needs `--point-mass`, for example. A **quantity** or a **profile** is worked
out from the parameters. In a unit, "light" stands for Lsun, or for 1 if the tracer is counted stars.
`docs/write_parameters.py` makes this page from the declarations in the source.

Most default priors are multiples of these rough scales, which are read off the data. Each fit stores its own priors.
A cluster's smoothing is given here for a [mild](flexible.md#mild-and-evolved-clusters) one.

| Scale | Meaning |
|---|---|
| `radius` | The rough projected half-light radius |
| `brightness`, `faintest` | The greatest brightness, and that of the outermost points |
| `dispersion` | A high one: the 90th percentile of the informative bins |
| `mass`, `density` | `dispersion`² `radius` / G, and that over `radius`³ |
| `light_density`, `mass_per_light` | `brightness` / `radius`, and `density` over that |
| `mass_at_1kms` | 4 `radius` (km/s)² / G |"""
OF_EITHER = ("distance", "point_mass", "background", "brightness_error_scale", "dispersion_error_scale")
FROM_THE_DATA = {
    "background": "uniform, 0 to 2 `faintest`, for counts; log-uniform, 0.01 to 2 `faintest`, for magnitudes",
    "brightness_error_scale": "fixed at 1, or with weights log-uniform, 0.01 to 100",
    "dispersion_error_scale": "fixed at 1, or with several tables log-normal, 1 with 0.15 in ln",
    "envelope": "log-uniform over two powers of ten, up to 3% of the brightness at `radius`",
    "mass_to_light_evolution": "normal, 0 +- sqrt(p (1 - p)), for the chance p that the cluster is evolved",
    "distance": "normal, as given",
    "systemic_velocity": "normal, the members' mean +- 30",
    "motion_east": "normal, 0 +- a little over `dispersion`",
    "motion_north": "that of `motion_east`",
    "motion_outlier_share": "log-uniform, 0.001 to 0.2, or to 0.05 if the errors are all alike",
    "motion_central_outlier_share": "that of `motion_outlier_share`",
    "overall_metallicity": "normal, the members' mean +- half their spread",
    "overall_metallicity_spread": "log-normal, the members' spread with 0.3 in ln",
    "motion_crowding_radius": "log-normal, half the stars' median radius with 0.5 in ln",
}


def prior_text(parameter):
    prior = parameter.prior
    if isinstance(prior, Smoothed):
        return "normal, about the trend" if prior.strength == "lambda_halo" else "normal, about the trained trend"
    if isinstance(prior, Uniform) and prior.times:
        return f"{prior} `{prior.times}`"
    if isinstance(prior, Hyperprior):
        return f"inverse gamma, shape {prior.shape:.4g}, scale {prior.scale:.4g} (trained)"
    return f"fixed at {prior:g}" if isinstance(prior, float) else str(prior)


def table(title, last_heading, rows):
    lines = [f"## {title}\n", f"| Name | Unit | Meaning | {last_heading} |", "|---|---|---|---|"]
    unique = {}
    for each, last in rows:
        stem, _, number = each.name.rpartition("_")
        name = f"`{stem}_1`, ..." if number.isdecimal() else f"`{each.name}`"
        unique.setdefault(name, f"| {name} | {each.unit} | {each.label}. {each.meaning} | {last} |")
    return "\n".join(lines + list(unique.values()))


def parameter_table(title, parameters, from_the_data=FROM_THE_DATA):
    rows = [(each, from_the_data.get(each.name) or prior_text(each)) for each in parameters]
    return table(title, "Default prior", rows)


def halo_table(recipe):
    """Every halo's parameters. The last column says which halos have each, and with what prior."""
    declared, halos = {}, defaultdict(lambda: defaultdict(list))
    for name, halo in HALOS.items():
        for each in flexible_parameters(recipe, [halo]):
            declared.setdefault(each.name, each)
            halos[each.name][prior_text(each)].append(f"`{name}`")
    rows = []
    for name, each in declared.items():
        owners = {prior: "All" if len(own) == len(HALOS) else ", ".join(own) for prior, own in halos[name].items()}
        rows.append((each, "; ".join(f"{names}: {prior}" for prior, names in owners.items())))
    return table("Parameters of the halos", "Halos and default prior", rows)


def flexible_parameters(recipe, further=()):
    data = mpijeans.survey(recipe.system, 100 * units.pc, 10 * units.km / units.s, 20, proper_motions=True)
    setup = recipe.setup(data.observations, {})
    parts = further or setup.components
    # A model switches off a term that it does not have, such as a dwarf's envelope, by fixing it at zero.
    return [each for part in parts for each in part.parameters(setup.frame) if each.prior != 0]


def page():
    options = {"point_mass": True, "distance": 1e4, "distance_error": 1e2}
    dwarf = FlexibleRecipe("dwarf", "zhao", HALOS["gnfw"], binaries=True, luminosity=1.0, spherical=False, **options)
    of_cluster = flexible_parameters(FlexibleRecipe("cluster", "spline", **options))
    of_dwarf = flexible_parameters(dwarf)
    of_stars = [each for each in of_dwarf if each.name in {star.name for star in STAR_PARAMETERS}]
    of_either = [each for each in of_cluster if each.name in OF_EITHER]
    listed_apart = {each.name for each in (*of_stars, *of_either, *flexible_parameters(dwarf, [dwarf.halo]))}
    others = [components.Plummer(), components.ConstantAnisotropy(), components.OsipkovMerritt()]
    of_populations = flexible_parameters(dwarf, [DividedLight(2), Metallicities(2, 0.0, 1.0, ())])
    return "\n\n".join(
        [
            INTRODUCTION,
            table(
                "Quantities", "Models", [(each.declaration, ", ".join(each.systems)) for each in QUANTITIES.values()]
            ),
            table("Profiles", "Symbol", [(each, f"${each.symbol}$") for each in PROFILES.values()]),
            parameter_table("Parameters of a cluster", [each for each in of_cluster if each.name not in listed_apart]),
            parameter_table("Parameters of a dwarf", [each for each in of_dwarf if each.name not in listed_apart]),
            halo_table(dwarf),
            parameter_table("Parameters of either model", of_either),
            parameter_table("Parameters of each table of stars, in either model", of_stars),
            parameter_table("Parameters of several populations", [*of_populations, *METALLICITY_PARAMETERS]),
            parameter_table("Parameters of other components", flexible_parameters(dwarf, others)),
            parameter_table("Parameters of the paper's models", every_parameter(), from_the_data={}),
            f"With a penalty there is also `lambda`. {SMOOTHING.meaning} The coefficients `a_1`, ... are in (km/s)².",
        ]
    )


if __name__ == "__main__":
    print(page())
