"""slurm/catalogue.sbatch and the report of its results, submitted as they are."""

from engine.harness import stored
from needs import ROOT, slow
from runs.command import summary
from small_systems import CLUSTER_FLAGS, write_names, write_shared_tables


@slow
def test_a_catalogue_requeues_itself_and_finishes_all_but_its_bad_system(slurm, tmp_path):
    many = [f"NGC {number}" for number in range(40)]
    write_shared_tables(tmp_path, dict.fromkeys(many, 5))
    place = tmp_path / 'Ann\'s "list" $HOME *'
    place.mkdir()
    systems, out = write_names(place, many), place / "my results"
    job = slurm.submit("--ntasks=2", ROOT / "slurm/catalogue.sbatch", systems, out, *CLUSTER_FLAGS)
    slurm.await_progress(job, lambda: stored(out))
    slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.await_requeue(job)
    write_names(place, ["NGC 0", "NGC 1", "absent"])
    slurm.release(job)
    assert slurm.finish(job) == ["FAILED"]
    assert (list(summary(out)["fits"]), list(summary(out)["failed"])) == (["NGC 0", "NGC 1"], ["absent"])
    assert "absent failed: " in (tmp_path / f"slurm-{job}.out").read_text()
    report = slurm.submit("--ntasks=2", ROOT / "slurm/report.sbatch", out)
    assert slurm.finish(report) == ["COMPLETED"]
    assert "Drew 2 of 2 systems, on 2 ranks." in (tmp_path / f"slurm-{report}.out").read_text()
