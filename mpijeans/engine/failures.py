"""Errors whose messages are written for users."""

import traceback


class EngineError(Exception):
    """A run cannot start or go on, for a reason outside the job."""


class LaunchError(EngineError):
    """The launcher and the MPI library do not work together."""


class FolderError(EngineError):
    """The output folder is in use, cannot be written, or holds no run."""


class StoreError(EngineError):
    """A stored file cannot be written, or is damaged."""


def describe_error(error: BaseException) -> str:
    """The cause of a failure: one line that says what happened, and one that says where."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error}\n  in {frame.name}, {frame.filename}:{frame.lineno}"
