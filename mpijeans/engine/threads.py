"""Holds BLAS and OpenMP to one thread, since every core has a rank of its own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from mpijeans.engine.sharing import shared_by_threads

_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)


@shared_by_threads
@contextmanager
def one_thread() -> Iterator[None]:
    from threadpoolctl import ThreadpoolController

    variables = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    controller = ThreadpoolController()
    counts = {library.filepath: library.num_threads for library in controller.lib_controllers}
    # The variables reach libraries that are loaded later, and child processes.
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    controller.limit(limits=1)
    try:
        yield
    finally:
        for name in _VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(variables)
        # A library that was loaded meanwhile gets what the caller's others have.
        usual = max(counts.values(), default=1)
        for library in ThreadpoolController().lib_controllers:
            library.set_num_threads(counts.get(library.filepath, usual))
