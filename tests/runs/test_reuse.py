"""What a second run in the same folder keeps, and what it does again.

The `finished` run was made by another process, so its keys must hold across processes.
"""

import numpy as np
import pytest
from runs import jobs
from runs.command import RUN, assert_same_results, reference, reference_tasks, summary

from mpijeans import load


def test_one_stage_runs_alone_and_names_what_is_left(here, out):
    early = here(*RUN, "--stage", "gather", job=jobs.whole())
    assert early.counts == (0, 0)
    assert "needs the sweep stage" in early.output
    sweep = here(*RUN, "--stage", "sweep")
    assert (sweep.status, sweep.counts) == (0, (jobs.SAMPLES, 0))
    assert summary(out)["unfinished"] == ["training smoothing", "fit smoothed"]


def test_more_samples_keep_the_old_ones_and_drop_what_was_made_of_them(here, finished):
    run = here(*RUN, "--stage", "sweep", job=jobs.whole(samples=jobs.SAMPLES + 3))
    assert (run.status, run.counts) == (0, (3, jobs.SAMPLES))
    old, new = (load(folder).trainings["smoothing"] for folder in (reference(), finished))
    np.testing.assert_array_equal(new["curves"][: jobs.SAMPLES], old["curves"])
    assert (new["alpha"], summary(finished)["fits"]) == (None, {})


def test_a_new_model_reuses_all_else(here, finished):
    run = here(*RUN, job=jobs.whole() + jobs.fit("plain"))
    assert (run.status, run.counts[1]) == (0, reference_tasks())
    fits = summary(finished)["fits"]
    assert list(fits) == ["smoothed", "plain"]
    assert fits["smoothed"] == summary(reference())["fits"]["smoothed"]


@pytest.mark.parametrize(
    "job",
    ["seed = 2" + jobs.whole(), jobs.whole(steps=101), jobs.whole().replace("rc = 5", "rc = 5.001")],
    ids=["seed", "steps", "mock"],
)
def test_a_changed_job_reuses_nothing_stale(here, finished, job):
    run = here(*RUN, "--stage", "sweep", job=job)
    assert (run.status, run.counts, summary(finished)["fits"]) == (0, (jobs.SAMPLES, 0), {})


def test_a_changed_data_file_reuses_nothing_stale(here, tmp_path, out):
    masses = []
    for dispersion in (4, 8):
        job = jobs.write_tables(tmp_path, dispersion) + jobs.fit("plain", 'tracer = "plummer"')
        run = here(*RUN, job=job)
        assert (run.status, run.counts[1]) == (0, 0)
        masses.append(summary(out)["fits"]["plain"]["posterior"]["mass_within_half_light"]["p50"])
    assert masses[1] / masses[0] == pytest.approx(4, rel=0.2)


def test_damaged_files_are_named_and_only_they_are_redone(here, finished):
    batch = max(finished.glob("tasks/*.batch"), key=lambda path: path.stat().st_size)
    for path in (batch, finished / "results.h5"):
        path.write_bytes(path.read_bytes()[:-100])
    status = here("status", "out")
    assert status.status == 1
    assert "results.h5 is damaged" in status.stderr
    run = here(*RUN)
    assert f"{batch.name} is damaged" in run.stderr
    assert (run.status, sum(run.counts)) == (0, reference_tasks())
    assert min(run.counts) > 0
    assert_same_results(finished, reference())
