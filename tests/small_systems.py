"""Small catalogues of Plummer spheres."""

import csv

import numpy as np

RADII = np.geomspace(0.5, 20, 8)
SHARED = {"brightness": "brightness.csv", "dispersion": "dispersion.csv"}
CLUSTER = {"system": "cluster", "tracer": "plummer", **SHARED}
CLUSTER_FLAGS = [f"--{key}={value}" for key, value in CLUSTER.items()]


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def write_shared_tables(folder, dispersions):
    """Write brightness.csv and dispersion.csv. `dispersions` gives the central dispersion of each system, in km/s."""
    base = 1 + (RADII / 5) ** 2
    light = [["name", "R [pc]", "I [Lsun/pc2]", "error [Lsun/pc2]"]]
    motion = [["name", "R [pc]", "sigma [km/s]", "error [km/s]"]]
    for name, central in dispersions.items():
        light += [[name, r, value, value / 20] for r, value in zip(RADII, 1000 / base**2, strict=True)]
        motion += [[name, r, value, value / 20] for r, value in zip(RADII, central / base**0.25, strict=True)]
    write_csv(folder / "brightness.csv", light)
    write_csv(folder / "dispersion.csv", motion)


def write_names(folder, names):
    return write_csv(folder / "systems.csv", [["name"], *([name] for name in names)])


def shortened(system_tables):
    """A stand-in for `system_tables` whose fits have short chains."""

    def short(*arguments):
        job = system_tables(*arguments)
        for fit in job["fit"].values():
            fit |= {"chains": 2, "ess": 50, "max_steps": 1}
        return job

    return short
