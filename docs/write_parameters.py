"""Prints docs/parameters.md from the declarations in the source. `make docs` checks that the page is up to date."""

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

This page is made from the declarations in the source. A **parameter** is fitted, and a job file's `priors` can give it
another range or fix it. A **quantity** or a **profile** is worked out from the parameters. In a unit, "light"
stands for Lsun, or for 1 if the tracer is counted stars.

Most default priors are multiples of these rough scales, which are read off the data. Each fit stores its own priors.
A cluster's smoothing is given here for a mild one.

| Scale | Meaning |
|---|---|
| `radius` | The projected half-light radius |
| `brightness`, `faintest` | The greatest brightness, and that of the outermost points |
| `dispersion` | A high one: the 90th percentile of the informative bins |
| `mass`, `density` | `dispersion`² `radius` / G, and that over `radius`³ |
| `light_density`, `mass_per_light` | `brightness` / `radius`, and `density` over that |
| `mass_at_1kms` | 4 `radius` (km/s)² / G |"""
FROM_THE_DATA = {
    "envelope": "log-uniform over two powers of ten, up to 3% of the brightness at `radius`",
    "mass_to_light_evolution": "normal, 0 +- sqrt(p (1 - p)), for the chance p that the cluster is evolved",
    "distance": "normal, as given",
    "systemic_velocity": "normal, the members' mean +- 30",
    "motion_east": "normal, 0 +- a little over `dispersion`",
    "motion_north": "the same",
    "motion_outlier_share": "log-uniform, 0.001 to 0.2, or to 0.05 if the errors are all alike",
    "motion_central_outlier_share": "the same",
    "overall_metallicity": "normal, the members' mean +- half their spread",
    "overall_metallicity_spread": "log-normal, the members' spread with 0.3 in ln",
    "motion_crowding_radius": "log-normal, half the stars' median radius with 0.5 in ln",
}


def prior_text(parameter):
    prior = parameter.prior
    if parameter.name in FROM_THE_DATA:
        return FROM_THE_DATA[parameter.name]
    if isinstance(prior, Smoothed):
        return "normal, about the trend" if prior.strength == "lambda_halo" else "normal, about the trained trend"
    if isinstance(prior, Uniform) and prior.times:
        return f"{prior} `{prior.times}`"
    if isinstance(prior, Hyperprior):
        return f"{prior} (trained)"
    return f"fixed at {prior:g}" if isinstance(prior, float) else str(prior)


def table(title, last_heading, rows):
    lines = [f"## {title}\n", f"| Name | Unit | Meaning | {last_heading} |", "|---|---|---|---|"]
    unique = {}
    for each, last in rows:
        stem, _, number = each.name.rpartition("_")
        name = f"`{stem}_1`, ..." if number.isdecimal() else f"`{each.name}`"
        unique.setdefault(name, f"| {name} | {each.unit} | {each.label}. {each.meaning} | {last} |")
    return "\n".join(lines + list(unique.values()))


def parameter_table(title, parameters):
    return table(title, "Default prior", [(each, prior_text(each)) for each in parameters])


def flexible_parameters(recipe, further=()):
    data = mpijeans.survey(recipe.system, 100 * units.pc, 10 * units.km / units.s, 20, proper_motions=True)
    setup = recipe.setup(data.observations, {})
    parts = further or setup.components
    return [each for part in parts for each in part.parameters(setup.frame)]


def page():
    options = {"point_mass": True, "distance": 1e4, "distance_error": 1e2}
    dwarf = FlexibleRecipe("dwarf", "zhao", HALOS["gnfw"], binaries=True, luminosity=1.0, spherical=False, **options)
    of_dwarf = flexible_parameters(dwarf)
    of_stars = [each for each in of_dwarf if each.name in {star.name for star in STAR_PARAMETERS}]
    others = [components.Plummer(), components.ConstantAnisotropy(), components.OsipkovMerritt()]
    of_populations = flexible_parameters(dwarf, [DividedLight(2), Metallicities(2, 0.0, 1.0, ())])
    of_halos = [
        parameter_table(f"Parameters of the `{name}` halo", own)
        for name, halo in HALOS.items()
        if (own := [each for each in flexible_parameters(dwarf, [halo]) if each not in of_dwarf])
    ]
    return "\n\n".join(
        [
            INTRODUCTION,
            table(
                "Quantities", "Models", [(each.declaration, ", ".join(each.systems)) for each in QUANTITIES.values()]
            ),
            table("Profiles", "Symbol", [(each, f"${each.symbol}$") for each in PROFILES.values()]),
            parameter_table(
                "Parameters of a cluster", flexible_parameters(FlexibleRecipe("cluster", "spline", **options))
            ),
            parameter_table("Parameters of a dwarf", [each for each in of_dwarf if each not in of_stars]),
            *of_halos,
            parameter_table("Parameters of each table of stars, in either model", of_stars),
            parameter_table("Parameters of several populations", [*of_populations, *METALLICITY_PARAMETERS]),
            parameter_table("Parameters of other components", flexible_parameters(dwarf, others)),
            parameter_table("Parameters of the paper's models", every_parameter()),
            f"With a penalty there is also `lambda`. {SMOOTHING.meaning} The coefficients `a_1`, ... are in (km/s)².",
        ]
    )


if __name__ == "__main__":
    print(page())
