"""What the environment says about the launcher (mpiexec or srun) that started this process."""

import os
from pathlib import Path

_RANK_VARIABLES = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_RANKID")
_PREFIXES = (
    *("PMI_", "PMI2_", "PMIX_", "OMPI_", "OPAL_", "ORTE_", "PRTE_", "HYDRA_", "HYDI_", "MPI_LOCAL"),
    *("I_MPI_", "MV2_", "PALS_", "ALPS_", "SLURM_"),
)
_PROGRAMS = ("mpiexec", "mpirun", "prterun", "orterun")


def launched_size() -> int | None:
    """How many processes the launcher started: 1 with no launcher, and None if it does not say."""
    if _typed_in_a_step():
        return 1
    # mpiexec comes first, since inside an allocation it may itself use srun, with one task on each node.
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        if name in os.environ:
            return int(os.environ[name])
    if any(name in os.environ for name in _RANK_VARIABLES) and "SLURM_STEP_NUM_TASKS" not in os.environ:
        return None
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def _typed_in_a_step() -> bool:
    """A command typed in the shell of `srun --pty` is serial, though it inherits the variables of a rank."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _MPIEXEC_VARIABLES):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False  # The tasks of an srun that was typed there have no terminal.
    # Only an interactive shell gives each command a process group of its own.
    return os.getpgrp() != os.getsid(0)


def environment_without_launcher() -> dict[str, str]:
    """The environment for a child process, which must not take itself for a rank."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_PREFIXES)}


def launcher_terminal() -> Path | None:
    """The terminal that mpiexec's standard error goes to, if there is one on this machine (Linux only)."""
    process = Path("/proc", str(os.getppid()))
    try:
        while not (process / "comm").read_text().startswith(_PROGRAMS):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        target = (process / "fd" / "2").readlink()
    except OSError:
        return None
    return target if str(target).startswith(("/dev/pts/", "/dev/tty")) else None
