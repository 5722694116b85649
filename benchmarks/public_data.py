"""`mpijeans fit`, with default settings, on real clusters, a dwarf galaxy and the Gaia Challenge mocks."""

import tempfile
from pathlib import Path

from commands import M55, PUBLIC_DATA, cluster_options, run

from mpijeans.stages.starter import standard_job

# The tracer's scale r* in pc, and the true mass inside it.
GAIA_CHALLENGE = {"cusp": (100, 3.54e6), "core": (250, 1.58e7)}


def masses(results, quantity, unit):
    """The 2.5th, 50th and 97.5th percentiles, in units of the published or true value."""
    return {
        name: [fit["posterior"][quantity][level] / unit for level in ("p2.5", "p50", "p97.5")]
        + ["converged" if fit["converged"] else "UNCONVERGED"]
        + [warning.partition(":")[0] for warning in fit["warnings"] if warning.startswith("Poor")]
        for name, fit in results.fits.items()
    }


def measure():
    sculptor = [f"--{kind}={PUBLIC_DATA}/dwarfs/sculptor-{kind}.csv" for kind in ("stars", "positions")]
    systems = {
        "M55": (M55, "stellar_mass", 1.87e5),
        "M55, proper motions": (
            [*M55, f"--proper-motion={PUBLIC_DATA}/clusters/m55-proper-motion.csv"],
            "stellar_mass",
            1.87e5,
        ),
        "47 Tuc": (cluster_options("47tuc", "4.43kpc", 0.12), "stellar_mass", 7.61e5),
        "Sculptor": (
            [*sculptor, "--distance=86kpc", "--tracer=plummer", "--halo=nfw"],
            "mass_within_half_light",
            1.8e7,
        ),
    }
    found = {name: masses(run("fit", *options)[0], *known) for name, (options, *known) in systems.items()}
    for path in sorted(PUBLIC_DATA.glob("gaia-challenge/*.csv")):
        scale, truth = GAIA_CHALLENGE[path.name.partition("-")[0]]
        for name, stars in (("3 velocities", path), ("line of sight", {"file": path, "columns": {"vx": False}})):
            with tempfile.TemporaryDirectory() as folder:
                job = Path(folder, "job.toml")
                job.write_text(standard_job({"stars": stars}, "plummer", "gnfw", f"{scale}pc", None, 0).text)
                found[f"{path.stem}, {name}"] = masses(run("run", job)[0], "mass_at_radius", truth)
    return found
