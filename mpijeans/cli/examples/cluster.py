"""The example of a star cluster: one with mass segregation and dark remnants, and the binned profiles of it."""

from dataclasses import replace

import numpy as np

from mpijeans.cli.examples.tables import as_csv, cells, truth_columns
from mpijeans.data.units import SPEED_OF_ONE_MAS_A_YEAR
from mpijeans.mocks.anisotropy import osipkov_merritt
from mpijeans.mocks.clusters import mild_cluster
from mpijeans.mocks.system import OBSERVABLE, KnownPrediction

# cluster.toml states these two.
_DISTANCE = 5000.0  # pc
_EXTINCTION = 0.1  # mag

_MASS = 2e5  # Msun
_MASS_TO_LIGHT = 2.0
_RADIUS = 4.0  # pc, the projected half-light radius
_STARS_IN_A_BIN = {"spectra": 100, "motions": 400}
_QUANTITIES = ("total_mass", "mass_within_half_light", "half_mass_radius", "mass_to_light", "half_light_radius")

_ARCSEC_PER_PC = 206_265 / _DISTANCE
_MAS_YR_PER_KM_S = 1 / (SPEED_OF_ONE_MAS_A_YEAR * _DISTANCE)
_ONE_LSUN_PER_PC2 = 26.40  # in mag/arcsec^2, in the V band


def cluster_tables(random: np.random.Generator) -> dict[str, str]:
    """The text of each table, by the name of its file."""
    cluster = mild_cluster(random)
    cluster = cluster.rescaled(_RADIUS / cluster.projected_half_light_radius, _MASS)
    cluster = replace(cluster, light=cluster.light * _MASS / _MASS_TO_LIGHT / cluster.total_light)
    # The orbits are isotropic at the centre, and mildly radial in the outskirts.
    anisotropy = osipkov_merritt(0.3, 2 * _RADIUS)
    reach = min(6 * _RADIUS, OBSERVABLE * cluster.edge)

    rings = np.geomspace(_RADIUS / 20, reach, 30)
    error = np.linspace(0.04, 0.1, len(rings))
    magnitudes = _ONE_LSUN_PER_PC2 + _EXTINCTION - 2.5 * np.log10(cluster.surface_density(rings))
    brightness = {
        "R [arcsec]": cells(rings * _ARCSEC_PER_PC, 1),
        "mu [mag/arcsec2]": cells(random.normal(magnitudes, error), 2),
        "error [mag]": cells(error, 2),
    }

    bins = np.geomspace(_RADIUS / 6, 0.8 * reach, 10)
    variances = cluster.variances(anisotropy, bins)
    radii = {"R [arcsec]": cells(bins * _ARCSEC_PER_PC, 1)}
    sigma, error = _measured(variances["sigma2_los"], _STARS_IN_A_BIN["spectra"], random)
    dispersion = radii | {"sigma [km/s]": cells(sigma, 2), "error [km/s]": cells(error, 2)}
    motions = dict(radii)
    for letter, direction in (("R", "radial"), ("T", "tangential")):
        sigma, error = _measured(variances[f"sigma2_pm_{direction}"], _STARS_IN_A_BIN["motions"], random)
        motions[f"sigma_{letter} [mas/yr]"] = cells(sigma * _MAS_YR_PER_KM_S, 4)
        motions[f"error_{letter} [mas/yr]"] = cells(error * _MAS_YR_PER_KM_S, 4)

    truth = KnownPrediction(cluster, luminous=True, stellar_mass=_MASS)
    truth.system = "cluster"
    return {
        "brightness.csv": as_csv(brightness),
        "dispersion.csv": as_csv(dispersion),
        "proper-motion.csv": as_csv(motions),
        "truth.csv": as_csv(truth_columns(truth, _QUANTITIES)),
    }


def _measured(variance: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The dispersion of `count` stars in each bin, and the error that an observer would quote for it."""
    sigma = random.normal(0, np.sqrt(variance), (count, len(variance))).std(axis=0, ddof=1)
    return sigma, sigma / np.sqrt(2 * count)
