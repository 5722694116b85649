"""The Milky Way's 29 clusters as one catalogue under `mpiexec -n 3`, and then ten copies of each.

    python benchmarks/milky_way.py [COPIES ...]

It gives the time for each system, and the peak memory of each rank, at both sizes.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from commands import BIN, PUBLIC_DATA
from run import show

import mpijeans

RANKS = 3
# Each rank is the child of one of these, which notes its peak memory in kB.
WATCHER = """
import os, pathlib, resource, subprocess, sys
status = subprocess.call(sys.argv[1:], close_fds=False)
rank = os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]
pathlib.Path(f"peak-{rank}").write_text(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(status)
"""


def write_copies(folder, copies):
    """A copy has a name of its own, and so its own random numbers and tasks."""
    for table in ("clusters", "brightness", "dispersion"):
        header, *rows = csv.reader((PUBLIC_DATA / "milky-way" / f"{table}.csv").read_text().splitlines())
        copied = [[f"{name} copy {copy}" if copy else name, *cells] for copy in range(copies) for name, *cells in rows]
        with (folder / f"{table}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, *copied])


def fit_copies(copies):
    launcher = BIN / "mpiexec" if (BIN / "mpiexec").exists() else "mpiexec"
    command = [launcher, "-n", str(RANKS), sys.executable, "-c", WATCHER, BIN / "mpijeans", "fit", "--out=out"]
    command += ["--catalogue=clusters.csv", "--system=cluster"]
    command += ["--brightness=brightness.csv", "--dispersion=dispersion.csv"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_copies(folder, copies)
        start = time.monotonic()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = time.monotonic() - start
        if done.returncode:
            sys.exit(done.stderr)
        fits = mpijeans.load(folder / "out").fits
        return {
            "systems": len(fits),
            "unconverged": sum(fit.status != "converged" for fit in fits.values()),
            "seconds": seconds,
            "seconds for each system": seconds / len(fits),
            "peak MB, by rank": [int((folder / f"peak-{rank}").read_text()) / 1024 for rank in range(RANKS)],
        }


def measure(sizes=(1, 10)):
    return {f"{copies} of each cluster": fit_copies(copies) for copies in sizes}


if __name__ == "__main__":
    for size in sys.argv[1:] or (1, 10):
        show("milky_way", measure([int(size)]))
