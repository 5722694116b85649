"""`--system cluster` on unedited catalogues of single stars, against the same clusters' binned line-of-sight data."""

import numpy as np
from cluster_masses import real_options
from commands import PUBLIC_DATA
from weighing import health, interval, rows_of, weigh_all

MASS = "mass_within_half_light"
# The centres are those of Baumgardt's tables.
SPECTRA = {"NGC 104": "6.023792 -72.081306", "NGC 6752": "287.717102 -59.984554"}


def compared(catalogues):
    """For each cluster, the 95% interval and the median of its mass from the stars, over the median from the bins."""
    clusters = {row["name"]: row for row in rows_of("milky-way/clusters.csv")}
    binned = [real_options(clusters[name], False) for name in catalogues]
    single = []
    for options, own in zip(binned, catalogues.values(), strict=True):
        options |= {key: own[key] for key in own.keys() & {"distance"}}
        single.append({key: value for key, value in options.items() if key != "dispersion"} | own)
    fits = weigh_all(single + binned)
    stars, bins = fits[: len(single)], fits[len(single) :]
    found = {}
    for name, fit, reference in zip(catalogues, stars, bins, strict=True):
        kind = "motion" if "motion_error_scale" in fit.posterior else "velocity"
        errors = [fit.posterior[f"{kind}_{each}"]["p50"] for each in ("error_scale", "outlier_share")]
        ratios = interval(fit, MASS) / reference.posterior[MASS]["p50"]
        found[name] = [*map(float, ratios), "errors' factor and outliers", *errors, "seconds", fit.seconds]
    return found | {"median ratio": float(np.median([each[1] for each in found.values()]))} | health(stars)


def gaia():
    catalogues = {}
    for row in rows_of("gaia-clusters/clusters.csv"):
        place = {"centre": f"{row['ra']} {row['dec']}", "distance": f"{row['distance [kpc]']}kpc"}
        catalogues[row["name"]] = place | {"stars": PUBLIC_DATA / "gaia-clusters" / row["stars"]}
    return compared(catalogues)


def spectra():
    file = PUBLIC_DATA / "as-published/baumgardt-stars-excerpt.txt"
    tables = {name: {"file": file, "select": {"Cluster": name}} for name in SPECTRA}
    return compared({name: {"stars": tables[name], "centre": centre} for name, centre in SPECTRA.items()})


PARTS = {"Gaia's proper motions": gaia, "Baumgardt's velocities": spectra}


def measure():
    return {name: part() for name, part in PARTS.items()}
