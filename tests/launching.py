"""Finds the programs that tests launch."""

import os
import shutil
import sys
from pathlib import Path

from needs import require

BIN = Path(sys.executable).parent
MPIJEANS = str(BIN / "mpijeans")


def mpiexec(n):
    """The start of a command that runs `n` ranks, with the launcher that matches this Python's MPI."""
    launcher = shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    require(launcher, "mpiexec")
    return [launcher, "-n", str(n)]
