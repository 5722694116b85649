"""Replaces the files that we wrote to a folder before, and touches no others.

A manifest lists the checksums of our files. A file with any other content is the user's.
"""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from mpijeans.engine import StoreError, write_atomically
from mpijeans.errors import InputError


def prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def replace_files(folder: Path, files: Mapping[str, bytes], kind: str) -> None:
    """`files` are by relative path. Files of another `kind` may share the folder."""
    prepare(folder)
    manifest = _manifest(folder, kind)
    try:
        present = _our_files(folder, _read_manifest(manifest), files)
        wanted = {name: [_digest(content)] for name, content in files.items()}
        # Listing both generations first lets a later call clear up after a kill or a full disk.
        both = {name: present.get(name, []) + wanted.get(name, []) for name in present | wanted}
        write_atomically(manifest, json.dumps(both, indent=1).encode())
        for name in present:
            _remove(folder, name)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / name, content)
        write_atomically(manifest, json.dumps(wanted, indent=1).encode())
    except OSError as error:
        raise StoreError(f"Cannot write {error.filename or folder}: {error.strerror}.") from error


def holds(folder: Path, kind: str, name: str, content: bytes) -> bool:
    """Whether all of our files are as we wrote them, and one of them has this name and content."""
    try:
        listed = _read_manifest(_manifest(folder, kind))
        wanted = listed.get(name) == [_digest(content)]
        return wanted and all([_digest((folder / each).read_bytes())] == listed[each] for each in listed)
    except OSError:
        return False


def folders_with(parent: Path, kind: str) -> list[Path]:
    return [path.parent for path in parent.glob(f"*/{_manifest(Path(), kind)}")]


def remove_files(folder: Path, kind: str) -> None:
    """Also removes the folder and its parent, if that leaves them empty."""
    replace_files(folder, {}, kind)
    _remove(folder.parents[1], str(_manifest(folder, kind).relative_to(folder.parents[1])))


def _manifest(folder: Path, kind: str) -> Path:
    return folder / f"mpijeans-{kind}.json"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_manifest(path: Path) -> dict[str, list[str]]:
    try:
        listed = {name: list(digests) for name, digests in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged. Delete the old output, or choose another folder.") from error
    return {name: listed[name] for name in listed if not {"..", "/"} & set(Path(name).parts)}


def _our_files(folder: Path, listed: dict[str, list[str]], wanted: Mapping[str, bytes]) -> dict[str, list[str]]:
    present = {}
    for name in dict.fromkeys([*listed, *wanted]):
        path = folder / name
        if not path.exists():
            continue
        if not path.is_file() or (digest := _digest(path.read_bytes())) not in listed.get(name, []):
            raise InputError(
                f"{path} is in the way: mpijeans did not write it, or it was changed since. "
                "Move or delete it, or choose another folder."
            )
        present[name] = [digest]
    return present


def _remove(folder: Path, name: str) -> None:
    (folder / name).unlink()
    with contextlib.suppress(OSError):  # a folder that is not empty stays
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()
