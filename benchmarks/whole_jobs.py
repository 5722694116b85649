"""Seconds on the clock for whole commands, under `mpiexec -n 3` unless marked as serial."""

import tempfile
from pathlib import Path

from cases import JOBS
from commands import M55, PUBLIC_DATA, run


def measure():
    found = {}
    with tempfile.TemporaryDirectory() as empty:
        sculptor = [f"--{kind}={PUBLIC_DATA}/dwarfs/sculptor-{kind}.csv" for kind in ("stars", "positions")]
        commands = {
            "M55, cluster": [*M55, "--system=cluster"],
            "Sculptor, dwarf": [*sculptor, "--distance=84kpc", "--system=dwarf"],
            "M55, the paper's model": M55,
        }
        for name, options in commands.items() if PUBLIC_DATA.exists() else ():
            with tempfile.TemporaryDirectory() as cache:
                first, again = (run("fit", *options, NUMBA_CACHE_DIR=cache)[1] for _ in range(2))
            found[f"{name}: first run, and later ones"] = [first, again]
        run("run", JOBS / "train.toml", "--stage=sweep", NUMBA_CACHE_DIR=empty)
        found["train.toml"] = run("run", JOBS / "train.toml", NUMBA_CACHE_DIR=empty)[1]
        # The first takes over a minute serially, and the second over a minute on two cores.
        for samples in (400, 800):
            job = Path(empty, "larger.toml")
            job.write_text((JOBS / "train.toml").read_text().replace("samples = 30", f"samples = {samples}"))
            serial, parallel = (run("run", job, "--stage=sweep", ranks=n, NUMBA_CACHE_DIR=empty)[1] for n in (1, 3))
            found[f"{samples} samples: serial, parallel, speed-up"] = [serial, parallel, serial / parallel]
    return found
