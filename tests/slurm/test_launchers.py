"""The engine under each way of starting it in an allocation."""

import pytest
from engine.harness import ToyRun, python_under, wait_until


def start(slurm, command, place, scenario="sweeps", **options):
    return ToyRun(["salloc", "--quiet", "--ntasks=3", *command], place, scenario, slurm.environment, **options)


def python_of(library):
    return python_under(library)[-1]


@pytest.mark.parametrize(("interface", "library"), [("none", "mpich"), ("pmi2", "openmpi")])
def test_srun_that_would_start_separate_runs_is_refused(slurm, tmp_path, interface, library):
    run = start(slurm, ["srun", f"--mpi={interface}", python_of(library)], tmp_path).finish()
    assert (run.status, run.folder.exists()) == (2, False)
    assert "--mpi=pmi2 for MPICH" in run.stderr


@pytest.mark.parametrize(("launcher", "workers"), [("serial", 1), ("mpich", 2)])
def test_a_plain_command_and_mpiexec_work_in_an_allocation(slurm, tmp_path, launcher, workers):
    run = start(slurm, python_under(launcher), tmp_path).finish()
    assert (run.status, run.outcome["workers"]) == (0, workers)


def test_slurms_warning_signal_stops_an_isolated_task_without_failing_it(slurm, tmp_path):
    marker = tmp_path / "marker"
    run = start(slurm, ["srun", python_of("mpich")], tmp_path, "endless", marker=str(marker))
    wait_until(marker.exists)
    slurm("scancel", "--signal=USR1", slurm("squeue", "--noheader", "--format=%i"))
    assert (run.finish().status, run.outcome["workers"], run.outcome["failures"]) == (75, 2, [])
