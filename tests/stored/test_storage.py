"""Many systems in one results file, and results that outlast a rerun. The fits are toys, and the storage is real."""

import json
import os
import pickle
import shutil
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from engine import toys
from engine.harness import assert_identical

from mpijeans import load
from mpijeans.engine import Flow, StoreError, open_pool, read_record
from mpijeans.stages import publish as publishing
from mpijeans.stages.code_digest import code_digest
from mpijeans.stages.plan import Plan
from mpijeans.stages.run import run_plan

FORMAT_1 = Path(__file__).parent / "format-1"
CHAIN_BYTES = 200_000


def toy_fit(index, stage, size):
    first = yield [toys.task(toys.draw, stage=stage, index=index, size=size)]
    # Cheap, so that starting the longest task first would leave every fit half done.
    second = yield [toys.task(toys.draw, stage=stage, cost=0.5, index=-1 - index)]
    return {"data": f"NGC {index}", "chains": {"mass": first[0]["values"]}, "best": second[0]["values"][0]}


def run(folder, systems=3, size=3, distance=1.0, **options):
    """Each system's tasks are in a stage named after its index."""
    names = [f"NGC {index}" for index in range(systems)]
    fits = {name: Flow(f"fit {name}", toy_fit(index, str(index), size)) for index, name in enumerate(names)}
    data = SimpleNamespace(record=lambda: {"distance": distance, "inputs": [], "warnings": [], "radius": np.ones(9)})

    class ToyPlan(Plan):
        def _lay_out(self):
            self.datasets, self.fits = dict.fromkeys(names, data), fits

    job = SimpleNamespace(training={}, model_dump=lambda mode: {"fit": names})
    plan = ToyPlan(SimpleNamespace(path="job.toml", text=""), job)
    with open_pool() as pool:
        return run_plan(plan, pool, folder, quiet=True, **options)


@pytest.fixture(autouse=True)
def compared(monkeypatch):
    """The groups of fits that were checked against each other."""
    groups = []
    monkeypatch.setattr(publishing, "disagreements", lambda fits: groups.append(list(fits)) or [])
    return groups


@pytest.fixture
def catalogue(tmp_path):
    run(tmp_path, 30, CHAIN_BYTES // 8)
    return tmp_path / "results.h5"


def chain(index):
    return toys.draw(index, size=CHAIN_BYTES // 8)["values"]


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_one_system_is_read_alone_even_from_a_copy_of_the_file(catalogue, tmp_path, monkeypatch):
    copy, lengths, read = shutil.copy(catalogue, tmp_path / "copy"), [], os.pread
    catalogue.unlink()
    monkeypatch.setattr(os, "pread", lambda *place: lengths.append(place[1]) or read(*place))
    fit = load(copy).fits["NGC 7"]
    assert_identical(fit["chains"]["mass"], chain(7))
    assert fit.data["distance"] == 1
    assert CHAIN_BYTES < sum(lengths) < 1.1 * CHAIN_BYTES


def test_damage_to_one_system_is_named_and_spares_the_others(catalogue):
    catalogue.write_bytes(catalogue.read_bytes().replace(chain(7)[99].tobytes(), bytes(8)))
    fits = load(catalogue).fits
    assert_identical(fits["NGC 8"]["chains"]["mass"], chain(8))
    with pytest.raises(StoreError, match=r"results\.h5 is damaged"):
        fits["NGC 7"]["chains"]
    run(catalogue.parent, 30, CHAIN_BYTES // 8)
    assert_identical(load(catalogue).fits["NGC 7"]["chains"]["mass"], chain(7))


def test_loaded_results_outlast_a_rerun_and_can_be_pickled(catalogue):
    results = load(catalogue)
    run(catalogue.parent, distance=2.0)
    fit = pickle.loads(pickle.dumps(results.fits["NGC 20"]))
    assert_identical(fit["chains"]["mass"], chain(20))
    assert fit.data["distance"] == 1


def test_memory_does_not_grow_with_the_chains_in_a_run_or_its_replay(tmp_path, monkeypatch, compared):
    monkeypatch.setattr("mpijeans.engine.store.batches._BATCH_BYTES", CHAIN_BYTES)
    run(tmp_path / "imports")
    for _ in ("run", "replay"):
        assert peak_bytes(lambda: run(tmp_path, 100, CHAIN_BYTES // 8)) < 30 * CHAIN_BYTES
    assert len(json.loads((tmp_path / "summary.json").read_text())["fits"]) == 100
    assert peak_bytes(lambda: [fit["chains"]["mass"].sum() for fit in load(tmp_path).fits.values()]) < 10 * CHAIN_BYTES
    assert max(map(len, compared)) == 1


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_results_stay_in_place_while_their_deleted_tasks_are_redone(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    shutil.rmtree(tmp_path / "tasks")
    assert run(tmp_path, stages={"1"}).ran == {"1": 2}
    assert contents(tmp_path) == before
    run(tmp_path)
    assert contents(tmp_path) == before


def test_results_of_other_data_are_kept_aside_until_the_new_are_complete(tmp_path, capsys):
    run(tmp_path)
    shutil.rmtree(tmp_path / "tasks")
    run(tmp_path, distance=2.0, stages={"1"})
    run(tmp_path, distance=3.0, stages={"2"})
    assert "kept there as results-superseded.h5" in capsys.readouterr().err
    kept = [load(tmp_path / f"results{label}.h5") for label in ("-superseded", "-superseded-2", "")]
    assert [(len(each.fits), each.data["NGC 0"]["distance"]) for each in kept] == [(3, 1), (1, 2), (2, 3)]
    (tmp_path / "results-superseded-mine.h5").touch()
    run(tmp_path, distance=3.0)
    assert set(contents(tmp_path)) == {"results.h5", "summary.json", "results-superseded-mine.h5"}


def test_a_format_1_folder_is_run_again_without_loss(tmp_path):
    code, old = load(FORMAT_1).versions["code"], contents(FORMAT_1)
    for label in (code, f"{code}-2"):
        shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
        run(tmp_path)
        found = contents(tmp_path)
        assert (found[f"results-{label}.h5"], found[f"summary-{label}.json"]) == (
            old["results.h5"],
            old["summary.json"],
        )
    assert read_record(tmp_path / "results.h5")["format"] == json.loads(found["summary.json"])["format"] == 2


def test_results_of_a_later_format_are_not_overwritten(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("mpijeans.engine.store.hdf5.FORMAT", 3)
        run(tmp_path)
    before = (tmp_path / "results.h5").read_bytes()
    run(tmp_path)
    assert (tmp_path / "results-unreadable.h5").read_bytes() == before


def test_code_counts_at_any_depth_but_comments_and_reports_do_not(tmp_path):
    def digest(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        return code_digest.__wrapped__(tmp_path)

    first = digest("new/deep/halo.py", "class A:\n def f(x): return 2 * x")
    assert digest("new/deep/halo.py", '"Halos."\nclass A:\n def f(x):\n  "Doubles."\n  return 2*x  # why') == first
    assert digest("report/page.py", "width = 1") == first
    assert digest("new/deep/halo.py", "class A:\n def f(x): return 3 * x") != first
