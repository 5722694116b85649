"""Open a file, and tell its encoding and format from its content."""

import codecs
import gzip
import hashlib
import re
import time
import warnings
from functools import lru_cache
from pathlib import Path

from mpijeans.data.layouts.astropy_formats import read_cds, read_fits, read_votable
from mpijeans.data.layouts.sheet import Request, Sheet, split_inline_errors
from mpijeans.data.layouts.text_rows import read_text
from mpijeans.errors import InputError

_SNIFFED_BYTES = 2**16  # The format is told from this much of the file's start.
_SETTLED_SECONDS = 3  # The digest of a file that changed more recently than this is not cached.
_GZIP_MARK = b"\x1f\x8b"


def _encoding(start: bytes) -> str:
    """Tell the encoding from a byte-order mark, or from the zero bytes that UTF-16 puts in plain text."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8-sig"


def _read_sheet(path: Path, request: Request) -> Sheet:
    with path.open("rb") as raw:
        opener = gzip.open if raw.read(len(_GZIP_MARK)) == _GZIP_MARK else open
    with opener(path, "rb") as binary:
        start = binary.read(_SNIFFED_BYTES)
    if start.startswith(b"SIMPLE  ="):
        return read_fits(path, request)
    encoding = _encoding(start)
    text = start.decode(encoding, errors="replace")
    if text.lstrip().startswith("<") and "<VOTABLE" in text:
        return read_votable(path, request)
    if "\0" in text or text.lstrip().startswith(("<!", "<html", "<?xml")):
        raise InputError(
            f"{request.label}: this is not a text, FITS or VOTable table. "
            "If it is a spreadsheet, an archive or a web page, save the table as CSV."
        )
    # Numbers read the same in every legacy code page, and a garbled name or unit is refused later.
    with opener(path, "rt", encoding=encoding, errors="replace") as stream:
        if re.search(r"(?im)^\s*byte-by-byte description", text.replace("\r", "\n")):
            return read_cds(stream.read().splitlines(), request)
        return read_text(stream, request)


@lru_cache(maxsize=6)
def _cached_sheet(path: Path, digest: str, request: Request) -> Sheet:
    """Parse a table once, though many systems may share it. The digest makes an edited file a new one."""
    with warnings.catch_warnings(action="ignore"):
        return split_inline_errors(_read_sheet(path, request))


@lru_cache(maxsize=6)
def _digest(path: Path, version: object) -> str:
    """The file's SHA-256. It is worked out again whenever `version` changes."""
    with path.open("rb") as raw:
        return hashlib.file_digest(raw, "sha256").hexdigest()


def read_file(path: Path, request: Request) -> tuple[Sheet, str]:
    """Read a table in any format that we know, and return its cells and the file's SHA-256.

    Only the columns that `request` wants are kept. Any fault in the file raises an InputError that names it.
    """
    try:
        if not path.is_file():
            raise InputError(f"{request.label}: there is no file at {path}. Check the path.")
        status = path.stat()
        # A file that has only just changed could change again within one tick of its clock.
        settled = time.time() - status.st_ctime > _SETTLED_SECONDS
        version = (status.st_ino, status.st_size, status.st_ctime_ns) if settled else object()
        digest = _digest(path, version)
        return _cached_sheet(path, digest, request), digest
    except (InputError, MemoryError):
        raise
    except OSError as error:
        raise InputError(f"{request.label}: cannot read the file: {error.strerror or error}.") from error
    except Exception as error:  # astropy's parsers raise many kinds of error on a damaged file.
        raise InputError(
            f"{request.label}: the file is damaged or breaks its format's rules ({error}). "
            "Fetch it again, or save it as CSV."
        ) from error
