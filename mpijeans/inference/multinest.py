"""Finding the MultiNest library, and making it loadable in the child process that runs it.

The library is the user's own, or else the one that the cosmosis package builds.
"""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

_SUFFIX, _LOADER_PATH = (".dylib", "DYLD_LIBRARY_PATH") if sys.platform == "darwin" else (".so", "LD_LIBRARY_PATH")
_NAME = "libmultinest" + _SUFFIX
_TRIAL = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).run"


def find_multinest() -> str | None:
    """A name or a path by which the library loads, or None. If MPIJEANS_MULTINEST is set, only that path is tried."""
    candidates = []
    if "MPIJEANS_MULTINEST" in os.environ:
        paths = [Path(os.environ["MPIJEANS_MULTINEST"]).absolute()]
    else:
        candidates.append(_NAME)  # The system's loader searches its own folders for a bare name.
        paths = [Path(sys.prefix, "lib", _NAME)]
        if (cosmosis := importlib.util.find_spec("cosmosis")) and cosmosis.origin:
            paths.append(Path(cosmosis.origin).parent / "samplers/multinest/multinest_src/libnest3.so")
    candidates += [str(path) for path in paths if path.is_file()]
    return next((library for library in candidates if _loads(library)), None)


def loader_environment(library: str) -> dict[str, str]:
    """The environment variables for a child process that will call `link_library`, given `find_multinest`'s result."""
    folders = os.environ.get(_LOADER_PATH, "").split(os.pathsep)
    if library != _NAME:
        folders.insert(0, "..")  # `link_library` leaves its link one level above the folder that MultiNest runs in.
    return {"MPIJEANS_MULTINEST": library, _LOADER_PATH: os.pathsep.join(filter(None, folders))}


def link_library() -> None:
    """Prepare a child process to run MultiNest.

    It links the library into the working folder, under the name that pymultinest asks for. It then moves to a new,
    empty folder below that one.
    """
    library = os.environ["MPIJEANS_MULTINEST"]
    if library != _NAME:
        Path(_NAME).symlink_to(library)
    Path("run").mkdir()
    os.chdir("run")


def _loads(library: str) -> bool:
    # The trial runs in a child, since a library built for MPI or another LAPACK could disturb this process.
    return subprocess.run([sys.executable, "-I", "-S", "-c", _TRIAL, library], capture_output=True).returncode == 0
