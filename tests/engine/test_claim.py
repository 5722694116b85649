"""One writer to a folder, and no dead run in the way."""

import errno
import fcntl
import os

import pytest
from engine.harness import wait_until

from mpijeans.engine import FolderError, check_folder, claim_folder, process, read_status
from mpijeans.engine.store import folder as claiming


@pytest.fixture(autouse=True)
def quick_heart(monkeypatch):
    monkeypatch.setattr(claiming, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(claiming, "_LONGEST_PAUSE_SECONDS", 0.0)


def assert_second_writer_is_refused(folder):
    with pytest.raises(FolderError, match=f"process {os.getpid()} on"), claim_folder(folder):
        pass
    assert read_status(folder).state == "running"
    assert not check_folder(folder).ok


def test_a_folder_has_one_writer_at_a_time(tmp_path):
    with claim_folder(tmp_path):
        assert_second_writer_is_refused(tmp_path)
    assert not claiming.is_claimed(tmp_path)


def test_a_live_run_on_another_node_is_respected(tmp_path, monkeypatch):
    with claim_folder(tmp_path):
        monkeypatch.setattr(claiming, "_machine", lambda: "elsewhere")
        assert_second_writer_is_refused(tmp_path)


def test_a_file_system_without_locks_still_has_one_writer(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with claim_folder(tmp_path):
        assert_second_writer_is_refused(tmp_path)


@pytest.mark.parametrize("clock_error", [-3600, 0, 3600])
def test_a_dead_run_on_another_node_is_cleared_away(tmp_path, monkeypatch, clock_error):
    monkeypatch.setattr(claiming, "SILENCE_SECONDS", 0.2)
    (tmp_path / "tasks").mkdir()
    names = ["tasks/node7@123@elsewhere@0.claim", ".results.h5.0.partial"]
    leftovers = [tmp_path / name for name in names]
    for path in leftovers:
        path.touch()
        os.utime(path, (path.stat().st_mtime + clock_error,) * 2)
    with claim_folder(tmp_path):
        assert not any(path.exists() for path in leftovers)


def test_a_run_that_was_taken_for_dead_stops(tmp_path):
    with process.set_up_for_run(), claim_folder(tmp_path):
        next(tmp_path.glob("tasks/*.claim")).unlink()
        wait_until(lambda: process.stop_reason)
        assert "another run" in process.stop_reason


def test_an_unusable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(FolderError, match="file/out"), claim_folder(tmp_path / "file" / "out"):
        pass
    assert not check_folder(tmp_path / "file" / "out").ok
    with pytest.raises(FolderError, match="holds no run"):
        read_status(tmp_path)


def test_checking_a_folder_leaves_nothing(tmp_path):
    assert check_folder(tmp_path / "new" / "out").ok
    assert not list(tmp_path.iterdir())
