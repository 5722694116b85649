"""Sets a process up as a rank, or as a serial run."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager

from . import stopping
from .errors import LaunchError
from .launcher import launched_size
from .pool import Pool, SerialPool

_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)

INSTALL_REMEDY = "On a cluster, load the site's MPI module. Elsewhere, run `pip install mpich`."
MISMATCH_REMEDY = (
    "Use the mpiexec that came with this library. With srun, add --mpi=pmi2 for MPICH and its relatives, or "
    "--mpi=pmix for Open MPI; `srun --mpi=list` shows what the site has."
)


@contextmanager
def open_pool(worker_imports: tuple[str, ...] = ()) -> Iterator[Pool]:
    """Call this first, on every rank. Only rank 0 enters the block; the others work, and exit when it ends.

    Inside the block, SIGUSR1, SIGTERM and SIGINT do nothing but make `run_flows` stop. Workers import the
    modules `worker_imports` while they wait for their first task.
    """
    with stopping.signals_caught():
        _use_one_thread()
        with closing(_choose_pool(worker_imports)) as pool:
            yield pool


def _use_one_thread() -> None:
    from threadpoolctl import threadpool_limits

    # The variables reach libraries that are loaded later, and child processes.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    threadpool_limits(1)


def _choose_pool(worker_imports: tuple[str, ...]) -> Pool:
    launched = launched_size()
    if launched == 1 or _start_mpi(launched) == 1:
        return SerialPool()
    from .mpi import MPIPool

    return MPIPool(worker_imports)


def _start_mpi(launched: int | None) -> int:
    """Returns the number of ranks, having checked it against the launcher's."""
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
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    # Starting MPI may have replaced the handlers.
    stopping.catch_signals()
    size = MPI.COMM_WORLD.size
    if launched not in (size, None):
        raise LaunchError(f"{mismatch}: {launched} processes were started, but MPI sees {size}. {MISMATCH_REMEDY}")
    return size
