"""How memory, CPU time and the number of files grow with the size of a real sweep.

    python benchmarks/sweep_scale.py

It runs `mpiexec -n 3 mpijeans run --stage sweep` on 10,000 and 100,000 points, each a chain of 100 steps.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

LAMBDAS = 40
FEWEST_SAMPLES = 5
JOB = """
[mock.cluster]
parameters = {{w0 = 5, rho0 = 200, rc = 5, mass_to_light = 2}}

[training.scale]
data = "cluster"
penalty = "absolute"
samples = {samples}
lambdas = {lambdas}
steps = 100
"""


def sweep(samples: int) -> dict:
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with tempfile.TemporaryDirectory() as folder:
        job, out = Path(folder, "job.toml"), Path(folder, "out")
        job.write_text(JOB.format(samples=samples, lambdas=LAMBDAS))
        command = [launcher, "-n", "3", sys.executable, __file__, folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        ranks = [json.loads(path.read_text()) for path in Path(folder).glob("*.usage")]
        return {
            "points": samples * LAMBDAS,
            "cpu_seconds": sum(rank["seconds"] for rank in ranks),
            "peak_megabytes": max(rank["megabytes"] for rank in ranks),
            "files": sum(path.is_file() for path in out.rglob("*")),
        }


def measure(samples: int = 2500) -> dict:
    """Figures for a sweep and for one a tenth of its size. The time for a point leaves out the start-up."""
    sweep(FEWEST_SAMPLES)  # fills numba's cache
    least, figures = sweep(FEWEST_SAMPLES), {}
    for size, seen in (("small", sweep(samples // 10)), ("large", sweep(samples))):
        per_point = (seen["cpu_seconds"] - least["cpu_seconds"]) / (seen["points"] - least["points"])
        seen["microseconds_per_point"] = 1e6 * per_point
        figures |= {f"{size}_{name}": value for name, value in seen.items()}
    return figures


def run_as_rank(folder: Path) -> None:
    from mpijeans.cli import main

    try:
        main(["run", str(folder / "job.toml"), "--out", str(folder / "out"), "--stage", "sweep"])
    finally:
        usage = resource.getrusage(resource.RUSAGE_SELF)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        seen = {"seconds": usage.ru_utime + usage.ru_stime, "megabytes": megabytes}
        (folder / f"{os.getpid()}.usage").write_text(json.dumps(seen))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        run_as_rank(Path(sys.argv[1]))
    else:
        for name, value in measure().items():
            print(f"{name.replace('_', ' '):32}{value:8.0f}")
