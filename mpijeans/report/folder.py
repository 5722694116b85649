"""Writes a report's files into a folder, in place of those that we wrote there before, and touches no others.

A manifest in the folder lists the checksums of our files. A file with any other content is the user's. Several
kinds of output, such as "tables" and "figures", may share a folder, since each kind has its own manifest.
"""

import contextlib
import hashlib
import json
import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

from mpijeans.engine import StoreError, write_atomically
from mpijeans.errors import InputError

_LONGEST_FILE_NAME = 60

# A manifest gives the checksums that each of our files may have, by its path within the folder.
_Manifest = dict[str, list[str]]


def file_names(names: Collection[str]) -> dict[str, str]:
    """A plain file name for each of a user's names. They all differ, even where the file system ignores case."""
    counts = Counter(name.lower() for name in names)
    found = {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:_LONGEST_FILE_NAME] or "unnamed"
        if plain == name and counts[name.lower()] == 1:
            found[name] = plain
        else:
            found[name] = f"{plain}.{_checksum(name.encode())[:8]}"
    return found


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, or raise an InputError that says why that is impossible."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def replace_files(folder: Path, files: Mapping[str, bytes], kind: str) -> None:
    """Remove our earlier files of this `kind`, and write `files`, which are keyed by their paths within the folder.

    If a file of the user's is in the way, this raises an InputError before it has changed anything.
    """
    make_folder(folder)
    manifest = folder / _manifest_name(kind)
    try:
        old = _our_files(folder, _read_manifest(manifest), files)
        new = {name: [_checksum(content)] for name, content in files.items()}
        # Listing both the old and the new files first lets a later call clear up after a kill or a full disk.
        both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
        write_atomically(manifest, json.dumps(both, indent=1).encode())
        for name in old:
            _remove(folder, name)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / name, content)
        write_atomically(manifest, json.dumps(new, indent=1).encode())
    except OSError as error:
        raise StoreError(f"Cannot write {error.filename or folder}: {error.strerror}.") from error


def holds(folder: Path, kind: str, name: str, content: bytes) -> bool:
    """Whether all our files of this `kind` are as we wrote them, and one of them has this name and content."""
    try:
        listed = _read_manifest(folder / _manifest_name(kind))
        if listed.get(name) != [_checksum(content)]:
            return False
        return all([_checksum((folder / each).read_bytes())] == listed[each] for each in listed)
    except OSError:
        return False


def clear_subfolders(parent: Path, kind: str, kept: Collection[Path]) -> None:
    """Remove our files of this `kind` from each folder in `parent` that is not `kept`, and any folder left empty."""
    for manifest in list(parent.glob(f"*/{_manifest_name(kind)}")):
        if manifest.parent not in kept:
            replace_files(manifest.parent, {}, kind)
            _remove(parent.parent, str(manifest.relative_to(parent.parent)))


def _manifest_name(kind: str) -> str:
    return f"mpijeans-{kind}.json"


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_manifest(path: Path) -> _Manifest:
    try:
        listed = {name: list(checksums) for name, checksums in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged. Delete the old output, or choose another folder.") from error
    # A path that leads out of the folder cannot be one of ours, and must never be removed.
    return {name: listed[name] for name in listed if not {"..", "/"} & set(Path(name).parts)}


def _our_files(folder: Path, listed: _Manifest, wanted: Collection[str]) -> _Manifest:
    """The files that are present, of those that are `listed` or `wanted`. Each of them must be one that we wrote."""
    present = {}
    for name in dict.fromkeys([*listed, *wanted]):
        path = folder / name
        if not path.exists():
            continue
        if not path.is_file() or (checksum := _checksum(path.read_bytes())) not in listed.get(name, []):
            raise InputError(
                f"{path} is in the way: mpijeans did not write it, or it was changed since. "
                "Move or delete it, or choose another folder."
            )
        present[name] = [checksum]
    return present


def _remove(folder: Path, name: str) -> None:
    """Remove a file, and then each folder below `folder` that this leaves empty."""
    (folder / name).unlink()
    with contextlib.suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()
