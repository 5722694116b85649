"""A report's files have plain names, and replace only files of our own."""

import errno
import os

import pytest

from mpijeans import InputError
from mpijeans.engine import StoreError
from mpijeans.report.folder import file_names, replace_files


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".json")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def test_file_names_are_plain_and_distinct():
    names = ["plain", "M55", "m55", "a/b", "a b", "a_b", "..", "../up", "", "-rf", "x" * 300, "x" * 301]
    found = file_names(names)
    assert found["plain"] == "plain"
    assert len({each.lower() for each in found.values()}) == len(names)
    assert all(each[0].isalnum() and "/" not in each and len(each) < 100 for each in found.values())


def test_stale_files_go_and_all_others_stay(tmp_path):
    replace_files(tmp_path, {"gone/a": b"1", "shared/b": b"2", "c": b"3"}, "report")
    replace_files(tmp_path, {"d": b"4"}, "tables")
    (tmp_path / "shared/mine").write_bytes(b"5")
    replace_files(tmp_path, {"c": b"6"}, "report")
    assert contents(tmp_path) == {"shared/mine": b"5", "c": b"6", "d": b"4"}
    assert not (tmp_path / "gone").exists()


@pytest.mark.parametrize("name", ["old", "new"])
def test_a_file_that_the_user_wrote_or_edited_is_never_lost(tmp_path, name):
    replace_files(tmp_path, {"old": b"ours"}, "report")
    (tmp_path / name).write_bytes(b"mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name} is in the way"):
        replace_files(tmp_path, {"new": b"ours"}, "report")
    assert contents(tmp_path) == before


def test_a_full_disk_is_named_and_the_next_call_clears_up(tmp_path, monkeypatch):
    replace_files(tmp_path, {"index": b"old"}, "report")

    def fill_up(_):
        if (tmp_path / "first").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="index: No space"):
        patch.setattr(os, "fsync", fill_up)
        replace_files(tmp_path, {"first": b"1", "index": b"new"}, "report")
    assert contents(tmp_path) == {"first": b"1"}
    replace_files(tmp_path, {"index": b"newer"}, "report")
    assert contents(tmp_path) == {"index": b"newer"}


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file/report"):
        replace_files(tmp_path / "file/report", {}, "report")
