"""The time and peak memory that loading a table of stars takes, at three sizes.

    python benchmarks/million_stars.py

Each table is a CSV file of nine columns: x, y, membership, and three velocities with their errors. It
gives both the kinematics and the tracer profile, and a process of its own loads it.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource

SIZES = (10_000, 100_000, 1_000_000)
BLOCK = 10_000
HEADER = "x [pc],y [pc],membership," + ",".join(
    f"{name} [km/s]" for name in ("v", "vx", "vy", "error", "error_x", "error_y")
)


def write_stars(path, stars):
    rng = np.random.default_rng(0)
    with path.open("w") as stream:
        print(HEADER, file=stream)
        for _ in range(stars // BLOCK):
            place, membership = rng.normal(0, 100, (BLOCK, 2)), rng.uniform(0.5, 1, (BLOCK, 1))
            velocity, error = rng.normal(0, 10, (BLOCK, 3)), rng.uniform(1, 3, (BLOCK, 3))
            np.savetxt(stream, np.hstack([place, membership, velocity, error]), "%.8g", ",")


def measure_loading(path):
    start = time.process_time()
    load_data(DataSource.model_validate({"stars": path}), Path.cwd())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"cpu_seconds": time.process_time() - start, "peak_megabytes": peak}


def measure(sizes=SIZES) -> dict:
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stars.csv"
        for stars in sizes:
            write_stars(path, stars)
            figures[stars] = json.loads(subprocess.check_output([sys.executable, __file__, path]))
    return figures


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure_loading(sys.argv[1])))
    else:
        print(f"{'stars':>10}{'CPU seconds':>14}{'peak MB':>10}")
        for stars, seen in measure().items():
            print(f"{stars:10}{seen['cpu_seconds']:14.1f}{seen['peak_megabytes']:10.0f}")
