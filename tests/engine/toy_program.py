"""A small program over the engine: python -m engine.toy_program FOLDER SCENARIO OPTIONS_AS_JSON."""

import importlib
import json
import os
import resource
import sys
from dataclasses import asdict
from pathlib import Path

from engine import toys
from engine.toys import awaiting, task

from mpijeans import engine
from mpijeans.engine.ranks.launch import start_mpi


def failures():
    bad = [task(toys.raises), task(toys.exits), task(toys.crashes, isolated=True)]
    return [*toys.sweeps(), *(awaiting(each, name=each.label) for each in bad)]


def endless(marker):
    return [*toys.sweeps(), awaiting(task(toys.hangs, cost=0.0, stage="last", isolated=True, marker=marker))]


def surroundings():
    return [awaiting(task(toys.surroundings, index=0), task(toys.surroundings, index=1, isolated=True))]


def idle(ranks):
    processes = [int(path.name) for path in Path(ranks).iterdir()]
    return [awaiting(task(toys.cpu_shares, processes=processes, seconds=1.0))]


def vanishing_rank():
    return [awaiting(task(toys.vanishes, status=0))]


def awkward_arguments():
    class Local(toys.Scale):
        pass

    used = toys.Scale(2.0)
    used.function(1.0)
    return [awaiting(task(toys.scaled, scale=each), name=type(each).__name__) for each in (used, Local(3.0))]


def frozen(marker, reply_size=0):
    return [*toys.sweeps(), awaiting(task(toys.freezes, cost=0.0, marker=marker, reply_size=reply_size))]


def gated(gate, **options):
    """The sweeps, of which the last cannot begin until the file `gate` exists."""

    def held_back(flow):
        yield [task(toys.waits_for, cost=1.0, gate=gate)]
        return (yield from flow.generator)

    *first, last = toys.sweeps(**options)
    return [*first, engine.Flow(last.name, held_back(last))]


def slow(seconds):
    return [awaiting(task(toys.draw, index=0, seconds=seconds))]


def compiling(isolated):
    return [awaiting(task(toys.compiles, isolated=isolated, factor=2.0))]


SCENARIOS = (
    awkward_arguments,
    toys.sweeps,
    failures,
    endless,
    surroundings,
    idle,
    vanishing_rank,
    frozen,
    gated,
    slow,
    compiling,
)


def shorten_waits(**constants):
    """Set constants of the engine, which are named as in "ranks.mpi.SILENCE_SECONDS"."""
    # MPI must be started before the modules that use it are imported.
    start_mpi()
    for name, value in constants.items():
        module, constant = name.rsplit(".", 1)
        setattr(importlib.import_module(f"mpijeans.engine.{module}"), constant, value)


def run(pool, folder, scenario, time_limit=None, publish_fails=False, largest_file=None, **options):
    flows = next(each for each in SCENARIOS if each.__name__ == scenario)(**options)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    def publish():
        done = {flow.name: flow.value for flow in flows if flow.done}
        if publish_fails and done:
            raise RuntimeError("cannot publish")
        engine.write_record(folder / "results.h5", done)

    with engine.claim_folder(folder):
        outcome = engine.run_flows(
            flows, pool, folder, salt="toy", expected_seconds={}, time_limit=time_limit, publish=publish
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"workers": pool.size, "peak_bytes": peak, **asdict(outcome)}))
    return outcome.status


if __name__ == "__main__":
    Path(os.environ["TOY_RANKS"], str(os.getpid())).touch()
    options = json.loads(sys.argv[3])
    try:
        if "constants" in options:
            shorten_waits(**options.pop("constants"))
        with engine.open_pool() as pool:
            sys.exit(run(pool, Path(sys.argv[1]), sys.argv[2], **options))
    except engine.EngineError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
