"""Rank 0's CPU time for each task, and from that the number of ranks that it could keep busy.

    python benchmarks/dispatch.py

The tasks do nothing, so rank 0's CPU time is all overhead: making, hashing, sending, receiving, storing and
decoding. Each has an argument and a result of about a kilobyte.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mpijeans.engine import Flow, Task, claim_folder, open_pool, run_flows

# A task's stated cost decides whether it has a message to itself.
STATED_COSTS = {"alone": 1.0, "bundled": 1e-3}


def echo(index, values):
    return {"index": index, "values": values}


def echoes(tasks, cost):
    values = np.zeros(128)
    yield [Task(echo, {"index": index, "values": values}, "echo", "echo", cost) for index in range(tasks)]


def cpu_seconds_per_task(pool, tasks, cost):
    with tempfile.TemporaryDirectory() as folder, claim_folder(folder):
        flows = [Flow("echoes", echoes(tasks, cost))]
        start = time.process_time()
        run_flows(flows, pool, folder, salt="", expected_seconds={}, publish=lambda: None, quiet=True)
        return (time.process_time() - start) / tasks


def measure(tasks=20_000) -> dict:
    """Figures from `mpiexec -n 3`. The rank counts are extrapolations: a task's length over its overhead."""
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    seen = json.loads(subprocess.check_output([launcher, "-n", "3", sys.executable, __file__, str(tasks)]))
    return {
        "tasks": tasks,
        "microseconds_per_task": seen["alone"] * 1e6,
        "microseconds_per_bundled_task": seen["bundled"] * 1e6,
        "ranks_fed_with_0.1_s_tasks": round(0.1 / seen["alone"]),
        "ranks_fed_with_1_s_tasks": round(1 / seen["alone"]),
        "rank_0_peak_megabytes": seen["peak"] / (2**20 if sys.platform == "darwin" else 2**10),
    }


def measure_on_ranks(tasks):
    with open_pool() as pool:
        seen = {name: cpu_seconds_per_task(pool, tasks, cost) for name, cost in STATED_COSTS.items()}
        print(json.dumps(seen | {"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure_on_ranks(int(sys.argv[1]))
    else:
        for name, value in measure().items():
            print(f"{name.replace('_', ' '):32}{value:8.0f}")
