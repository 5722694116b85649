"""`--system dwarf` on mocks that other codes made, and on real galaxies."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from commands import PUBLIC_DATA
from weighing import as_spheres, health, interval, rows_of, score, weigh_all

LINE_OF_SIGHT = {"vx": False, "vy": False}
# For each set of mocks: the column of the truth and its multiple that give `mass_at`, and the column of the mass there.
MASS_AT = {
    "mock-dwarfs": ("half_light_radius [pc]", 1 / 4, "mass_within_quarter [Msun]"),
    "flattened-dwarfs": ("projected_half_light_radius [pc]", 4 / 3, "mass_within_four_thirds [Msun]"),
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


def light_of(kind, row, radius_alone):
    """The positions, or else only the radius that holds half of them."""
    path = PUBLIC_DATA / f"{kind}/{row['name']}-positions.csv"
    if not radius_alone:
        return {"positions": path}
    radius = np.median(np.sqrt(sum(column**2 for column in Table.read(path).itercols())))
    return {"half_light_radius": f"{radius}pc"}


def mocks(kind="mock-dwarfs", change=None, with_motions=False, radius_alone=False, spherical=False):
    truths, many, random = rows_of(f"{kind}/truth.csv"), [], np.random.default_rng(0)
    size, multiple, true_mass = MASS_AT[kind]
    with tempfile.TemporaryDirectory() as folder:
        for row in truths:
            path = PUBLIC_DATA / f"{kind}/{row['name']}-stars.csv"
            if change:
                changed, path = change(Table.read(path), random), Path(folder, path.name)
                changed.write(path)
            options = {"system": "dwarf", "distance": "80kpc", "mass_at": f"{multiple * float(row[size])}pc"}
            options["stars"] = {"file": path} | ({} if with_motions else {"columns": LINE_OF_SIGHT})
            many.append(options | light_of(kind, row, radius_alone) | {"spherical": spherical})
        fits = weigh_all(many)
    columns = {
        "mass_within_half_light": "mass_within_half_light [Msun]",
        "mass_at_radius": true_mass,
        "density_at_150pc": "density_at_150pc [Msun/pc3]",
    }
    true = {name: [row[column] for row in truths] for name, column in columns.items()}
    true["log10_j_0.5deg"] = [10 ** float(row["log10_j"]) for row in truths]
    found = {name: score(fits, name, values) for name, values in true.items()}
    if not spherical:
        found["if spherical"] = {name: score(as_spheres(fits), name, values) for name, values in true.items()}
    return found | health(fits)


def cut_to(count):
    return lambda stars, random: stars[random.permutation(len(stars))[:count]]


def gaia_challenge():
    """The 95% interval and the median, over the truth, and the CPU seconds."""
    paths = sorted(PUBLIC_DATA.glob("gaia-challenge/*.csv"))
    known = [GAIA_CHALLENGE[path.name.partition("-")[0]] for path in paths]
    stars = [{"stars": {"file": path, "columns": LINE_OF_SIGHT}} for path in paths]
    options = {"system": "dwarf", "spherical": True}
    fits = weigh_all(
        [each | options | {"mass_at": f"{scale}pc"} for each, (scale, _) in zip(stars, known, strict=True)]
    )
    return {
        path.stem: [*map(float, interval(fit, "mass_at_radius") / mass), fit.seconds]
        for path, fit, (_, mass) in zip(paths, fits, known, strict=True)
    } | health(fits)


def real():
    """The 95% interval and the median of log10 J within 0.5 degrees, the same for a sphere, and the published value."""
    references = {row["name"]: row for row in rows_of("dwarfs/reference.csv")}

    def sized(name):
        row = references[name]
        return {f"half_light_radius{end}": f"{row[f'half_light_radius{end} [arcmin]']}arcmin" for end in ("", "_error")}

    def table(name, kind):
        return {kind: PUBLIC_DATA / f"dwarfs/{name.lower()}-{kind}.csv"}

    def log_j(fit):
        return np.log10(interval(fit, "log10_j_0.5deg")).tolist()

    published = {
        "file": PUBLIC_DATA / "as-published/koposov2015-apj519209t2_ascii.txt",
        "select": {"Object": {"prefix": "Reti"}},
    }
    systems = {name: table(name, "stars") | table(name, "positions") for name in ("Sculptor", "Carina")}
    systems["Fornax"] = table("Fornax", "stars") | sized("Fornax")
    centre = " ".join(references["Reticulum II"][key] for key in ("ra [deg]", "dec [deg]"))
    systems["Reticulum II"] = {"stars": published, "centre": centre} | sized("Reticulum II")
    common = [{"system": "dwarf", "distance": f"{references[name]['distance [kpc]']}kpc"} for name in systems]
    # Their tables of positions give only radii.
    ellipticities = {row["name"]: row["ellipticity"] for row in rows_of("as-published/lvdb-dwarf_mw.csv")}
    for name, options in systems.items():
        options["ellipticity"] = float(ellipticities[name])
    fits = weigh_all([options | each for options, each in zip(systems.values(), common, strict=True)])
    return {
        name: [*log_j(fit), "if spherical", *log_j(sphere), "published", float(references[name]["log10_j"])]
        for name, fit, sphere in zip(systems, fits, as_spheres(fits), strict=True)
    } | health(fits)


PARTS = {
    "flattened, line of sight": lambda: mocks("flattened-dwarfs"),
    "flattened, with proper motions": lambda: mocks("flattened-dwarfs", with_motions=True),
    "round, line of sight": mocks,
    "round, with proper motions": lambda: mocks(with_motions=True),
    "round, with a half-light radius alone": lambda: mocks(radius_alone=True),
    "round and spherical, with proper motions": lambda: mocks(with_motions=True, spherical=True),
    "round and spherical, with unflagged foreground": lambda: mocks(change=with_foreground, spherical=True),
    "round and spherical, cut to 30 stars": lambda: mocks(change=cut_to(30), spherical=True),
    "round and spherical, cut to 5 stars": lambda: mocks(change=cut_to(5), spherical=True),
    "Gaia Challenge, line of sight": gaia_challenge,
    "real galaxies": real,
}


def measure():
    return {name: part() for name, part in PARTS.items()}
