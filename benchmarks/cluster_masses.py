"""`--system cluster` on multimass mocks and Monte Carlo models from other codes, and on the Milky Way's clusters."""

import numpy as np
from commands import PUBLIC_DATA
from weighing import health, rows_of, score, weigh_all


def _files(with_motions):
    kinds = ["brightness", "dispersion", "proper_motion"] if with_motions else ["brightness", "dispersion"]
    return {kind: kind.replace("_", "-") for kind in kinds}


def mock_options(name, with_motions, folder="mock-clusters"):
    tables = {kind: PUBLIC_DATA / f"{folder}/{name}-{stem}.csv" for kind, stem in _files(with_motions).items()}
    return tables | {"system": "cluster", "distance": "6kpc", "extinction": 0.0}


def real_options(row, with_motions):
    select = {"name": row["name"]}
    found = {
        kind: {"file": PUBLIC_DATA / f"milky-way/{stem}.csv", "select": select}
        for kind, stem in _files(with_motions).items()
    }
    found |= {"system": "cluster", "distance": f"{row['distance [kpc]']}kpc", "extinction": float(row["extinction"])}
    return found | ({"distance_error": f"{row['distance_error [kpc]']}kpc"} if with_motions else {})


def scored(fits, references, prefix=""):
    columns = {"total_mass": "mass [Msun]", "half_mass_radius": "half_mass_radius [pc]"}
    scores = {name: score(fits, name, [row[prefix + column] for row in references]) for name, column in columns.items()}
    return scores | health(fits)


def distances(fits, stated):
    logs = np.log([fit.implied_distance["p50"] for fit in fits]) - np.log(stated)
    return {"implied over stated distance, and scatter": [float(np.exp(np.median(logs))), float(logs.std())]}


def mocks(with_motions):
    truths = rows_of("mock-clusters/truth.csv")
    fits = weigh_all([mock_options(row["name"], with_motions) for row in truths])
    return scored(fits, truths) | (distances(fits, 6000) if with_motions else {})


def evolved():
    truths = rows_of("evolved-clusters/truth.csv")
    fits = weigh_all([mock_options(row["name"], False, "evolved-clusters") for row in truths])
    # These models come with no half-mass radius.
    return {"total_mass": score(fits, "total_mass", [row["mass [Msun]"] for row in truths])} | health(fits)


def real(with_motions):
    listed = rows_of(f"milky-way/clusters{('-with-motions' if with_motions else '')}.csv")
    references = {row["name"]: row for row in rows_of("milky-way/reference.csv")}
    fits = weigh_all([real_options(row, with_motions) for row in listed])
    found = scored(fits, [references[row["name"]] for row in listed], "gcfit_" if with_motions else "nbody_")
    return found | (distances(fits, [1e3 * float(row["distance [kpc]"]) for row in listed]) if with_motions else {})


def false_point_masses():
    truths = rows_of("mock-clusters/truth.csv")
    fits = weigh_all([mock_options(row["name"], True) | {"point_mass": True} for row in truths])
    limits = [
        fit.posterior["point_mass"].get("upper_limit", np.nan) / fit.posterior["total_mass"]["p50"] for fit in fits
    ]
    return {
        "claimed": f"{np.isnan(limits).sum()} of {len(fits)}",
        "median limit over mass": float(np.nanmedian(limits)),
    }


PARTS = {
    "evolved clusters, line of sight": evolved,
    "mocks, line of sight": lambda: mocks(False),
    "mocks, with proper motions": lambda: mocks(True),
    "Milky Way, line of sight, against N-body fits": lambda: real(False),
    "Milky Way, with proper motions, against GCfit": lambda: real(True),
    "mocks, with a point mass that they lack": false_point_masses,
}


def measure():
    return {name: part() for name, part in PARTS.items()}
