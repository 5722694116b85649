"""`--system dwarf` on mocks that other codes made, and on real galaxies."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from commands import PUBLIC_DATA
from weighing import health, interval, rows_of, score, weigh_all

LINE_OF_SIGHT = {"vx": False, "vy": False}
COLUMNS = {
    "mass_within_half_light": "mass_within_half_light [Msun]",
    "mass_at_radius": "mass_within_quarter [Msun]",
    "density_at_150pc": "density_at_150pc [Msun/pc3]",
}
# The tracer's scale r* in pc, and the true mass inside it.
GAIA_CHALLENGE = {"cusp": (100, 3.54e6), "core": (250, 1.58e7)}


def with_foreground(stars, random):
    """Three stars in ten are then the Milky Way's: even on the sky, and broad in velocity."""
    field = stars[random.integers(len(stars), size=round(len(stars) * 3 / 7))]
    reach = np.percentile(np.hypot(stars["x [pc]"], stars["y [pc]"]), 95)
    place = reach * np.sqrt(random.random(len(field))) * np.exp(2j * np.pi * random.random(len(field)))
    field["x [pc]"], field["y [pc]"] = place.real, place.imag
    field["v [km/s]"] = random.normal(random.uniform(-50, 50), 60, len(field))
    return vstack([stars, field])


def mocks(change=None, with_motions=False):
    truths, many, random = rows_of("mock-dwarfs/truth.csv"), [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for row in truths:
            path = PUBLIC_DATA / f"mock-dwarfs/{row['name']}-stars.csv"
            if change:
                changed, path = change(Table.read(path), random), Path(folder, path.name)
                changed.write(path)
            options = {
                "system": "dwarf",
                "distance": "80kpc",
                "mass_at": f"{float(row['half_light_radius [pc]']) / 4}pc",
            }
            options["stars"] = {"file": path} | ({} if with_motions else {"columns": LINE_OF_SIGHT})
            many.append(options | {"positions": PUBLIC_DATA / f"mock-dwarfs/{row['name']}-positions.csv"})
        fits = weigh_all(many)
    found = {name: score(fits, name, [row[column] for row in truths]) for name, column in COLUMNS.items()}
    found["J within 0.5 degrees"] = score(fits, "log10_j_0.5deg", [10 ** float(row["log10_j"]) for row in truths])
    return found | health(fits)


def gaia_challenge():
    """The 95% interval and the median, over the truth, and the CPU seconds."""
    paths = sorted(PUBLIC_DATA.glob("gaia-challenge/*.csv"))
    known = [GAIA_CHALLENGE[path.name.partition("-")[0]] for path in paths]
    stars = [{"stars": {"file": path, "columns": LINE_OF_SIGHT}} for path in paths]
    fits = weigh_all(
        [each | {"system": "dwarf", "mass_at": f"{scale}pc"} for each, (scale, _) in zip(stars, known, strict=True)]
    )
    return {
        path.stem: [*map(float, interval(fit, "mass_at_radius") / mass), fit.seconds]
        for path, fit, (_, mass) in zip(paths, fits, known, strict=True)
    } | health(fits)


def real():
    """The 95% interval and the median of log10 J within 0.5 degrees, and the published value."""
    references = {row["name"]: row for row in rows_of("dwarfs/reference.csv")}

    def sized(name):
        row = references[name]
        return {f"half_light_radius{end}": f"{row[f'half_light_radius{end} [arcmin]']}arcmin" for end in ("", "_error")}

    def table(name, kind):
        return {kind: PUBLIC_DATA / f"dwarfs/{name.lower()}-{kind}.csv"}

    published = {
        "file": PUBLIC_DATA / "as-published/koposov2015-apj519209t2_ascii.txt",
        "select": {"Object": {"prefix": "Reti"}},
    }
    systems = {name: table(name, "stars") | table(name, "positions") for name in ("Sculptor", "Carina")}
    systems["Fornax"] = table("Fornax", "stars") | sized("Fornax")
    centre = " ".join(references["Reticulum II"][key] for key in ("ra [deg]", "dec [deg]"))
    systems["Reticulum II"] = {"stars": published, "centre": centre} | sized("Reticulum II")
    common = [{"system": "dwarf", "distance": f"{references[name]['distance [kpc]']}kpc"} for name in systems]
    fits = weigh_all([options | each for options, each in zip(systems.values(), common, strict=True)])
    return {
        name: [*map(float, np.log10(interval(fit, "log10_j_0.5deg"))), "published", float(references[name]["log10_j"])]
        for name, fit in zip(systems, fits, strict=True)
    } | health(fits)


PARTS = {
    "mocks, line of sight": mocks,
    "mocks, with proper motions": lambda: mocks(with_motions=True),
    "mocks, with unflagged foreground": lambda: mocks(with_foreground),
    "mocks, cut to 30 stars": lambda: mocks(lambda stars, random: stars[random.permutation(len(stars))[:30]]),
    "mocks, cut to 5 stars": lambda: mocks(lambda stars, random: stars[random.permutation(len(stars))[:5]]),
    "Gaia Challenge, line of sight": gaia_challenge,
    "real galaxies": real,
}


def measure():
    return {name: part() for name, part in PARTS.items()}
