"""A real Slurm of one node, listening on loopback only."""

import contextlib
import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from engine.harness import PATIENCE_SECONDS, wait_until
from launching import BIN
from needs import require

SEARCH_PATH = os.pathsep.join([str(BIN), os.environ["PATH"], "/usr/sbin"])
# Tests wait for these, since a job passes through many others, such as SIGNALING, that a look can catch.
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY"}
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=1
FirstJobId={first_job}
MailProg=/bin/true
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=test Nodes={host} Default=YES State=UP
"""


class Slurm:
    def __init__(self, configuration):
        # Settings inherited from a real site would send the test's commands astray.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH", "SQUEUE"))}
        self.environment = inherited | {"PATH": SEARCH_PATH, "SLURM_CONF": str(configuration), "SLURM_MPI_TYPE": "pmi2"}

    def __call__(self, *command):
        """The output of a command, which must succeed."""
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, *arguments):
        return self("sbatch", "--parsable", *arguments)

    def states(self, job):
        """The state of a job, or of each element of an array."""
        return self("squeue", "--noheader", "--array", "--states=all", "--format=%T", f"--jobs={job}").split()

    def settle(self, job, settled):
        """The first states seen that are all among `settled`."""
        return wait_until(lambda: set(states := self.states(job)) <= settled and states)

    def finish(self, job):
        return self.settle(job, ENDED)

    def await_progress(self, job, condition):
        """Fails at once if the job ends first."""
        wait_until(lambda: condition() or ENDED & set(self.states(job)))
        assert condition()

    def await_requeue(self, job):
        """For a job that is running."""
        assert self.settle(job, {"PENDING", *ENDED}) == ["PENDING"]

    def release(self, job):
        """Shorten Slurm's two-minute hold. slurmd refuses a job that starts in the second of its requeue."""
        self("scontrol", "update", f"JobId={job}", "TimeLimit=60", "StartTime=now+3")

    def leave_minutes(self, job, minutes):
        """Bring a running job's time limit down to at most `minutes` from now."""
        used = self("squeue", "--noheader", "--format=%M", f"--jobs={job}")
        self("scontrol", "update", f"JobId={job}", f"TimeLimit={int(used.partition(':')[0]) + minutes}")

    def cancel_all(self):
        self("scancel", "--partition=test")
        wait_until(lambda: not self("squeue", "--noheader"))


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


@contextlib.contextmanager
def daemon(command, environment):
    with subprocess.Popen(command, env=environment) as process:
        try:
            yield
        finally:
            process.terminate()


@pytest.fixture(scope="session")
def cluster():
    for program in ("munged", "mungekey", "slurmctld", "slurmd", "sbatch"):
        require(shutil.which(program, path=SEARCH_PATH), program)
    # munged wants its socket in a folder that all can enter, which pytest's own folders are not.
    with tempfile.TemporaryDirectory(prefix="slurm-") as name, contextlib.ExitStack() as daemons:
        home = Path(name)
        home.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        # MPICH names its shared memory after the job's id, which two clusters on one machine must not share.
        unique = {"ports": free_ports(), "first_job": 1 + secrets.randbelow(10**7)}
        text = CONFIGURATION.format(host=host, user=getpass.getuser(), home=home, **unique)
        (home / "slurm.conf").write_text(text)
        for folder in ("state", "spool"):
            (home / folder).mkdir()
        slurm = Slurm(home / "slurm.conf")
        slurm("mungekey", "--create", f"--keyfile={home}/munge.key")
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munged = ["munged", "--foreground", f"--socket={home}/munge.socket", *files]
        daemons.enter_context(daemon(munged, slurm.environment))
        wait_until((home / "munge.socket").exists)
        for program in ("slurmctld", "slurmd"):
            daemons.enter_context(daemon([program, "-D"], slurm.environment))
        wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle")
        yield slurm


@pytest.fixture
def slurm(cluster, tmp_path, monkeypatch):
    """The cluster, for jobs submitted from the test's own folder. Their logs are shown if the test fails."""
    monkeypatch.chdir(tmp_path)
    yield cluster
    cluster.cancel_all()
    for log in sorted(tmp_path.glob("slurm-*.out")):
        print(log.name, log.read_text(), sep="\n")
