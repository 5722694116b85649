"""Scheduling, reuse and failure, in one process."""

import os
import signal
import tempfile
from pathlib import Path

import pytest
from engine import toys
from engine.harness import assert_identical, run_here, uninterrupted
from engine.toys import awaiting, task

from mpijeans.engine import Flow, StoreError, read_status
from mpijeans.engine.store import batches


def test_a_rerun_does_only_what_is_missing(tmp_path):
    assert run_here(toys.sweeps(groups=2), tmp_path).ran == {"sweep": 40, "gather": 2}
    flows = toys.sweeps(groups=3)
    outcome = run_here(flows, tmp_path)
    assert (outcome.ran, outcome.reused) == ({"sweep": 20, "gather": 1}, {"sweep": 40, "gather": 2})
    assert_identical({flow.name: flow.value for flow in flows}, uninterrupted(tmp_path / "fresh"))


def test_changed_arguments_or_salt_reuse_nothing(tmp_path):
    run_here(toys.sweeps(), tmp_path)
    assert run_here(toys.sweeps(), tmp_path, salt="new").reused == {}
    assert "sweep" not in run_here(toys.sweeps(size=4), tmp_path).reused


def test_equal_tasks_and_shared_flows_run_once(tmp_path):
    log = tmp_path / "log"
    shared = awaiting(*[task(toys.note, index=7, log=str(log)) for _ in range(2)])
    flows = [awaiting(shared, task(toys.note, index=7, log=str(log))), awaiting(shared, shared, awaiting())]
    assert run_here(flows, tmp_path).status == 0
    assert log.read_text() == "7\n"
    assert flows[1].value == [[{"index": 7}] * 2] * 2 + [[]]


def test_long_tasks_start_first(tmp_path):
    log = tmp_path / "log"
    flows = [awaiting(task(toys.note, cost=cost, index=cost, log=str(log))) for cost in (2, 9, 0, 5)]
    run_here(flows, tmp_path)
    assert log.read_text().split() == ["9", "5", "2", "0"]


def test_tasks_of_underestimated_cost_all_run_once(tmp_path, monkeypatch):
    monkeypatch.setattr("mpijeans.engine.ranks.pool._BUNDLE_PATIENCE_SECONDS", 0.0)
    assert run_here(toys.sweeps(), tmp_path).ran == {"sweep": 60, "gather": 3}


def test_stages_run_singly(tmp_path):
    early = run_here(toys.sweeps(groups=1), tmp_path, stages={"gather"})
    assert (early.status, early.ran, early.deferred) == (0, {}, {"sweep": 20})
    assert early.left == {"sweep 0": "it needs the sweep stage"}
    assert run_here(toys.sweeps(groups=1), tmp_path, stages={"sweep"}).deferred == {"gather": 1}
    last = run_here(toys.sweeps(groups=1), tmp_path, stages={"gather"})
    assert (last.ran, last.left) == ({"gather": 1}, {})


def test_a_failure_leaves_only_its_dependants_and_is_retried_alone(tmp_path):
    mended = tmp_path / "mended"

    def flows():
        inner = awaiting(task(toys.raises_until_mended, mended=str(mended)), task(toys.draw, index=0))
        return [awaiting(inner, name="outer"), *toys.sweeps()]

    outcome = run_here(flows(), tmp_path)
    assert (outcome.status, outcome.left) == (1, {"outer": "raises_until_mended failed"})
    status = read_status(tmp_path)
    assert (status.state, status.failures) == ("failed", outcome.failures)
    assert status.failures[0].cause.startswith("FileNotFoundError")
    assert (status.stages["toy"].failed, status.stages["toy"].done) == (1, 1)
    mended.touch()
    assert run_here(flows(), tmp_path).ran == {"toy": 1}
    assert read_status(tmp_path).state == "done"


