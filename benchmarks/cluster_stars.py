"""`--system cluster` on unedited tables of stars, against the same clusters' binned line-of-sight data."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table
from cluster_masses import real_options
from commands import PUBLIC_DATA
from weighing import health, interval, rows_of, score, weigh_all

import mpijeans

MASS = "mass_within_half_light"
# The centres are those of Baumgardt's tables.
SPECTRA = {"NGC 104": "6.023792 -72.081306", "NGC 6752": "287.717102 -59.984554"}


def compared(sources):
    """For each cluster, the 95% interval and the median of its mass from the stars, over the median from the bins."""
    clusters = {row["name"]: row for row in rows_of("milky-way/clusters.csv")}
    binned = [real_options(clusters[name], False) for name in sources]
    single = []
    for options, own in zip(binned, sources.values(), strict=True):
        options |= {key: own[key] for key in own.keys() & {"distance"}}
        single.append({key: value for key, value in options.items() if key != "dispersion"} | own)
    fits = weigh_all(single + binned)
    stars, bins = fits[: len(single)], fits[len(single) :]
    found = {}
    for name, fit, reference in zip(sources, stars, bins, strict=True):
        kind = "motion" if "motion_error_scale" in fit.posterior else "velocity"
        errors = [fit.posterior[f"{kind}_{each}"]["p50"] for each in ("error_scale", "outlier_share")]
        ratios = interval(fit, MASS) / reference.posterior[MASS]["p50"]
        found[name] = [*map(float, ratios), "errors' factor and outliers", *errors, "seconds", fit.seconds]
    return found | {"median ratio": float(np.median([each[1] for each in found.values()]))} | health(stars)


def gaia():
    sources = {}
    for row in rows_of("gaia-clusters/clusters.csv"):
        place = {"centre": f"{row['ra']} {row['dec']}", "distance": f"{row['distance [kpc]']}kpc"}
        sources[row["name"]] = place | {"stars": PUBLIC_DATA / "gaia-clusters" / row["stars"]}
    return compared(sources)


def spectra():
    file = PUBLIC_DATA / "as-published/baumgardt-stars-excerpt.txt"
    tables = {name: {"file": file, "select": {"Cluster": name}} for name in SPECTRA}
    return compared({name: {"stars": tables[name], "centre": centre} for name, centre in SPECTRA.items()})


def few_stars(count, samples=20):
    """Random members of Baumgardt's NGC 6752, against the mass from all of them."""
    (row,) = (row for row in rows_of("milky-way/clusters.csv") if row["name"] == "NGC 6752")
    options = {key: value for key, value in real_options(row, False).items() if key != "dispersion"}
    table = {"file": PUBLIC_DATA / "as-published/baumgardt-stars-excerpt.txt", "select": {"Cluster": row["name"]}}
    whole = {"stars": table, "centre": SPECTRA[row["name"]]}
    stars = mpijeans.read_data(**whole, distance=options["distance"]).observations.stars
    random, many = np.random.default_rng(0), [options | whole]
    with tempfile.TemporaryDirectory() as folder:
        for sample in range(samples):
            some = stars.take(random.choice(len(stars.radius), count, False, stars.membership / stars.membership.sum()))
            columns = {"R [pc]": some.radius, "v [km/s]": some.velocity[0], "error [km/s]": np.sqrt(some.noise[0])}
            Table(columns).write(path := Path(folder, f"{sample}.csv"))
            many.append(options | {"stars": path})
        reference, *fits = weigh_all(many)
    limits = sum(MASS in fit.upper_limits for fit in fits)
    return {MASS: score(fits, MASS, [reference.posterior[MASS]["p50"]] * samples), "upper limits": limits} | health(
        fits
    )


PARTS = {
    "Gaia's proper motions": gaia,
    "Baumgardt's velocities": spectra,
    "20 of those": lambda: few_stars(20),
    "5 of those": lambda: few_stars(5),
}


def measure():
    return {name: part() for name, part in PARTS.items()}
