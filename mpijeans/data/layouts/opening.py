"""Opens a file, and tells its encoding and format from its content. Start at `read_file` or `read_list`.

FITS, VOTable and CDS tables describe their own columns, and astropy reads them whole. Text goes to `text_rows`.
"""

import codecs
import gzip
import hashlib
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits, votable
from astropy.table import Table

from mpijeans.data.layouts.lists import Listing, list_of_table, list_of_text
from mpijeans.data.layouts.sheet import LIST, TEXT, Request, Sheet, split_inline_errors
from mpijeans.data.layouts.text_rows import read_text, start_reading
from mpijeans.data.vocabulary import Heading, concerns_metallicity, heading_of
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
    # Spreadsheets on Windows save Boötes and ± in their own code page, in which hardly any sequence is valid UTF-8.
    beyond_ascii = {letter for letter in start.decode("utf-8", errors="replace") if not letter.isascii()}
    return "cp1252" if beyond_ascii == {"\N{REPLACEMENT CHARACTER}"} else "utf-8-sig"


def _contents(path: Path, request: Request) -> Table | Iterator[str]:
    """The table in a file that astropy reads whole, or else the lines of text."""
    with path.open("rb") as raw:
        opener = gzip.open if raw.read(len(_GZIP_MARK)) == _GZIP_MARK else open
    with opener(path, "rb") as binary:
        start = binary.read(_SNIFFED_BYTES)
    if start.startswith(b"SIMPLE  ="):
        with fits.open(path) as parts:
            tables = [one for one in parts if isinstance(one, fits.BinTableHDU | fits.TableHDU)]
            part = _only_table(tables[:1] if request.kind == LIST else tables, request)
            request.check_size(part.header["NAXIS2"])
            table = Table.read(part, unit_parse_strict="silent")
            table.meta["tables_in_file"] = len(tables)
            return table
    encoding = _encoding(start)
    text = start.decode(encoding, errors="replace")
    if text.lstrip().startswith("<") and "<VOTABLE" in text:
        table = _only_table(list(votable.parse(str(path), verify="ignore").iter_tables()), request)
        return table.to_table(use_names_over_ids=True)
    if "\0" in text or text.lstrip().startswith(("<!", "<html", "<?xml")):
        cure = "If it is a spreadsheet, an archive or a web page, save the table as CSV."
        raise InputError(f"{request.label}: this is not a text, FITS or VOTable table. {cure}")
    stream = _lines(opener, path, encoding)
    if not re.search(r"(?im)^\s*byte-by-byte description", text.replace("\r", "\n")):
        return stream
    lines = "".join(stream).splitlines()
    if sum("byte-by-byte description" in line.lower() for line in lines) > 1:
        raise InputError(f"{request.label}: this is a ReadMe of several tables. Name the data file instead.")
    return Table.read(lines, format="ascii.cds")


def _lines(opener: Any, path: Path, encoding: str) -> Iterator[str]:
    # Numbers read the same in every legacy code page, and a garbled name or unit is refused later.
    with opener(path, "rt", encoding=encoding, errors="replace") as stream:
        yield from stream


@lru_cache(maxsize=6)
def _cached_sheet(path: Path, digest: str, request: Request) -> Sheet:
    """Parse a table once, though many systems may share it. The digest makes an edited file a new one."""
    with warnings.catch_warnings(action="ignore"):
        contents = _contents(path, request)
        sheet = _sheet_of(contents, request) if isinstance(contents, Table) else read_text(contents, request)
        return split_inline_errors(sheet)


@lru_cache(maxsize=32)
def _cached_headings(path: Path, digest: str, request: Request) -> tuple[Heading, ...]:
    with warnings.catch_warnings(action="ignore"):
        contents = _contents(path, request)
        if isinstance(contents, Table):
            return tuple(map(heading_of, contents.itercols()))
        reader, *_ = start_reading(contents, request)
        return tuple(reader.layout.headings)


