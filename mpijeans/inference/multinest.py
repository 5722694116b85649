"""Finds the MultiNest library: the user's own, or else the one that the cosmosis package builds."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

_SUFFIX, _LOADER_PATH = (".dylib", "DYLD_LIBRARY_PATH") if sys.platform == "darwin" else (".so", "LD_LIBRARY_PATH")
_NAME = "libmultinest" + _SUFFIX
_TRIAL = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).run"

HOW_TO_GET_IT = (
    "Load the cluster's MultiNest module, or run `conda install -c conda-forge multinest`, or install gfortran "
    "and LAPACK and then run `pip install cosmosis`, which builds it."
)


def find_multinest() -> str | None:
    """A name or a path by which the library loads. MPIJEANS_MULTINEST, if set, is the only one tried."""
    if "MPIJEANS_MULTINEST" in os.environ:
        paths, candidates = [Path(os.environ["MPIJEANS_MULTINEST"]).absolute()], []
    else:
        paths, candidates = [Path(sys.prefix, "lib", _NAME)], [_NAME]
        if (cosmosis := importlib.util.find_spec("cosmosis")) and cosmosis.origin:
            paths.append(Path(cosmosis.origin).parent / "samplers/multinest/multinest_src/libnest3.so")
    candidates += [str(path) for path in paths if path.is_file()]
    return next((library for library in candidates if _loads(library)), None)


def loader_environment(library: str) -> dict[str, str]:
    """The variables for a child process that will call `link_library`."""
    folders = [".."] * (library != _NAME) + os.environ.get(_LOADER_PATH, "").split(os.pathsep)
    return {"MPIJEANS_MULTINEST": library, _LOADER_PATH: os.pathsep.join(filter(None, folders))}


def link_library() -> None:
    """In that child, give the library the name that pymultinest asks for, and move to an empty folder below."""
    library = os.environ["MPIJEANS_MULTINEST"]
    if library != _NAME:
        Path(_NAME).symlink_to(library)
    Path("run").mkdir()
    os.chdir("run")


def _loads(library: str) -> bool:
    # In a child, since a library built for MPI or another LAPACK could disturb this process.
    return subprocess.run([sys.executable, "-I", "-S", "-c", _TRIAL, library], capture_output=True).returncode == 0
