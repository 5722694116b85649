"""What a mock must share with a user's own system, as a quick fit of that system measures it.

A fit, unlike any average of the table, allows for the foreground, for binaries and for errors that were understated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.data.profiles import Observations
from mpijeans.inference.diagnostics import thinned
from mpijeans.inference.interfaces import Posterior, Record
from mpijeans.observations.observation import Observation
from mpijeans.observations.star_parameters import FOREGROUND_ODDS
from mpijeans.quantities import Prediction

_RADII = 20
_MOST_DRAWS = 200


@dataclass(frozen=True)
class Likeness:
    """One system at its stated distance.

    Attributes
    ----------
    radius
        The projected half-light radius in pc.
    radii
        Projected radii in pc, each of which stands for an equal share of what the velocities tell.
    dispersion
        The root mean square of the line-of-sight dispersion at those radii, in km/s.
    luminosity
        In Lsun, or None if no table of the brightness gives it.
    values
        The parameters of the measurements, such as a background or a factor on the errors.
    populations
        For each population that is mixed among the stars, its projected half-light `radius`, its `share` of the light,
        its mean `metallicity` and its `metallicity_spread`.
    """

    radius: float
    radii: np.ndarray
    dispersion: float
    luminosity: float | None
    values: dict[str, float]
    populations: Sequence[dict[str, float]] = ()


def measure_likeness(posterior: FlexiblePosterior, states: np.ndarray) -> Record:
    """The fields of a Likeness, from draws of a fit at the stated distance, with shape (draws, dimensions)."""
    setup, model = posterior.setup, posterior.predict(thinned(states, _MOST_DRAWS))
    measured = setup.population.radii_of("kinematics")
    nodes = np.geomspace(max(measured.min(), 1e-3 * measured.max()), measured.max(), 2 * _RADII)
    variance = np.median(model.projected(nodes)["sigma2_los"], axis=0)
    radius, information = _information(setup.observations, nodes, variance)
    radii = np.quantile(radius, (np.arange(_RADII) + 0.5) / _RADII, weights=information, method="inverted_cdf")
    radii = np.maximum(radii, nodes[0])
    names = [each.name for part in setup.parts if isinstance(part.component, Observation) for each in part.parameters]
    # Without the odds, a mock draws each star by its membership, and so has as many members as the data.
    names = [name for name in names if not name.startswith(FOREGROUND_ODDS.name)]
    return {
        "radius": float(np.median(model.projected_half_light_radius)),
        "radii": radii,
        "dispersion": fitted_dispersion(posterior, states, radii),
        "luminosity": None if model.luminosity is None else float(np.median(model.luminosity)),
        "values": {name: float(np.median(model.stated_values[name])) for name in names},
        "populations": [_described(each) for each in model.populations],
    }


def _described(population: Prediction) -> dict[str, float]:
    names = ("share", "metallicity", "metallicity_spread")
    draws = {name: getattr(population, name) for name in names} | {"radius": population.projected_half_light_radius}
    return {name: float(np.median(each)) for name, each in draws.items()}


def fitted_dispersion(posterior: Posterior, states: np.ndarray, radii: np.ndarray) -> float:
    """The median of the draws' root mean square line-of-sight dispersion at these radii, in km/s."""
    variance = posterior.profiles(thinned(states, _MOST_DRAWS), radii)["sigma2_los"]
    return float(np.sqrt(np.median(variance.mean(axis=1))))


def _information(observations: Observations, nodes: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The radius of each bin and star, and the precision with which it measures ln(variance).

    `variance` is the system's at the radii `nodes`.
    """
    bins, stars = observations.kinematics, observations.stars
    # A bin that scatters low is given a small error too, which must not gain it weight.
    level = np.minimum(np.interp(bins.radius, nodes, variance), np.maximum(bins.variance, bins.error))
    of_bins = (level / bins.error) ** 2
    if not stars:
        return bins.radius, of_bins
    own = np.interp(stars.radius, nodes, variance)
    signal = np.where(np.isfinite(stars.velocity + stars.noise), own / (own + stars.noise), 0)
    of_stars = stars.membership * np.sum(signal**2, axis=0) / 2
    # The bins that were not published were made from those same stars.
    return np.r_[bins.radius[bins.tabulated], stars.radius], np.r_[of_bins[bins.tabulated], of_stars]
