"""How the workers of `make test` share out the tests, and a folder for what they make only once."""

import gc
import os
import tempfile
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
# These folders hold the long files. They start first, so that no worker is left alone with one at the end.
LONGEST = ("report", "slurm", "runs", "stages", "inference", "twins", "engine", "closures")

# The workers already fill the cores, so further threads of BLAS would only spin. This must precede numpy's import.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_configure(config):
    # Workers inherit the variable from the process that starts them.
    if not hasattr(config, "workerinput"):
        shared = tempfile.TemporaryDirectory(prefix="mpijeans-tests-")
        config.add_cleanup(shared.cleanup)
        os.environ["MPIJEANS_TEST_SCRATCH"] = shared.name


def pytest_collection_finish():
    # The libraries that are now loaded stay to the end, so the garbage collector need not search them again.
    gc.freeze()


# This must come before the hook in which xdist reads the groups.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not hasattr(config, "workerinput"):
        return

    def folder(item):
        return item.path.relative_to(TESTS).parts[0]

    items.sort(key=lambda item: LONGEST.index(folder(item)) if folder(item) in LONGEST else len(LONGEST))
    for item in items:
        # One worker takes a whole file, and so makes its fixtures once. The report's files share theirs.
        group = "report" if folder(item) == "report" else f"{folder(item)}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))