@lru_cache(maxsize=6)
def _digest(path: Path, version: object) -> str:
    """The file's SHA-256. It is worked out again whenever `version` changes."""
    with path.open("rb") as raw:
        return hashlib.file_digest(raw, "sha256").hexdigest()


def _current_digest(path: Path) -> str:
    status = path.stat()
    # A file that has only just changed could change again within one tick of its clock.
    settled = time.time() - status.st_ctime > _SETTLED_SECONDS
    return _digest(path, (status.st_ino, status.st_size, status.st_ctime_ns) if settled else object())


def read_file(path: Path, request: Request) -> tuple[Sheet, str]:
    """Read a table in any format that we know, and return its cells and the file's SHA-256.

    Only the columns that `request` wants are kept. Any fault in the file raises an InputError that names it.
    """
    with _naming_faults(path, request.label):
        digest = _current_digest(path)
        return _cached_sheet(path, digest, request), digest


def read_headings(path: Path, request: Request) -> tuple[Heading, ...]:
    """The headings of a table, without reading its rows if it is text. There are none if it has no header."""
    with _naming_faults(path, request.label):
        return _cached_headings(path, _current_digest(path), request)


def read_list(path: Path) -> Listing:
    """Read a list of systems in any format that we know. It has a `name` column, and need hold no number.

    Returns the headings, the rows, and warnings of what was passed over. A row is its place, such as "line 3", and its
    cells as text, with "" for a blank. A row of the wrong length is returned as it is, so that it can fail alone.
    """
    request = Request(str(path), LIST, frozenset(), frozenset(), ())
    with _naming_faults(path, request.label), warnings.catch_warnings(action="ignore"):
        contents = _contents(path, request)
        return list_of_table(contents, request) if isinstance(contents, Table) else list_of_text(contents, request)


@contextmanager
def _naming_faults(path: Path, label: str) -> Iterator[None]:
    """Turn any fault in reading a file into an InputError that begins with `label`."""
    try:
        if not path.is_file():
            raise InputError(f"{label}: there is no file at {path}. Check the path.")
        yield
    except (InputError, MemoryError):
        raise
    except OSError as error:
        raise InputError(f"{label}: cannot read the file: {error.strerror or error}.") from error
    except Exception as error:  # astropy's parsers raise many kinds of error on a damaged file.
        cure = "Fetch it again, or save it as CSV."
        raise InputError(f"{label}: the file is damaged or breaks its format's rules ({error}). {cure}") from error


def _cells_of(column: Any) -> np.ndarray:
    """A column as floats with NaN for blanks, or as text with empty strings for them."""
    if column.ndim != 1:
        # Such a column is refused only if it is read.
        return np.full(len(column), "[array]", TEXT)
    values = np.asarray(column)
    blank = np.ma.getmaskarray(column)
    if values.dtype.kind in "fb":
        return np.where(blank, np.nan, values.astype(float))
    # Integers go by way of text, since a float cannot hold a long identifier that rows are selected by.
    return np.strings.strip(np.where(blank, "", values.astype(str)).astype(TEXT))


def _sheet_of(table: Table, request: Request) -> Sheet:
    request.check_size(len(table))
    if not len(table):
        raise InputError(f"{request.label}: the table holds no rows of data. Check that it is the right one.")
    headings = [heading_of(column) for column in table.itercols()]
    # Surveys may give a metallicity as an array of percentiles. A table is of use without it, so it counts as blank.
    arrays = {index for index in concerns_metallicity(headings) if getattr(table.columns[index], "ndim", 1) != 1}
    blank = np.full(len(table), np.nan)
    cells = {i: blank if i in arrays else _cells_of(table.columns[i]) for i in request.wanted(headings)}
    return Sheet(headings, cells, np.arange(1, len(table) + 1), "row")


def _only_table(tables: list[Any], request: Request) -> Any:
    if len(tables) != 1:
        raise InputError(f"{request.label}: the file holds {len(tables)} tables. Save the one to read by itself.")
    return tables[0]
