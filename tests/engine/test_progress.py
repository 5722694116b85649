"""A bar on a terminal, even through mpiexec, and plain lines elsewhere."""

import contextlib
import os
import re
import sys

import pytest
from engine import toys
from engine.harness import LIBRARIES, run_here
from needs import require


@pytest.mark.parametrize("launcher", ["serial", *LIBRARIES])
def test_a_terminal_gets_a_bar(start, launcher):
    require(sys.platform == "linux", "/proc")
    screen, terminal = os.openpty()
    run = start(launcher, "sweeps", stderr=terminal, seconds=0.01)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert run.finish().status == 0
    assert re.search(rb"\r.* gone, .*; sweep \d+/60", shown)


def test_a_log_gets_plain_lines_that_count_unmet_stages(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mpijeans.engine.run._FIRST_LINE_SECONDS", 0.0)
    monkeypatch.setattr("mpijeans.engine.run._LONGEST_GAP_SECONDS", 0.0)
    flows = [toys.awaiting(toys.task(toys.raises), toys.task(toys.draw, index=1))]
    run_here(flows, tmp_path, quiet=False, expected_seconds={"toy": 2.0, "later": 2.0})
    log = capsys.readouterr().err
    assert "raises failed: ValueError: no such star\n 25% " in log
    assert "\r" not in log


@pytest.mark.parametrize(("launcher", "isolated"), [("serial", False), ("mpich", False), ("mpich", True)])
def test_compiling_is_said_in_place_of_a_share_and_a_time_left(start, tmp_path, launcher, isolated):
    every_line = {"run._FIRST_LINE_SECONDS": 0.0, "run._LONGEST_GAP_SECONDS": 0.0}
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    log = start(launcher, "compiling", isolated=isolated, constants=every_line, environment=cold).finish().stderr
    assert log.count("Compiling code") == 1
    assert "gone, compiling; toy 0/1" in log
    assert not re.search(r" 0%|\?", log)
