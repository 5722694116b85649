"""Names the columns of a table that has no header, from the CDS ReadMe that was downloaded with it."""

import re
from pathlib import Path

from mpijeans.data.columns.cells import parse_cell
from mpijeans.data.vocabulary import Heading

_TABLE = re.compile(r"(?im)^\s*byte-by-byte description of file:?(.*)$")
_COLUMN = re.compile(r"(?m)^ {0,3}\d+(?: *- *\d+)? +([AIFE])[\d.]+ +(\S+) +(\S+) *(.*)$")


def _heading(unit: str, name: str, description: str) -> Heading:
    if unit.startswith("["):  # The brackets mark a logarithm.
        unit = f"dex({unit[1:-1]})"
    return Heading(name, unit if unit.strip("-") else "", description)


def described_columns(path: Path, row: list[str]) -> tuple[str, list[Heading]] | None:
    """The name of a ReadMe beside the file, and the headings that it gives to a `row` of the file, if one does.

    A plain "ReadMe" must list the file by name. One such as "smith2020-ReadMe" serves any file that begins as it does,
    if just one of its tables has the row's number of columns.
    """
    for readme in sorted(path.parent.glob("*[Rr][Ee][Aa][Dd][Mm][Ee]*")):
        if not readme.is_file():
            continue
        prefix = readme.name[: readme.name.lower().index("readme")].rstrip("-_.")
        _, *parts = _TABLE.split(readme.read_text("utf-8", errors="replace"))
        fitting = []
        for files, text in zip(parts[::2], parts[1::2], strict=True):
            columns = _COLUMN.findall(text)
            listed = path.name.removesuffix(".gz") in re.split(r"[\s,]+", files)
            if len(columns) == len(row) and (listed or (prefix and path.name.startswith(prefix))):
                numbers = [cell for cell, (form, *_) in zip(row, columns, strict=True) if form != "A"]
                if None not in map(parse_cell, numbers):
                    fitting.append([_heading(*column[1:]) for column in columns])
        if len(fitting) == 1:
            return readme.name, fitting[0]
    return None
