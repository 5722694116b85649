"""The check of numba that `mpijeans doctor` makes. tests/runs has its checks of MPI and of the folders."""

import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from mpijeans import engine
from mpijeans.cli import main
from mpijeans.compiling import self_test


@pytest.mark.parametrize(
    ("fault", "status", "line"),
    [
        (None, 0, "ok    numba: compiles, caches and calls a test kernel"),
        ("It broke. Mend it.", 1, "FAULT numba: It broke. Mend it."),
    ],
)
def test_numba_decides_the_status_when_all_else_is_well(monkeypatch, tmp_path, fault, status, line):
    monkeypatch.setattr(engine, "check_mpi", lambda: engine.Check("MPI", True, "fine"))
    monkeypatch.setattr(engine, "check_launcher", lambda: engine.Check("launcher", True, "fine"))
    monkeypatch.setattr(self_test, "numba_fault", lambda: fault)
    result = CliRunner().invoke(main, ["doctor", str(tmp_path)])
    assert line in result.stdout.splitlines()
    assert result.exit_code == status
    assert all(each.strip() for each in result.stdout.splitlines())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("import sys; sys.modules['numba'] = None", "import of numba halted"),
        ("import numba.core.caching; del numba.core.caching.NullCache", "NullCache"),
    ],
)
def test_doctor_makes_every_check_even_if_numba_is_broken(tmp_path, change, cause):
    (tmp_path / "sitecustomize.py").write_text(change)  # Every Python process runs this file as it starts.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    command = [sys.executable, "-m", "mpijeans", "doctor", tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    (line,) = (each for each in done.stdout.splitlines() if each.startswith("FAULT numba: "))
    assert cause in line and "pip install" in line
    assert "ok    folder: " in done.stdout
    assert (done.returncode, done.stderr) == (1, "")
