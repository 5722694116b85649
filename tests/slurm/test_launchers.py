"""The engine under each way of starting it in an allocation."""

import json
import os
import subprocess
import sys

import pytest
from engine.harness import PATIENCE_SECONDS, TOY_PATH, ToyRun, python_under, wait_until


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


def test_commands_typed_in_the_shell_of_srun_are_serial_unless_they_have_a_launcher(slurm, tmp_path):
    toy = f"{sys.executable} -m engine.toy_program out sweeps {{}}"
    typed = [f"{toy} > 0", f"{toy} > 1 < /dev/null", f"mpiexec -launcher fork -n 3 {toy} > 2 < /dev/null", "exit\n"]
    environment = slurm.environment | {"PYTHONPATH": TOY_PATH, "TOY_RANKS": str(tmp_path)}
    keyboard, terminal = os.openpty()
    command = ["srun", "--ntasks=2", "--mpi=pmi2", "--pty", "bash", "--norc"]
    with subprocess.Popen(command, env=environment, stdin=terminal, stdout=terminal) as shell:
        os.read(keyboard, 1)  # the prompt
        os.write(keyboard, "; ".join(typed).encode())
        shell.wait(PATIENCE_SECONDS)
    os.close(keyboard)
    os.close(terminal)
    assert [json.loads((tmp_path / name).read_text())["workers"] for name in "012"] == [1, 1, 2]
