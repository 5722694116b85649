"""Sets a process up as a rank, or as a serial run."""

import atexit
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpijeans.engine import stopping
from mpijeans.engine.failures import LaunchError
from mpijeans.engine.imports import import_for_good
from mpijeans.engine.launcher import launched_size
from mpijeans.engine.pool import Pool, SerialPool
from mpijeans.engine.threads import one_thread

INSTALL_REMEDY = "On a cluster, load the site's MPI module. Elsewhere, run `pip install mpich`."
MISMATCH_REMEDY = (
    "Use the mpiexec that came with this library. With srun, add --mpi=pmi2 for MPICH and its relatives, or "
    "--mpi=pmix for Open MPI; `srun --mpi=list` shows what the site has."
)


@contextmanager
def open_pool(worker_imports: tuple[str, ...] = ()) -> Iterator[Pool]:
    """Call this first, on every rank. Only rank 0 enters the block; the others work, and exit when it ends.

    Inside the block, SIGUSR1, SIGTERM and SIGINT do nothing but make `run_flows` stop. All ranks import the
    modules `worker_imports` side by side, before any task.
    """
    with stopping.signals_caught(), one_thread():
        if not start_mpi():
            import_for_good(worker_imports)
            yield SerialPool()
            return
        from mpi4py import MPI

        from mpijeans.engine.mpi import MPIPool

        try:
            pool = MPIPool(MPI.COMM_WORLD, worker_imports)
        except SystemExit:
            _finalize()
            raise
        try:
            import_for_good(worker_imports)
            yield pool
        finally:
            pool.close()
            if pool.frozen:
                # At exit, so that the caller can first report an error.
                atexit.register(pool.abort)
            else:
                _finalize()


def _finalize() -> None:
    """End MPI now rather than at exit, since ranks may spin here until the last one arrives."""
    from mpi4py import MPI

    stopping.ignore_signals()
    MPI.Finalize()


def start_mpi() -> bool:
    """Says whether there are several ranks, having checked their number against the launcher's."""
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
    # MPICH would abort with an error stack of its own.
    if "OMPI_COMM_WORLD_SIZE" in os.environ and library == "MPICH":
        raise LaunchError(f"{mismatch}: the launcher is Open MPI's. {MISMATCH_REMEDY}")
    if MPI.Is_finalized():
        raise LaunchError("MPI has been shut down in this process. To work on one rank alone, pass serial=True.")
    if not MPI.Is_initialized():
        # Starting MPI may replace the handlers.
        with stopping.handlers_kept():
            MPI.Init_thread(MPI.THREAD_SERIALIZED)
        MPI.COMM_WORLD.Barrier()
        _unlink_shared_memory()
    size = MPI.COMM_WORLD.size
    if launched not in (size, None):
        raise LaunchError(f"{mismatch}: {launched} processes were started, but MPI sees {size}. {MISMATCH_REMEDY}")
    return size > 1


def _unlink_shared_memory() -> None:
    """MPICH names it after the Slurm job, so what killed ranks left would hang the job's next start on that node."""
    with suppress(OSError):
        for name in set(re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE)):
            Path(os.fsdecode(name)).unlink(missing_ok=True)
