"""A record as a plain HDF5 file.

    dict                   group, in the dict's order
    array                  dataset; the attribute `dtype` marks one of text or of no dimensions
    float, int, bool, str  scalar dataset
    None                   dataset with a null dataspace
    list                   attribute type = "list" on a 1-D dataset if the items are all of one scalar
                           type, and otherwise on a group with members "0", "1", ...

Text with a NUL or that is not valid Unicode, and an integer beyond 64 bits, are stored as JSON text with
type = "json". In names, "%", "/" and NUL are percent-encoded, the key "." is "%2E" and the empty key is "%".
The root's attribute `format` is the version of this mapping. The 512-byte user block, which HDF5 skips,
holds the SHA-256 of the rest of the file.

HDF5 only ever sees an image in memory, so it takes no locks and is never handed a damaged file.
"""

import hashlib
import io
import json
import re
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from .errors import StoreError
from .files import PathLike, read_bytes, require_format, write_atomically
from .records import Record, storable

FORMAT = 1
_USER_BLOCK = 512
_UNFIT_FOR_TEXT = re.compile("[\0\ud800-\udfff]")
_UNFIT_FOR_NAMES = re.compile("[%/\0\ud800-\udfff]")


def write_record(path: PathLike, record: Record) -> None:
    """Write `record` to the HDF5 file `path`, atomically."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK, track_order=True) as file:
        file.attrs["format"] = FORMAT
        for key, value in storable(record).items():
            _write(file, _name(key), value)
    image = buffer.getbuffer()
    image[:_USER_BLOCK] = _seal(image)
    write_atomically(path, image)


def read_record(path: PathLike) -> Record:
    """The record that `write_record` put in `path`."""
    import h5py

    image = read_bytes(path)
    if image[:_USER_BLOCK] != _seal(memoryview(image)):
        raise StoreError(f"{path} is damaged, or was changed by another program. Run the job again to mend it.")
    with h5py.File(io.BytesIO(image), "r") as file:
        require_format(path, file.attrs["format"], FORMAT)
        return _read(file["/"])


def _seal(image: memoryview) -> bytes:
    digest = hashlib.sha256(image[_USER_BLOCK:]).hexdigest()
    return f"mpijeans sha256 {digest}\n".encode().ljust(_USER_BLOCK, b"\0")


def _name(key: str) -> str:
    name = _UNFIT_FOR_NAMES.sub(lambda match: quote(match[0], safe="", errors="surrogatepass"), key)
    return {"": "%", ".": "%2E"}.get(name, name)


def _key(name: str) -> str:
    return "" if name == "%" else unquote(name, errors="surrogatepass")


def _is_hdf5_scalar(value: Any) -> bool:
    if isinstance(value, str):
        return not _UNFIT_FOR_TEXT.search(value)
    return isinstance(value, float) or (isinstance(value, int) and -(2**63) <= value < 2**63)


def _write(parent: Any, name: str, value: Any) -> None:
    import h5py

    value = storable(value)
    if isinstance(value, dict):
        group = parent.create_group(name, track_order=True)
        for key, item in value.items():
            _write(group, _name(key), item)
    elif isinstance(value, list):
        items = [storable(item) for item in value]
        if len(set(map(type, items))) <= 1 and all(map(_is_hdf5_scalar, items)):
            _write_array(parent, name, np.array(items))
        else:
            _write(parent, name, {str(index): item for index, item in enumerate(items)})
        parent[name].attrs["type"] = "list"
    elif isinstance(value, np.ndarray):
        dataset = _write_array(parent, name, value)
        if value.dtype.kind == "U" or value.ndim == 0:
            dataset.attrs["dtype"] = value.dtype.str
    elif value is None:
        parent[name] = h5py.Empty("f8")
    elif _is_hdf5_scalar(value):
        parent[name] = value
    else:
        parent.create_dataset(name, data=json.dumps(value)).attrs["type"] = "json"


def _write_array(parent: Any, name: str, array: np.ndarray) -> Any:
    import h5py

    if array.dtype.kind == "U":
        return parent.create_dataset(name, data=array.astype(object), dtype=h5py.string_dtype())
    return parent.create_dataset(name, data=array)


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
