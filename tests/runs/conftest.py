"""Fixtures that run the real command in a test's own folder."""

import shutil

import pytest
from engine.harness import kill
from runs import jobs
from runs.command import Command, CommandHere, mpijeans_under, reference


@pytest.fixture
def mpijeans(tmp_path):
    """Starts the command in the test's folder, with `job` as job.toml, and leaves none of it running."""
    started = []

    def start(*arguments, job=None, launcher="serial", ranks=2, environment=None):
        if job is not None:
            (tmp_path / "job.toml").write_text(job)
        command = mpijeans_under(launcher, ranks) if isinstance(launcher, str) else launcher
        started.append(Command([*command, *arguments], tmp_path, environment))
        return started[-1]

    yield start
    for command in started:
        if not command.over:
            kill([*command.ranks, command.process.pid])
            command.finish()


@pytest.fixture
def here(tmp_path):
    """Like `mpijeans`, for a serial command whose process is not what is tested. It returns when that has ended."""

    def run(*arguments, job=None):
        if job is not None:
            (tmp_path / "job.toml").write_text(job)
        return CommandHere(arguments, tmp_path)

    return run


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def finished(tmp_path, out):
    """The output folder, after a whole run of job.toml."""
    (tmp_path / "job.toml").write_text(jobs.whole())
    return shutil.copytree(reference(), out)
