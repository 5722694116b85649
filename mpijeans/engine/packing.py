"""Tasks as bytes, for another process. One that cannot make the journey fails like any other."""

import copy
import io
import pickle
from functools import cached_property
from typing import Any

from mpijeans.engine.failures import describe_error
from mpijeans.engine.tasks import Task


def pack(bundle: list[Task]) -> bytes:
    """Perhaps only the first task, or in its place the cause of its failure."""
    try:
        return pickle.dumps(bundle)
    except Exception:
        pass
    try:
        _WithoutCaches(buffer := io.BytesIO()).dump(bundle)
    except Exception as error:
        if len(bundle) > 1:
            return pack(bundle[:1])
        return pickle.dumps(f"It cannot be sent to another process. {describe_error(error)}")
    return buffer.getvalue()


def unpack(data: bytes) -> list[Task] | str:
    try:
        return pickle.loads(data)
    except Exception as error:
        return f"Another process cannot load it. {describe_error(error)}"


class _WithoutCaches(pickle.Pickler):
    """A cached property may hold what cannot be pickled, such as a closure. The receiver can work it out again."""

    def reducer_override(self, value: Any) -> Any:
        names = () if isinstance(value, type) else getattr(value, "__dict__", ())
        cached = [name for name in names if isinstance(getattr(type(value), name, None), cached_property)]
        if not cached:
            return NotImplemented
        bare = copy.copy(value)
        for name in cached:
            del vars(bare)[name]
        return bare.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
