import pytest
from engine.harness import ToyRun, kill, python_under


@pytest.fixture
def start(tmp_path):
    """Starts the toy program under a named launcher or a command, and leaves none of it running."""
    runs = []

    def start(launcher, scenario, **options):
        command = python_under(launcher) if isinstance(launcher, str) else launcher
        runs.append(ToyRun(command, tmp_path, scenario, **options))
        return runs[-1]

    yield start
    for run in runs:
        if run.process.poll() is None:
            kill([*run.ranks, run.process.pid])
            run.finish()
