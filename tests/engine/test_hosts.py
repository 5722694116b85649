"""Two hosts, made of network namespaces. They talk over TCP, and only the first can see the results."""

import os
import secrets
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from engine.harness import (
    LIBRARIES,
    assert_identical,
    is_running,
    kill,
    python_under,
    stored,
    uninterrupted,
    wait_until,
)
from needs import require, slow
from runs import jobs
from runs.command import Command

from mpijeans.engine import read_status

IP = shutil.which("ip", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
# Stands in for rsh. The second host has an empty, read-only disk where the first has the results.
REMOTE_SHELL = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
[ "$host" = {names[1]} ] && hide="mount -t tmpfs -o ro none {folder};"
exec {ip} netns exec "$host" unshare --uts --mount sh -c "hostname $host; $hide $*"
"""
each_mpi = pytest.mark.parametrize("library", LIBRARIES)


def ip(*words):
    return subprocess.run([IP, *words], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts(tmp_path):
    require(IP, "iproute2")
    names, made = [f"mpijeans-{secrets.token_hex(4)}" for _ in range(2)], []
    try:
        try:
            for name in names:
                ip("netns", "add", name)
                made.append(name)
            ip("-n", names[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", names[1])
            ip("netns", "exec", names[0], "unshare", "--uts", "--mount", "true")
        except subprocess.CalledProcessError as refusal:
            pytest.skip(f"this machine forbids network namespaces: {refusal.stderr.strip()}")
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            for link in ("lo", "wire"):
                ip("-n", name, "link", "set", link, "up")
        # MPICH ignores a link that has not yet noticed its carrier.
        wait_until(lambda: all("state UP" in ip("-n", name, "link", "show", "wire") for name in names))
        (tmp_path / "out").mkdir()
        shell = tmp_path / "rsh"
        shell.write_text(REMOTE_SHELL.format(names=names, ip=IP, folder=tmp_path / "out"))
        shell.chmod(0o755)
        yield SimpleNamespace(names=names, shell=str(shell))
    finally:
        for name in made:
            kill(processes_on(name))
            ip("netns", "delete", name)


def processes_on(host):
    return [int(pid) for pid in ip("netns", "pids", host).split()]


def across(hosts, library):
    """Rank 0 on the first host, and two workers on the second."""
    launcher, *_, python = python_under(library)
    first, second = hosts.names
    if library == "mpich":
        flags = ["-launcher", "rsh", "-launcher-exec", hosts.shell, "-iface", "wire", "-genv", "UCX_TLS", "tcp,self"]
        flags += ["-hosts", f"{first}:1,{second}:2"]
    else:
        flags = ["--allow-run-as-root", "--prtemca", "plm_ssh_agent", hosts.shell, "--bind-to", "none"]
        flags += ["--mca", "pml", "ob1", "--mca", "btl", "tcp,self", "-H", f"{first}:1,{second}:2"]
    enter = [IP, "netns", "exec", first, "unshare", "--uts", "sh", "-c", f'hostname {first}; exec "$@"', "sh"]
    return [*enter, launcher, *flags, "-n", "3", python]


@each_mpi
def test_workers_and_their_children_need_not_see_the_results(start, hosts, library):
    run = start(across(hosts, library), "surroundings").finish()
    assert (run.status, run.outcome["failures"]) == (0, [])
    assert [seen["host"] for seen in run.results["toy"]] == [hosts.names[1]] * 2


@each_mpi
def test_a_run_that_loses_a_host_resumes_to_the_same_numbers(start, hosts, tmp_path, library):
    options, gate = {"count": 4, "size": 50_000}, tmp_path / "gate"
    run = start(across(hosts, library), "gated", gate=str(gate), **options)
    wait_until(lambda: run.process.poll() is not None or stored(run.folder))
    kept = stored(run.folder)
    kill(processes_on(hosts.names[1]))
    # Open MPI's launcher can exit with 0 when it loses a host, so only the folder's status tells.
    assert run.finish().status != 0 or library == "openmpi"
    wait_until(lambda: not any(map(is_running, run.ranks)))
    assert read_status(run.folder).state != "done"
    gate.touch()
    resumed = start(across(hosts, library), "gated", gate=str(gate), **options).finish()
    assert (resumed.status, resumed.outcome["workers"]) == (0, 2)
    assert sum(resumed.outcome["reused"].values()) >= kept > 0
    assert resumed.outcome["ran"]
    assert_identical(resumed.results, uninterrupted(tmp_path / "serial", **options))


@slow
def test_a_script_gets_its_results_on_a_host_that_cannot_see_them(hosts, tmp_path):
    (tmp_path / "job.toml").write_text(jobs.quick())
    script = "import mpijeans; print(*mpijeans.run('job.toml', 'out').fits)"
    run = Command([*across(hosts, "mpich"), "-c", script], tmp_path).finish()
    assert (run.status, run.stdout.replace("\n", "")) == (0, "plain" * 3)
