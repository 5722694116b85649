"""A small program over the engine: python -m engine.toy_program FOLDER SCENARIO OPTIONS_AS_JSON."""

import json
import os
import resource
import sys
from dataclasses import asdict
from pathlib import Path

from engine import toys
from engine.toys import awaiting, task

from mpijeans import engine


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


SCENARIOS = {each.__name__: each for each in (toys.sweeps, failures, endless, surroundings, idle, vanishing_rank)}


def run(pool, folder, scenario, time_limit=None, publish_fails=False, largest_file=None, **options):
    flows = SCENARIOS[scenario](**options)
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
    try:
        with engine.open_pool() as pool:
            sys.exit(run(pool, Path(sys.argv[1]), sys.argv[2], **json.loads(sys.argv[3])))
    except engine.EngineError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
