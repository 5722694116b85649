"""Sets this process up as one of several MPI ranks if a launcher started it, and otherwise as a serial run.

The command line uses `open_pool`, after which the workers exit. The Python API uses `join_ranks`, after which every
rank goes on with the user's script.
"""

import atexit
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpijeans.engine import process
from mpijeans.engine.errors import LaunchError
from mpijeans.engine.ranks.pool import Pool, Ranks

INSTALL_REMEDY = "On a supercomputer, load the site's MPI module. Elsewhere, run `pip install mpich`."
MISMATCH_REMEDY = (
    "Use the mpiexec that came with this library. With srun, add --mpi=pmi2 for MPICH and its relatives, or "
    "--mpi=pmix for Open MPI; `srun --mpi=list` shows what the site has."
)


@contextmanager
def open_pool(worker_imports: tuple[str, ...] = ()) -> Iterator[Pool]:
    """Open the pool that `run_flows` needs. Call this first, on every rank.

    Only rank 0 enters the block. The other ranks work for it, and exit when it ends.

    Inside the block, SIGUSR1, SIGTERM and SIGINT do nothing but make `run_flows` stop. All ranks import the
    modules `worker_imports` side by side, before any task.
    """
    with process.set_up_for_run():
        if not start_mpi():
            process.import_without_collecting(worker_imports)
            yield Pool()
            return
        from mpijeans.engine.ranks.mpi import MPIPool, finalize

        try:
            pool = MPIPool(worker_imports)
        except SystemExit:
            # This rank is a worker, and has finished its work.
            finalize()
            raise
        try:
            process.import_without_collecting(worker_imports)
            yield pool
        finally:
            pool.close()
            if pool.frozen:
                # The abort waits until exit, so that the caller can first report an error.
                atexit.register(pool.abort)
            else:
                finalize()


def join_ranks(serial: bool = False) -> Ranks:
    """Return all the ranks that the launcher started, or this process alone if there is none or `serial` is set.

    Unlike `open_pool`, this lets every rank go on afterwards, and leaves MPI running.
    """
    if serial or not start_mpi():
        return Ranks()
    from mpijeans.engine.ranks.mpi import all_ranks

    return all_ranks()


def start_mpi() -> bool:
    """Start MPI if a launcher started several processes, and return whether there are several ranks.

    A launcher that does not match the library starts separate jobs of one rank each, which would all write to one
    folder. That raises LaunchError here, before anything is written.
    """
    launched = _launched_size()
    if launched == 1:
        return False
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        problem = "A launcher started several processes, but no MPI library can be loaded."
        raise LaunchError(f"{problem} {INSTALL_REMEDY}") from error
    library = MPI.get_vendor()[0]
    mismatch = f"The launcher and the MPI library ({library}) do not match"
    # This mismatch is caught before MPI starts, since MPICH would abort with an obscure message of its own.
    if "OMPI_COMM_WORLD_SIZE" in os.environ and library == "MPICH":
        raise LaunchError(f"{mismatch}: the launcher is Open MPI's. {MISMATCH_REMEDY}")
    if MPI.Is_finalized():
        raise LaunchError("MPI has been shut down in this process. To work on one rank alone, pass serial=True.")
    if not MPI.Is_initialized():
        # Starting MPI may replace our signal handlers.
        with process.handlers_kept():
            MPI.Init_thread(MPI.THREAD_SERIALIZED)
        MPI.COMM_WORLD.Barrier()
        _unlink_shared_memory()
    size = MPI.COMM_WORLD.size
    if launched not in (size, None):
        raise LaunchError(f"{mismatch}: {launched} processes were started, but MPI sees {size}. {MISMATCH_REMEDY}")
    return size > 1


def _launched_size() -> int | None:
    """How many processes the launcher started: 1 with no launcher, and None if it does not say."""
    if _typed_in_srun_shell():
        return 1
    # mpiexec's count is preferred to Slurm's, since mpiexec may itself use srun, with one task on each node.
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"):
        if name in os.environ:
            return int(os.environ[name])
    return None if any(name in os.environ for name in process.VARIABLES["set_by_any_launcher"]) else 1


def _typed_in_srun_shell() -> bool:
    """Whether this command was typed in the shell of `srun --pty`. It is then serial, but has a rank's variables."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in process.VARIABLES["set_by_mpiexec"]):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False  # With no terminal, this is a task of a further srun that was typed in that shell.
    # Only an interactive shell gives each command a process group of its own.
    return os.getpgrp() != os.getsid(0)


def _unlink_shared_memory() -> None:
    """Remove the names of MPICH's shared memory files, which all ranks have opened by now.

    MPICH names them after the Slurm job. Files that killed ranks left behind would hang its next start on that node.
    """
    with suppress(OSError):
        for name in set(re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE)):
            Path(os.fsdecode(name)).unlink(missing_ok=True)
