"""A bar on a terminal, even through mpiexec, and plain lines elsewhere."""

import contextlib
import os
import sys

import pytest
from engine import toys
from engine.harness import run_here
from needs import require


@pytest.mark.parametrize("launcher", ["serial", "mpich", "openmpi"])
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
    assert b"%|" in shown
    assert b"left; sweep" in shown


def test_a_log_gets_plain_lines_that_count_unmet_stages(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mpijeans.engine.progress._FIRST_LINE_SECONDS", 0.0)
    monkeypatch.setattr("mpijeans.engine.progress._LONGEST_GAP_SECONDS", 0.0)
    flows = [toys.awaiting(toys.task(toys.raises), toys.task(toys.draw, index=1))]
    run_here(flows, tmp_path, quiet=False, expected_seconds={"toy": 2.0, "later": 2.0})
    log = capsys.readouterr().err
    assert "raises failed: ValueError: no such star\n 25% " in log
    assert "\r" not in log
