"""A file's cells, before any of them has a meaning."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from mpijeans.errors import InputError

MAX_ROWS = 10_000_000
TEXT = np.dtypes.StringDType()


def name_key(name: str) -> str:
    """A column's name without the letter case and punctuation that do not tell columns apart."""
    name = unicodedata.normalize("NFKC", name).lower().strip()
    name = name.replace("\N{GREEK SMALL LETTER SIGMA}", "sigma").replace("\N{GREEK SMALL LETTER MU}", "mu")
    name = re.sub(r"\+$", "up", re.sub(r"-$", "down", name))
    return re.sub(r"[\s_.^*-]", "", name)


def text_key(cell: str) -> str:
    return " ".join(cell.lower().split())


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        """Split `R [arcsec]` or `R (arcsec)`."""
        cell = cell.strip()
        match = re.fullmatch(r"(.+?)\s*\[(.*)\]", cell) or re.fullmatch(r"(.+?)\s*\((.*)\)", cell)
        return cls(match[1], match[2].strip()) if match else cls(cell)


@dataclass(frozen=True)
class Request:
    """What a reader should look for. It stores no other column, so wide catalogues stay cheap."""

    label: str  # the path as the user gave it
    keys: frozenset[str]
    indices: frozenset[int]
    first_cells: tuple[str, ...]  # if any, only rows that begin with one of these are selected

    def wanted(self, headings: list[Heading]) -> list[int]:
        return [i for i, one in enumerate(headings) if i in self.indices or name_key(one.name) in self.keys]

    def check_size(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise InputError(f"{self.label}: more than {MAX_ROWS:,} rows. Keep only the stars near the system.")


@dataclass
class Sheet:
    headings: list[Heading]
    cells: dict[int, np.ndarray]  # by column index: text, or floats with NaN for blanks
    places: np.ndarray  # the line or row number of each row
    place_word: str = "line"
    delimiter: str | None = None
    sample: list[str] = field(default_factory=list)  # one row as it was split, for messages