@pytest.mark.parametrize(
    ("bad", "causes"),
    [
        (task(toys.exits), ["SystemExit"]),
        (task(toys.returns_a_set), ["cannot hold"]),
        (task(toys.raises, isolated=True), ["ValueError: no such star"]),
        (task(toys.crashes, isolated=True), ["signal 11", "in crashes"]),
        (task(toys.vanishes, isolated=True, status=0), ["status 0 and no result", "last words"]),
        (task(toys.vanishes, isolated=True, status=3), ["status 3"]),
        (task(toys.draw, index=object()), ["cannot hold"]),
    ],
)
def test_each_way_to_fail_is_recorded_with_its_cause(tmp_path, bad, causes):
    flows = [awaiting(bad), *toys.sweeps(groups=1)]
    (failure,) = run_here(flows, tmp_path).failures
    assert all(cause in failure.cause for cause in causes), failure.cause
    assert [flow.done for flow in flows] == [False, True]


def test_a_flow_that_raises_or_awaits_itself_is_a_failure(tmp_path):
    def divides():
        yield [task(toys.draw, index=0)]
        return 1 / 0

    def circles():
        yield [circle]

    circle = Flow("circle", circles())
    outcome = run_here([Flow("division", divides()), circle], tmp_path)
    assert (outcome.status, list(outcome.left)) == (1, ["division", "circle"])
    assert "ZeroDivisionError" in outcome.failures[0].cause
    assert "await each other" in outcome.failures[1].cause


def test_an_isolated_task_gets_an_empty_folder_and_its_environment(tmp_path):
    flow = awaiting(task(toys.surroundings, isolated=True, environment={"EXTRA": "1"}))
    run_here([flow], tmp_path)
    (seen,) = flow.value
    assert seen["folder"].startswith(tempfile.gettempdir())
    assert (seen["files"], seen["environment"]["EXTRA"]) == ([], "1")
    assert seen["environment"]["PATH"] == os.environ["PATH"]
    assert not Path(seen["folder"]).parent.exists()


def test_stored_results_are_published_before_new_work_and_after_a_stop(tmp_path):
    run_here(toys.sweeps(groups=1), tmp_path)
    flows, published = toys.sweeps(groups=2), []

    def publish():
        published.append([flow.done for flow in flows])
        signal.raise_signal(signal.SIGUSR1)

    outcome = run_here(flows, tmp_path, publish=publish)
    assert published == [[True, False]] * 2
    assert (outcome.status, outcome.stopped_by, outcome.left) == (75, "SIGUSR1", {"sweep 1": "the run stopped"})


def test_results_are_published_during_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr("mpijeans.engine.run._LONGEST_SAVE_SECONDS", 0.0)
    monkeypatch.setattr("mpijeans.engine.run._SHORTEST_PUBLISH_SECONDS", 0.0)
    monkeypatch.setattr("mpijeans.engine.run._PUBLISH_SHARE", float("inf"))
    flows, published = [awaiting(task(toys.draw, index=index)) for index in range(3)], []
    run_here(flows, tmp_path, publish=lambda: published.append(sum(flow.done for flow in flows)))
    assert published == [0, 1, 2, 3]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:99] + b"!!" + data[101:]])
def test_a_damaged_batch_is_named_and_only_it_is_redone(tmp_path, capsys, damage):
    run_here(toys.sweeps(groups=1), tmp_path, stages={"sweep"})
    (batch,) = tmp_path.glob("tasks/*.batch")
    run_here(toys.sweeps(groups=2), tmp_path)
    batch.write_bytes(damage(batch.read_bytes()))
    outcome = run_here(toys.sweeps(groups=2), tmp_path)
    assert (outcome.status, outcome.ran) == (0, {"sweep": 20})
    assert f"{batch} is damaged" in capsys.readouterr().err


def test_a_batch_of_a_later_format_is_refused_and_kept(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(batches, "FORMAT", 2)
        run_here(toys.sweeps(), tmp_path)
    with pytest.raises(StoreError, match="Upgrade"):
        run_here(toys.sweeps(), tmp_path)
    assert not list(tmp_path.glob("tasks/*.damaged"))
