"""Good and bad launches, under real launchers."""

import os
import subprocess
import sys

import pytest
from engine.harness import LIBRARIES, OPEN_MPI, assert_identical, python_under, uninterrupted
from needs import STRESS, require

from mpijeans.engine import check_launcher, check_mpi

NO_LIBRARY = {"MPI4PY_LIBMPI": "/absent/libmpi.so"}


@pytest.mark.parametrize(
    ("launcher", "ranks", "workers"), [("mpich", 1, 1), ("mpich", 2, 1), ("mpich", 4, 3), ("openmpi", 3, 2)]
)
def test_results_are_the_same_at_any_rank_count(start, tmp_path, launcher, ranks, workers):
    # Results this large are not sent eagerly, so that sender and receiver must meet.
    options = {"count": 4, "size": 100_000}
    run = start(python_under(launcher, ranks), "sweeps", **options).finish()
    assert (run.status, run.stderr, run.outcome["workers"]) == (0, "", workers)
    assert_identical(run.results, uninterrupted(tmp_path / "serial", **options))


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_a_good_run_always_exits_0(start, launcher):
    # It is MPICH that turns a careless ending into a rare crash.
    repeats = {"mpich": 50, "openmpi": 10}[launcher] if STRESS else 1
    statuses = [start(launcher, "sweeps", groups=1 + repeat).finish().status for repeat in range(repeats)]
    assert statuses == [0] * repeats


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_failed_tasks_give_status_1_and_the_rest_go_on(start, launcher):
    run = start(launcher, "failures").finish()
    assert run.status == 1
    assert {failure["label"] for failure in run.outcome["failures"]} == {"raises", "exits", "crashes"}
    assert list(run.results) == ["sweep 0", "sweep 1", "sweep 2"]


def test_caches_need_not_travel_and_a_task_that_cannot_fails_alone(start):
    run = start("mpich", "awkward_arguments").finish()
    assert (run.status, run.results) == (1, {"Scale": [{"value": 2.0}]})
    assert "cannot be sent" in run.outcome["failures"][0]["cause"]


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_an_exception_on_rank_0_releases_the_workers(start, launcher):
    run = start(launcher, "sweeps", publish_fails=True).finish()
    assert run.status == 1
    assert "cannot publish" in run.stderr


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_a_rank_that_vanishes_is_no_success(start, launcher):
    assert start(launcher, "vanishing_rank").finish().status != 0


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_ranks_have_one_blas_thread_and_children_no_launcher(start, launcher):
    run = start(launcher, "surroundings", environment={"OPENBLAS_NUM_THREADS": "2"}).finish()
    rank, child = run.results["toy"]
    assert set(rank["threads"]) == set(child["threads"]) == {1}
    assert any(name.startswith("PMI") for name in rank["environment"])
    assert not any(name.startswith(("PMI", "OMPI")) for name in child["environment"])


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_waiting_ranks_do_not_spin(start, launcher):
    require(sys.platform == "linux", "/proc")
    (result,) = start(launcher, "idle").finish().results["toy"]
    assert len(result["shares"]) == 3
    assert result["shares"].max() < 0.2


@pytest.mark.parametrize(("launcher", "library"), [("mpich", "openmpi"), ("openmpi", "mpich")])
def test_a_mismatch_is_refused_before_anything_is_written(start, launcher, library):
    run = start([*python_under(launcher, 2)[:-1], python_under(library)[-1]], "sweeps").finish()
    assert run.status == 2
    assert "do not match" in run.stderr
    assert not run.folder.exists()


def test_without_an_mpi_library_only_a_serial_run_works(start):
    refused = start("mpich", "sweeps", environment=NO_LIBRARY).finish()
    assert (refused.status, refused.folder.exists()) == (2, False)
    assert "pip install mpich" in refused.stderr
    assert start("serial", "sweeps", environment=NO_LIBRARY).finish().status == 0


def test_importing_the_engine_loads_nothing_heavy():
    program = "import sys, mpijeans.engine; print(*{'mpi4py', 'h5py', 'tqdm', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


def test_the_checks_pass_here(monkeypatch):
    monkeypatch.setenv("PATH", python_under("mpich")[0].rpartition("/")[0], prepend=os.pathsep)
    assert check_mpi().ok
    assert check_launcher().ok


def test_the_checks_find_a_foreign_launcher_and_a_missing_library(monkeypatch):
    python_under("openmpi")
    monkeypatch.setenv("PATH", str(OPEN_MPI), prepend=os.pathsep)
    launcher = check_launcher()
    assert not launcher.ok
    assert python_under("mpich")[0] in launcher.remedy
    monkeypatch.setenv("MPI4PY_LIBMPI", NO_LIBRARY["MPI4PY_LIBMPI"])
    assert "pip install mpich" in check_mpi().remedy
