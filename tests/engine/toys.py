"""Toy tasks, and the flows made of them."""

import ctypes
import os
import signal
import socket
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mpijeans.engine import Flow, Task, derive_seed


def task(function, *, stage="toy", cost=1.0, isolated=False, environment=None, **arguments):
    label = f"{function.__name__} {arguments.get('index', '')}".strip()
    return Task(function, arguments, stage, label, cost, isolated, environment)


def awaiting(*items, name="toy"):
    """A flow whose value is the list of the results of `items`."""

    def generator():
        return (yield list(items))

    return Flow(name, generator())


@dataclass(frozen=True)
class Scale:
    factor: float

    @cached_property
    def function(self):
        return lambda x: self.factor * x


def scaled(scale):
    return {"value": scale.function(1.0)}


def draw(index, seconds=0.0, size=3):
    time.sleep(seconds)
    return {"values": np.random.default_rng(derive_seed(1, "draw", index)).normal(size=size)}


def add_up(values):
    return {"total": float(values.sum())}


def note(index, log):
    with Path(log).open("a") as file:
        print(index, file=file)
    return {"index": index}


def raises(index=0):
    raise ValueError("no such star")


def raises_until_mended(mended):
    return {"text": Path(mended).read_text()}


def exits():
    sys.exit(0)


def vanishes(status):
    print("last words")
    ctypes.CDLL(None).exit(status)


def crashes():
    ctypes.string_at(0)


def returns_a_set():
    return {"set": {1}}


def hangs(marker):
    """Never ends, and holds the interpreter's lock as compiled code does."""
    Path(f"{marker}.new").write_text(f"{os.getpid()} {os.getppid()}")
    Path(f"{marker}.new").rename(marker)
    while True:
        ctypes.PyDLL(None).sleep(600)


def freezes(marker, reply_size):
    """Stops its own process as a hung host would: at once, or while a long reply is on its way."""
    Path(marker).touch()
    if reply_size:
        from mpijeans.engine.ranks import mpi

        poll = mpi.poll
        mpi.poll = lambda attempt: os.kill(os.getpid(), signal.SIGSTOP) or poll(attempt)
    else:
        os.kill(os.getpid(), signal.SIGSTOP)
    return {"values": np.zeros(reply_size)}


def compiles(factor):
    from mpijeans.compiling.kernels import entry_kernel

    return {"value": entry_kernel(lambda x: factor * x)(1.0)}


def waits_for(gate):
    while not Path(gate).exists():
        time.sleep(0.05)
    return {}


def surroundings(index=0):
    import scipy.linalg  # noqa: F401 (loads a second BLAS, after the pool has opened)
    from threadpoolctl import threadpool_info

    return {
        "threads": [library["num_threads"] for library in threadpool_info()],
        "environment": dict(os.environ),
        "host": socket.gethostname(),
        "folder": str(Path.cwd()),
        "files": [path.name for path in Path.cwd().iterdir()],
    }


def cpu_shares(processes, seconds):
    """The share of a core that each process uses while this task sleeps."""

    def used():
        fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in processes]
        return np.array([int(field[11]) + int(field[12]) for field in fields]) / os.sysconf("SC_CLK_TCK")

    before = used()
    time.sleep(seconds)
    return {"shares": (used() - before) / seconds}


def sweep(group, count=20, seconds=0.0, size=3):
    """Draws, then a task made from their results."""
    first = group * count
    draws = yield [
        task(draw, stage="sweep", cost=seconds, index=index, seconds=seconds, size=size)
        for index in range(first, first + count)
    ]
    values = np.array([result["values"][:3] for result in draws])
    (gathered,) = yield [task(add_up, stage="gather", values=values)]
    return {"values": values, **gathered}


def sweeps(groups=3, **options):
    return [Flow(f"sweep {group}", sweep(group, **options)) for group in range(groups)]
