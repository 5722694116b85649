"""A column's name and unit."""

import re
import unicodedata
from dataclasses import dataclass

from mpijeans.data.reading.markup import plain_text

# These stand in brackets where a unit would, but are none.
NOT_A_UNIT = re.compile(r"(?i)[JB]?\s?20\d\d(\.\d)?|ICRS|FK5|y(es)?/no?|t(rue)?/f(alse)?|0[/-]1|1/0|flag|bool")
_LOG_UNIT = re.compile(r"(?i)(?:dex|log|log10)\s*\((.*)\)|(dex)")
_NO_UNIT = ("", "-", "--", "---", "none")
_GREEK = {ord(unicodedata.lookup(f"greek small letter {name}")): name for name in ("sigma", "mu", "alpha", "delta")}


def name_key(name: str) -> str:
    """A column's name without the letter case and punctuation that do not tell columns apart."""
    name = unicodedata.normalize("NFKC", name).lower().strip().translate(_GREEK)
    name = re.sub(r"^\+(?=e)|\+$", "up", re.sub(r"^-(?=e)|-$", "down", name))
    return re.sub(r"[\s_.,?^*-]", "", name)


def split_log(unit: str) -> tuple[str, bool]:
    """The unit inside `dex(...)`, empty if there is none, and whether the column holds logarithms."""
    match = _LOG_UNIT.fullmatch(unit.strip())
    unit = (match[1] or "" if match else unit).strip()
    return "" if unit.lower() in _NO_UNIT else unit, bool(match)


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""
    description: str = ""

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        """Split `R [arcsec]` or `R (arcsec)`."""
        cell = plain_text(cell)
        match = re.fullmatch(r"(.+?)\s*\[(.*)\]", cell) or re.fullmatch(r"(.+?)\s*\((.*)\)", cell)
        name, unit = (match[1], match[2].strip()) if match else (cell, "")
        if match and (both := re.fullmatch(r"(.*?)\)\s*\((.*)", unit)) and NOT_A_UNIT.fullmatch(both[1]):
            unit = both[2]
        name = re.sub(r"(?<=.)(?:±.*|\s*\((?:J?2000(?:\.0)?|ICRS)\))", "", name)
        return cls(name, "" if NOT_A_UNIT.fullmatch(unit) else unit)
