"""Sets this process up as one of several MPI ranks, or as a serial run.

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
from mpijeans.engine.ranks.launcher import INSTALL_REMEDY, MISMATCH_REMEDY, launched_size
from mpijeans.engine.ranks.pool import Pool, Ranks, SerialPool


@contextmanager
def open_pool(worker_imports: tuple[str, ...] = ()) -> Iterator[Pool]:
    """Open the pool that `run_flows` needs. Call this first, on every rank.

    Only rank 0 enters the block. The other ranks work for it, and exit when it ends.

    Inside the block, SIGUSR1, SIGTERM and SIGINT do nothing but make `run_flows` stop. All ranks import the
    modules `worker_imports` side by side, before any task.
    """
    with process.signals_caught(), process.one_thread():
        if not start_mpi():
            process.import_without_collecting(worker_imports)
            yield SerialPool()
            return
        from mpi4py import MPI

        from mpijeans.engine.ranks.mpi import MPIPool

        try:
            pool = MPIPool(MPI.COMM_WORLD, worker_imports)
        except SystemExit:
            # This rank is a worker, and has finished its work.
            _finalize()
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
                _finalize()


def join_ranks(serial: bool = False) -> Ranks:
    """Return all the ranks that the launcher started, or this process alone if there is none or `serial` is set.

    Unlike `open_pool`, this lets every rank go on afterwards, and leaves MPI running.
    """
    if serial or not start_mpi():
        return Ranks()
    from mpijeans.engine.ranks.mpi import all_ranks

    return all_ranks()


def _finalize() -> None:
    """End MPI now rather than at exit, since ranks may spin here until the last one arrives."""
    from mpi4py import MPI

    process.ignore_signals()
    MPI.Finalize()


def start_mpi() -> bool:
    """Start MPI if a launcher started several processes, and return whether there are several ranks.

    A launcher that does not match the library starts separate jobs of one rank each, which would all write to one
    folder. That raises LaunchError here, before anything is written.
    """
    launched = launched_size()
    if launched == 1:
        return False
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise LaunchError(
            f"A launcher started several processes, but no MPI library can be loaded. {INSTALL_REMEDY}"
        ) from error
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


def _unlink_shared_memory() -> None:
    """Remove the names of MPICH's shared memory files, which all ranks have opened by now.

    MPICH names them after the Slurm job. Files that killed ranks left behind would hang its next start on that node.
    """
    with suppress(OSError):
        for name in set(re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE)):
            Path(os.fsdecode(name)).unlink(missing_ok=True)
