"""Each free halo on round mocks that other codes made, fitted as one population from the line of sight alone."""

import functools

import numpy as np
from commands import PUBLIC_DATA
from dwarf_masses import LINE_OF_SIGHT
from weighing import health, rows_of, score, weigh_all

HALOS = ("gnfw", "zhao", "einasto", "corenfw", "spline")
# The Gaia Challenge's inner slope, and its tracer's scale in pc. The halo's scale is 1 kpc.
GAIA_CHALLENGE = {"cusp": (1, 100), "core": (0, 250)}
# This is GravSphere2's error in the slope, in percent, from 1000 velocities (arXiv 2509.24103).
PUBLISHED_ERRORS = {"cusp": 12, "core": 25}
PLUMMER_HALF_LIGHT = (2 ** (2 / 3) - 1) ** -0.5  # in three dimensions, over the scale


def weigh_mocks(kind, halo, columns, populations=1):
    """The truths and the fits of one set of mocks. `mass_at` is a quarter of the true half-light radius."""
    truths, many = rows_of(f"{kind}/truth.csv"), []
    for row in truths:
        stem = f"{kind}/{row['name']}"
        options = {"system": "dwarf", "halo": halo, "spherical": True, "distance": "80kpc", "populations": populations}
        options["stars"] = {"file": PUBLIC_DATA / f"{stem}-stars.csv", "columns": columns}
        options["positions"] = PUBLIC_DATA / f"{stem}-positions.csv"
        many.append(options | {"mass_at": f"{float(row['half_light_radius [pc]']) / 4}pc"})
    return truths, weigh_all(many)


def masses(truths, fits):
    """The scores of the half-light mass, and of the inner mass of all the mocks, of the cores and of the cusps."""
    half_light = [row["mass_within_half_light [Msun]"] for row in truths]
    found = {"half-light mass": score(fits, "mass_within_half_light", half_light)}
    for label, slopes in {"all": (0, 2), "cores": (0, 0), "cusps": (1, 2)}.items():
        kept = [index for index, row in enumerate(truths) if slopes[0] <= float(row["inner_slope"]) <= slopes[1]]
        inner = [truths[index]["mass_within_quarter [Msun]"] for index in kept]
        found[f"inner mass, {label}"] = score([fits[index] for index in kept], "mass_at_radius", inner)
    return found | health(fits)


def mock_dwarfs(halo):
    return masses(*weigh_mocks("mock-dwarfs", halo, LINE_OF_SIGHT))


def as_one_population(halo):
    return masses(*weigh_mocks("two-populations", halo, {}))


def gaia_challenge(halo):
    """The slope at the half-light radius. Its error, and the half-widths of its intervals, are in percent."""
    paths = sorted(PUBLIC_DATA.glob("gaia-challenge/*.csv"))
    options = {"system": "dwarf", "halo": halo, "spherical": True}
    fits = weigh_all([options | {"stars": {"file": path, "columns": LINE_OF_SIGHT}} for path in paths])
    found = {}
    for path, fit in zip(paths, fits, strict=True):
        kind = path.name.partition("-")[0]
        inner_slope, scale = GAIA_CHALLENGE[kind]
        x = PLUMMER_HALF_LIGHT * scale / 1000
        truth = -(inner_slope + 3 * x) / (1 + x)
        levels = fit.posterior["density_slope_at_half_light"]
        narrow, wide = (
            float(np.ptp([levels[end] for end in ends])) / 2 for ends in (("p16", "p84"), ("p2.5", "p97.5"))
        )
        found[path.stem] = [
            *("truth", truth, "median", float(levels["p50"]), "error", 100 * float(levels["p50"] / truth - 1)),
            *("68%", 100 * narrow / -truth, "95%", 100 * wide / -truth),
        ]
    return found | {"GravSphere2, from 1000 velocities": PUBLISHED_ERRORS} | health(fits)


_TRIALS = {"mock-dwarfs": mock_dwarfs, "two-populations as one": as_one_population, "Gaia Challenge": gaia_challenge}
PARTS = {f"{name}, {halo}": functools.partial(trial, halo) for name, trial in _TRIALS.items() for halo in HALOS}


def measure():
    return {name: part() for name, part in PARTS.items()}
