"""Runs the real `mpijeans` command, and reads what it leaves."""

import contextlib
import fcntl
import json
import os
import re
import subprocess
from pathlib import Path

from click.testing import CliRunner
from engine.harness import PATIENCE_SECONDS, assert_identical, python_under
from launching import MPIJEANS, mpiexec
from runs import jobs

from mpijeans.cli import main
from mpijeans.engine import read_record

RUN = ("run", "job.toml", "--out", "out")


def mpijeans_under(launcher, ranks):
    """The words that start the command under "serial", "mpich" or "openmpi"."""
    if launcher == "openmpi":
        return [*python_under(launcher, ranks), "-m", "mpijeans"]
    return [*mpiexec(ranks), MPIJEANS] if launcher == "mpich" else [MPIJEANS]


class Printed:
    """What can be read from a command's `output`, once it has ended."""

    @property
    def counts(self):
        """The numbers of tasks that were run and reused."""
        return tuple(map(int, re.search(r"Ran (\d+) tasks? and reused (\d+)", self.output).groups()))


class CommandHere(Printed):
    """A serial command, run to its end in this process. That saves the seconds that a new one spends on imports."""

    def __init__(self, words, place):
        with contextlib.chdir(place):
            result = CliRunner().invoke(main, words, catch_exceptions=False)
        self.status, self.stdout, self.stderr = result.exit_code, result.stdout, result.stderr
        self.output = self.stdout + self.stderr
        print(words, self.status, self.output[-3000:], sep="\n")


class Command(Printed):
    """A command started in the background, in the folder `place`."""

    def __init__(self, words, place, environment=None):
        self.process = subprocess.Popen(
            words,
            cwd=place,
            env=os.environ | (environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    @property
    def over(self):
        return self.process.poll() is not None

    @property
    def ranks(self):
        """The process ids at the ends of the command's tree of children."""
        listing = subprocess.check_output(["ps", "-A", "-o", "pid=", "-o", "ppid="], text=True)
        parents = dict(map(int, line.split()) for line in listing.splitlines())

        def leaves(root):
            return [leaf for pid in parents if parents[pid] == root for leaf in leaves(pid)] or [root]

        return leaves(self.process.pid)

    def finish(self):
        self.stdout, self.stderr = self.process.communicate(timeout=PATIENCE_SECONDS)
        self.status = self.process.returncode
        self.output = self.stdout + self.stderr
        # pytest shows this if the test fails.
        print(self.process.args, self.status, self.output[-3000:], sep="\n")
        return self


def reference():
    """The folder of one serial run of `jobs.whole()`, which the tests of all workers share and must not change."""
    place = Path(os.environ["MPIJEANS_TEST_SCRATCH"])
    with (place / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (place / "tasks-run").exists():
            (place / "job.toml").write_text(jobs.whole())
            run = Command([MPIJEANS, *RUN], place).finish()
            assert run.status == 0
            (place / "tasks-run").write_text(str(run.counts[0]))
    return place / "out"


def reference_tasks():
    """The number of tasks in that run."""
    return int(reference().with_name("tasks-run").read_text())


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_same_results(folder, other):
    assert (folder / "summary.json").read_text() == (other / "summary.json").read_text()
    assert_identical(read_record(folder / "results.h5"), read_record(other / "results.h5"))
