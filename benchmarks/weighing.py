"""Fits many systems of known mass with the defaults of `mpijeans.fit`, and scores the results."""

import collections
import csv
import multiprocessing
import os
import re
import tempfile
import time
from dataclasses import dataclass, replace

import numpy as np
from commands import PUBLIC_DATA

import mpijeans


@dataclass(frozen=True)
class Weighed:
    posterior: dict
    converged: bool
    warnings: list
    seconds: float
    implied_distance: dict | None
    upper_limits: list
    if_spherical: dict | None
    core_odds: dict | None
    populations_called_for: bool | None


def rows_of(name):
    with (PUBLIC_DATA / name).open() as file:
        return list(csv.DictReader(file))


def weigh(options):
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        results = mpijeans.fit(**options, out=folder, serial=True)
        fit = next(iter(results.fits.values()))
        warnings = [*fit["warnings"], *fit.data["inspection"].get("headline_warnings", []), *results.warnings]
        seconds = time.process_time() - start
        others = (fit[key] for key in ("implied_distance", "upper_limits", "if_spherical", "core_odds"))
        called_for = fit["populations"] and fit["populations"]["called_for"]
        return Weighed(fit["posterior"], fit["converged"], warnings, seconds, *others, called_for)


def as_spheres(fits):
    return [replace(fit, posterior=fit.if_spherical) for fit in fits]


def weigh_all(many):
    with multiprocessing.Pool(int(os.environ.get("MPIJEANS_BENCHMARK_PROCESSES", os.cpu_count()))) as pool:
        return pool.map(weigh, many, chunksize=1)


def interval(fit, name):
    levels = np.array([fit.posterior[name][level] for level in ("p2.5", "p50", "p97.5")])
    return 10**levels if name.startswith("log10_") else levels


def score(fits, name, truths):
    """The median of estimate over truth, the rms of its log, the coverage and the half-width of the 95% interval."""
    low, median, high = np.log([interval(fit, name) for fit in fits]).T - np.log(np.array(truths, float))
    return [
        *("ratio", float(np.exp(np.median(median))), "rms", float(np.sqrt(np.mean(median**2)))),
        *(
            "covered",
            f"{np.sum((low <= 0) & (high >= 0))} of {len(fits)}",
            "half-width",
            float(np.median(high - low) / 2),
        ),
    ]


def kind_of(warning):
    """Its first words, without their numbers."""
    return re.sub(r"[\d.]+%?", "N", re.split("[:,.] ", warning)[0])[:60] + " "


def health(fits):
    kinds = (kind_of(text) for fit in fits for text in fit.warnings)
    return {
        "converged": f"{sum(fit.converged for fit in fits)} of {len(fits)}",
        "CPU seconds, median and most": [float(f([fit.seconds for fit in fits])) for f in (np.median, np.max)],
        "warnings": dict(collections.Counter(kinds)),
    }
