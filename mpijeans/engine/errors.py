"""The errors of the engine. Their messages are written for users, and are shown without a traceback."""

import traceback


class EngineError(Exception):
    """A run cannot start or go on, for a reason outside the job."""


class LaunchError(EngineError):
    """The launcher and the MPI library do not work together."""


class FolderError(EngineError):
    """The output folder is in use, cannot be written, or holds no run."""


class StoreError(EngineError):
    """A stored file cannot be written, or is damaged."""


class ModuleError(EngineError):
    """A user's module cannot be loaded."""


def describe_error(error: BaseException) -> str:
    """Describe a caught exception in two lines: one says what happened, and the other says where."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error}\n  in {frame.name}, {frame.filename}:{frame.lineno}"
