"""Many tiny tasks."""

import runpy

from needs import ROOT, STRESS


def test_a_large_sweep_needs_little_memory_and_few_files(start):
    count = 100_000 if STRESS else 10_000
    run = start("mpich", "sweeps", groups=1, count=count).finish()
    assert run.outcome["ran"]["sweep"] == count
    assert run.outcome["peak_bytes"] < 120e6 + 2500 * count
    assert len(list(run.folder.rglob("*"))) < count / 200


def test_the_dispatch_benchmark_runs():
    measure = runpy.run_path(str(ROOT / "benchmarks" / "dispatch.py"))["measure"]
    figures = measure(tasks=200)
    assert all(value > 0 for value in figures.values())
    assert figures["tasks"] == 200
