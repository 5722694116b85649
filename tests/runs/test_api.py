"""The Python API in a thread, and in a script under mpiexec."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from engine.harness import python_under
from needs import STRESS
from runs import jobs
from threadpoolctl import threadpool_info, threadpool_limits

from mpijeans import run

SCRIPT = """
import json
import mpijeans
from mpi4py import MPI

rank, seen = MPI.COMM_WORLD.rank, {}

def attempt(name, function, **arguments):
    try:
        seen[name] = function(**arguments).fits["plain"]["posterior"]["rho0"]["p50"]
    except (mpijeans.InputError, mpijeans.EngineError) as error:
        seen[name] = f"{type(error).__name__}: {error}"

attempt("first", mpijeans.run, job="0.toml", out="first")
attempt("other jobs", mpijeans.run, job=f"{rank}.toml", out="refused")
attempt("other tables", mpijeans.fit, brightness=f"{rank}.csv", out="refused")
attempt("bad", mpijeans.run, job="absent.toml", out="refused")
attempt("second", mpijeans.run, job="1.toml", out="second")
attempt("alone", mpijeans.run, job=f"{rank}.toml", out=f"alone-{rank}", serial=True)
if rank == 0:
    attempt("one too many", mpijeans.run, job="0.toml", out="refused")
with open(f"{rank}.json", "w") as file:
    json.dump(seen, file)
"""


@pytest.mark.parametrize("launcher", ["mpich", "openmpi"] if STRESS else ["mpich"])
def test_every_rank_of_a_script_gets_the_answer_to_its_own_calls(mpijeans, tmp_path, launcher):
    for seed in range(2):
        (tmp_path / f"{seed}.toml").write_text(jobs.quick(seed))
    assert mpijeans("-c", SCRIPT, launcher=python_under(launcher, 2)).finish().status == 0
    zero, one = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(2))
    assert zero["first"] == one["first"] == zero["alone"] != one["alone"] == zero["second"] == one["second"]
    for seen in (zero, one):
        assert all(seen[call].startswith("InputError") for call in ("other jobs", "other tables", "bad"))
        assert "serial=True" in seen["other jobs"] == seen["other tables"]
        assert "absent.toml" in seen["bad"]
    assert "Rank 1 has ended without making this call" in zero["one too many"]
    assert not (tmp_path / "refused").exists()


def test_it_works_in_threads_and_restores_what_it_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    (tmp_path / "job.toml").write_text(jobs.quick(0))
    before = dict(os.environ)
    with threadpool_limits(2), ThreadPoolExecutor() as threads:
        first, second = threads.map(run, [tmp_path / "job.toml"] * 2, [tmp_path / "a", tmp_path / "b"])
        assert {library["num_threads"] for library in threadpool_info()} == {2}
    assert dict(os.environ) == before
    assert first.fits["plain"]["posterior"] == second.fits["plain"]["posterior"]
