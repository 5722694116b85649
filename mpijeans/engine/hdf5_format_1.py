"""Reads the HDF5 files of the first release, in which every value is a group or a dataset.

dict                   group, in the dict's order
array                  dataset; the attribute `dtype` marks one of text or of no dimensions
float, int, bool, str  scalar dataset, or JSON text with type = "json" if HDF5 cannot hold it
None                   dataset with a null dataspace
list                   attribute type = "list" on a 1-D dataset, or on a group with members "0", "1", ...
"""

import io
import json
from typing import Any
from urllib.parse import unquote

import numpy as np

from mpijeans.engine.records import Record, storable


def read_image(image: bytes) -> Record:
    """HDF5 sees only an image in memory that has passed its checksum, so it takes no locks and cannot crash."""
    import h5py

    with h5py.File(io.BytesIO(image), "r") as file:
        return _read(file["/"])


def _key(name: str) -> str:
    return "" if name == "%" else unquote(name, errors="surrogatepass")


def _read(node: Any) -> Any:
    import h5py

    kind = node.attrs.get("type")
    if isinstance(node, h5py.Group):
        members = {_key(name): _read(member) for name, member in node.items()}
        return list(members.values()) if kind == "list" else members
    if node.shape is None:
        return None
    value = node.asstr()[()] if h5py.check_string_dtype(node.dtype) else node[()]
    if kind == "json":
        return json.loads(value)
    if kind == "list":
        return value.tolist()
    if "dtype" in node.attrs:
        return np.array(value, node.attrs["dtype"])
    return storable(value)
