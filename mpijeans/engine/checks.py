"""The checks that `mpijeans doctor` makes of the MPI library, the launcher and the output folder.

MPI is tried in child processes, so that a broken library cannot crash or hang the check itself.
"""

import os
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, TimeoutExpired, run

from mpijeans.engine.errors import StoreError
from mpijeans.engine.process import VARIABLES, environment_without_launcher
from mpijeans.engine.ranks.launch import INSTALL_REMEDY, MISMATCH_REMEDY
from mpijeans.engine.store import PathLike, write_atomically
from mpijeans.engine.store.folder import is_claimed

_PATIENCE_SECONDS = 60
_LEAST_FREE_BYTES = 100e6
_PRINT_LIBRARY = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "name, version = MPI.get_vendor(); print(name, '.'.join(map(str, version)))"
)
_PRINT_SIZE = "import os; from mpi4py import MPI; os.write(1, b'size=%d ' % MPI.COMM_WORLD.size)"


@dataclass(frozen=True)
class Check:
    """The result of one check. `detail` says what was found, and `remedy` what to do if it is not `ok`."""

    name: str
    ok: bool
    detail: str
    remedy: str = ""


def check_mpi() -> Check:
    """Check that mpi4py can load an MPI library."""
    ok, output = _try_command([sys.executable, "-c", _PRINT_LIBRARY])
    if ok:
        return Check("MPI", True, output)
    return Check("MPI", False, f"no library loads, so only serial runs work ({output})", INSTALL_REMEDY)


def check_launcher() -> Check:
    """Check that the mpiexec that a user would get starts two ranks that see each other."""
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launcher = shutil.which("mpiexec") or beside_python
    if launcher is None:
        return Check("launcher", False, "there is no mpiexec on the PATH", INSTALL_REMEDY)
    ok, output = _try_command([launcher, "-n", "2", sys.executable, "-c", _PRINT_SIZE])
    if ok and output.count("size=2") == 2:
        return Check("launcher", True, f"{launcher} starts ranks that see each other")
    detail = f"{launcher} does not match the MPI library" if ok else f"{launcher} failed ({output})"
    if beside_python not in (None, launcher):
        return Check("launcher", False, detail, f"Use {shlex.quote(str(beside_python))}.")
    return Check("launcher", False, detail, MISMATCH_REMEDY)


def check_folder(path: PathLike) -> Check:
    """Check that a run could write to the folder `path`, which need not exist yet. This leaves nothing behind."""
    folder = Path(path).absolute()
    existing = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    try:
        with tempfile.TemporaryDirectory(dir=existing, prefix=".") as trial:
            write_atomically(Path(trial, "trial"), b"trial")
    except (OSError, StoreError) as error:
        cause = getattr(error.__cause__ or error, "strerror", error)
        return Check("folder", False, f"cannot write in {existing}: {cause}", "Choose another folder.")
    if is_claimed(folder):
        return Check("folder", False, f"a run is writing to {folder}", "Wait, or choose another folder.")
    free = shutil.disk_usage(existing).free
    if free < _LEAST_FREE_BYTES:
        return Check("folder", False, f"{existing} has only {free / 1e6:.0f} MB free", "Free some space.")
    return Check("folder", True, f"{folder} can be written, with {free / 1e9:.1f} GB free")


def _try_command(command: list[str]) -> tuple[bool, str]:
    """Run a command. Return True and its output, or False and the last line of its error message."""
    env = environment_without_launcher() | VARIABLES["for_trials"]
    try:
        done = run(command, env=env, stdin=DEVNULL, capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
    except (OSError, TimeoutExpired) as error:
        return False, str(error)
    if done.returncode == 0:
        return True, done.stdout.strip()
    lines = [line for line in done.stderr.splitlines() if line.strip("- ")]
    return False, lines[-1] if lines else f"status {done.returncode}"
