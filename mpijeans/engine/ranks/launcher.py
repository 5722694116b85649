"""What the environment says about the launcher (mpiexec or srun) that started this process. It needs no MPI."""

import os
from pathlib import Path

INSTALL_REMEDY = "On a cluster, load the site's MPI module. Elsewhere, run `pip install mpich`."
MISMATCH_REMEDY = (
    "Use the mpiexec that came with this library. With srun, add --mpi=pmi2 for MPICH and its relatives, or "
    "--mpi=pmix for Open MPI; `srun --mpi=list` shows what the site has."
)

_RANK_VARIABLES = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_RANKID")
_VARIABLE_PREFIXES = (
    "PMI_", "PMI2_", "PMIX_", "OMPI_", "OPAL_", "ORTE_", "PRTE_", "HYDRA_", "HYDI_", "MPI_LOCAL",
    "I_MPI_", "MV2_", "PALS_", "ALPS_", "SLURM_",
)  # fmt: skip
_MPIEXEC_NAMES = ("mpiexec", "mpirun", "prterun", "orterun")


def launched_size() -> int | None:
    """How many processes the launcher started: 1 with no launcher, and None if it does not say."""
    if _typed_in_srun_shell():
        return 1
    # mpiexec's count is preferred to Slurm's, since mpiexec may itself use srun, with one task on each node.
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        if name in os.environ:
            return int(os.environ[name])
    if any(name in os.environ for name in _RANK_VARIABLES) and "SLURM_STEP_NUM_TASKS" not in os.environ:
        return None
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def _typed_in_srun_shell() -> bool:
    """Whether this command was typed in the shell of `srun --pty`. It is then serial, but has a rank's variables."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _MPIEXEC_VARIABLES):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False  # With no terminal, this is a task of a further srun that was typed in that shell.
    # Only an interactive shell gives each command a process group of its own.
    return os.getpgrp() != os.getsid(0)


def environment_without_launcher() -> dict[str, str]:
    """The environment for a child process, which must not take itself for a rank."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_VARIABLE_PREFIXES)}


def launcher_terminal() -> Path | None:
    """The terminal that mpiexec's standard error goes to, if there is one on this machine (Linux only)."""
    ancestor = Path("/proc", str(os.getppid()))
    try:
        while not (ancestor / "comm").read_text().startswith(_MPIEXEC_NAMES):
            # In this file, the program's name in brackets is followed by its state and its parent's id.
            _state, parent, *_ = (ancestor / "stat").read_text().rpartition(")")[2].split()
            ancestor = Path("/proc", parent)
        target = (ancestor / "fd" / "2").readlink()
    except OSError:
        return None
    return target if str(target).startswith(("/dev/pts/", "/dev/tty")) else None
