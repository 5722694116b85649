"""Runs the real command."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mpijeans

BIN = Path(sys.executable).parent
# The published tables belong to their authors, so the project holds no copy. docs/validation.md lists them.
PUBLIC_DATA = Path(os.environ.get("MPIJEANS_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def run(*arguments, ranks=3, **environment):
    """The results, and the seconds on the clock."""
    launcher = [shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}"), "-n", str(ranks)]
    with tempfile.TemporaryDirectory() as folder:
        command = [*(launcher if ranks > 1 else []), BIN / "mpijeans", *arguments, "--out", folder]
        start = time.monotonic()
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        seconds = time.monotonic() - start
        if done.returncode:
            sys.exit(done.stderr)
        return mpijeans.load(folder), seconds


def cluster_options(name, distance, extinction):
    tables = [f"--{kind}={PUBLIC_DATA}/clusters/{name}-{kind}.csv" for kind in ("brightness", "dispersion")]
    return [*tables, f"--distance={distance}", f"--extinction={extinction}"]


M55 = cluster_options("m55", "5.3kpc", 0.25)
