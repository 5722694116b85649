"""A record comes back exactly, from the task store's bytes and from HDF5."""

import errno
import fcntl
import json
import os
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
from engine.harness import assert_identical
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from needs import ROOT, require

from mpijeans.engine import OnDemand, StoreError, decode, encode, open_record, read_record, write_record
from mpijeans.engine.store import hdf5

TEXT = st.text(max_size=6) | st.sampled_from(["", ".", "..", "a/b", "%", "%2F", "\0", "ω Cen", "\udce9"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | TEXT
ARRAYS = arrays.arrays(
    st.sampled_from(["f8", "f4", ">f8", "i8", "u1", "?", "c16"]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
)
VALUES = st.recursive(
    SCALARS | ARRAYS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3), max_leaves=8
)
AWKWARD = {
    "z": [1, 2.0, True],
    "a": [[], {}, ["list"], ["array", "<f8", [0]]],
    "names": np.array([["ω", "Cen"]]),
    "no names": np.array([], "U3"),
    "one name": np.array("M55"),
    "transposed": np.arange(6.0).reshape(2, 3).T,
    "format": 2**70,
    "many": {str(-index): -0.0 for index in range(20)},
}


def assert_round_trips(record, path):
    assert_identical(decode(encode(record)), record)
    write_record(path, record)
    assert_identical(read_record(path), record)


@settings(deadline=None, max_examples=60, derandomize=True, database=None)
@given(st.dictionaries(TEXT, VALUES, max_size=4))
def test_any_record_round_trips(tmp_path_factory, record):
    assert_round_trips(record, tmp_path_factory.getbasetemp() / "record.h5")


def test_awkward_values_round_trip(tmp_path):
    assert_round_trips(AWKWARD, tmp_path / "record.h5")


def test_numpy_scalars_become_python_scalars():
    record = {"x": np.float64(1.5), "n": [np.int32(2)], "ok": np.True_}
    assert_identical(decode(encode(record)), {"x": 1.5, "n": [2], "ok": True})


@pytest.mark.parametrize("value", [(1, 2), {1: 2}, np.array([None]), np.ma.array([1.0])])
def test_what_would_not_come_back_is_refused(tmp_path, value):
    with pytest.raises(TypeError, match="record"):
        encode({"value": value})
    with pytest.raises(TypeError, match="record"):
        write_record(tmp_path / "record.h5", {"value": value})


def test_h5py_can_browse_the_file_while_it_is_replaced(tmp_path):
    path = tmp_path / "results.h5"
    write_record(path, {"fits": {"a/b": {"chain": np.ones((2, 3)), "bic": 1.5, "names": ["w0"], "z": None}}})
    with h5py.File(path) as file:
        write_record(path, {"new": 1})
        fit = file["fits/a%2Fb"]
        assert (file.attrs["format"], fit["chain"][()].tolist()) == (2, [[1, 1, 1]] * 2)
        assert json.loads(file["%outline"][()])["fits"]["a/b"]["bic"] == 1.5
    assert read_record(path) == {"new": 1}


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:900] + b"!" + data[901:]]
)
def test_damage_is_named(tmp_path, damage):
    path = tmp_path / "results.h5"
    write_record(path, AWKWARD)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(StoreError, match=r"results\.h5 is damaged"):
        read_record(path)


@pytest.mark.parametrize("share", [0.0, 0.001, 0.5, 0.999])
@pytest.mark.parametrize("version", [1, 2])
def test_a_cut_file_is_named_as_it_is_opened(tmp_path, version, share):
    data = (ROOT / "tests" / "stored" / f"format-{version}" / "results.h5").read_bytes()
    (tmp_path / "results.h5").write_bytes(data[: int(share * len(data))])
    with pytest.raises(StoreError, match=r"results\.h5 is damaged"):
        open_record(tmp_path / "results.h5")


def test_damage_that_makes_hdf5_use_up_all_memory_does_no_harm(tmp_path):
    require(sys.platform == "linux", "a limit on memory")
    path = tmp_path / "results.h5"
    write_record(path, {"chain": np.ones(3)})
    data = bytearray(path.read_bytes())
    # One byte makes the list of free space among the top group's names point to itself. Addresses skip the seal.
    _size, first_free, address = struct.unpack_from("<QQQ", data, data.index(b"HEAP") + 8)
    data[512 + address + first_free] = first_free
    path.write_bytes(data)
    program = (
        "import resource, sys; from mpijeans.engine import open_record; "
        "resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29)); print(open_record(sys.argv[1])['chain'].sum())"
    )
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", program, path], env=one_thread, text=True) == "3.0\n"


@pytest.mark.parametrize("version", [1, 2])
def test_a_lock_stops_neither_a_reader_nor_a_writer(tmp_path, version):
    path = tmp_path / "results.h5"
    path.write_bytes((ROOT / "tests" / "stored" / f"format-{version}" / "results.h5").read_bytes())
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert open_record(path)["format"] == version
        write_record(path, {"new": 1})
    assert read_record(path) == {"new": 1}


def test_a_large_file_that_nfs_has_forgotten_is_named(tmp_path, monkeypatch):
    def stale(*_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    write_record(tmp_path / "results.h5", {"fits": OnDemand(["M55"], lambda _: {"chain": np.ones(600_000)})})
    fit = open_record(tmp_path / "results.h5")["fits"]["M55"]
    monkeypatch.setattr(os, "pread", stale)
    with pytest.raises(StoreError, match="replaced it, so load it again"):
        fit["chain"]


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(hdf5, "FORMAT", 3)
        write_record(tmp_path / "results.h5", {})
    with pytest.raises(StoreError, match="Upgrade"):
        read_record(tmp_path / "results.h5")


def test_a_full_disk_is_named_and_spares_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "results.h5"
    write_record(path, {"old": 1})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StoreError, match=r"results\.h5: No space left"):
        write_record(path, {"new": 2})
    assert read_record(path) == {"old": 1}
    assert list(tmp_path.iterdir()) == [path]
