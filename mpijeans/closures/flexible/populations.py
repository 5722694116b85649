"""What a finished fit says of the populations that are mixed among a dwarf's stars."""

import numpy as np

from mpijeans.closures.flexible.prediction import FlexiblePrediction
from mpijeans.inference.diagnostics import bands, goodness_fault, tests_of_fit
from mpijeans.inference.interfaces import Record
from mpijeans.observations.metallicity_checks import MetallicityChecks
from mpijeans.observations.star_checks import StarChecks
from mpijeans.observations.star_likelihood import FIRST_POPULATION, MEMBER

_PROFILES = ("brightness", "sigma2_los", "sigma2_pm_radial", "sigma2_pm_tangential", "kurtosis_los", "beta", "light")


def population_results(checks: StarChecks, chances: list[np.ndarray], tested: FlexiblePrediction) -> Record:
    """A stored fit's `populations`, but for their bands. docs/results.md lists the keys.

    `chances` holds the `member_chances` of each table of the `checks`. The first draw of `tested` is the best model.
    """
    values = tested.stated_values
    of_stars, lights, kinematics = [], [], []
    for index, population in enumerate(tested.populations):
        # A star is taken to be as likely an outlier in one population as in another.
        own = [each[:FIRST_POPULATION] * each[FIRST_POPULATION + index] / (each[MEMBER] + 1e-300) for each in chances]
        of_population = StarChecks(checks.tables, own, population.projected, values)
        of_stars.append(of_population.membership)
        lights.append(of_population.profiles["brightness"])
        # The model itself shares out the stars, so these bins can show it but cannot test it.
        kinematics.append(tests_of_fit([of_population.variances()], parameters=0))
    means = np.array([population.metallicity for population in tested.populations])
    spreads = np.array([population.metallicity_spread for population in tested.populations])
    metallicities = MetallicityChecks(checks, lights, means, spreads, values)
    return metallicities.relation() | {
        "count": len(tested.populations),
        "chances": np.array(of_stars),
        "metallicity": metallicities.metallicity,
        "kinematics": kinematics,
        "gradient": tests_of_fit([metallicities.gradient()]),
        "histogram": metallicities.histogram(),
    }


def population_bands(model: FlexiblePrediction, radii: np.ndarray) -> list[Record]:
    """The bands of each population's light, moments and orbits, in the sphere that was fitted."""
    found = []
    for population in model.populations:
        curves = population.projected(radii) | population.orbits(radii) | {"light": population.light(radii)}
        found.append(bands({name: curves[name] for name in _PROFILES}))
    return found


def population_warnings(fit: Record) -> list[str]:
    """What a reader must know before quoting the populations of the stored record `fit`."""
    if not (populations := fit["populations"]):
        return []
    if not populations["called_for"]:
        return [
            "The data do not call for a second population: the members' metallicities are not related to their radii "
            f"or speeds (p = {populations['p_value']:.2g}). Do not quote the populations' own numbers, or the slope "
            "between them. Fit one population."
        ]
    if sign := goodness_fault(populations["gradient"]):
        return [
            f"Poor fit to the mean metallicity against radius: {sign}. These populations only approximate the galaxy's "
            "gradient, and the intervals leave that out. Look at the residuals."
        ]
    return []
