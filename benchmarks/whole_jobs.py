"""Seconds on the clock for whole commands, under `mpiexec -n 3` unless marked as serial."""

import tempfile
from pathlib import Path

from cases import JOBS
from commands import M55, PUBLIC_DATA, run


def measure():
    found = {}
    with tempfile.TemporaryDirectory() as empty:
        if PUBLIC_DATA.exists():
            found["M55, first run, which compiles"] = run("fit", *M55, NUMBA_CACHE_DIR=empty)[1]
            found["M55"] = run("fit", *M55, NUMBA_CACHE_DIR=empty)[1]
        found["train.toml"] = run("run", JOBS / "train.toml", NUMBA_CACHE_DIR=empty)[1]
        larger = Path(empty, "larger.toml")
        larger.write_text((JOBS / "train.toml").read_text().replace("samples = 30", "samples = 400"))
        serial, parallel = (run("run", larger, "--stage=sweep", ranks=n, NUMBA_CACHE_DIR=empty)[1] for n in (1, 3))
    return found | {"large sweep, serial": serial, "large sweep": parallel, "speed-up": serial / parallel}
