"""Units as people write them. astropy loads on first use, so importing this module costs nothing."""

import math
import re
import unicodedata
import warnings
from functools import cache
from typing import Any

from mpijeans.errors import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_SPELLINGS = {
    "arcsec": "arcsecs arcsecond arcseconds asec",
    "arcmin": "arcmins arcminute arcminutes amin",
    "deg": "degree degrees",
    "rad": "radian radians",
    "hourangle": "",
    "mas": "",
    "uas": "μas muas",
    "pc": "parsec parsecs",
    "kpc": "",
    "lyr": "ly",
    "AU": "",
    "km": "",
    "m": "",
    "cm": "",
    "s": "sec",
    "d": "day days",
    "yr": "year years",
    "Myr": "",
    "mag": "mags",
    "dex": "",
    "solLum": "lsun l_sun lsol l_sol l☉ l⊙",
    "ct": "count counts star stars n",
    "percent": "",
}
_WORDS = {word: unit for unit, others in _SPELLINGS.items() for word in [unit.lower(), *others.split()]}
_SYMBOLS = {
    '"': "arcsec",
    "''": "arcsec",
    "\N{PRIME}\N{PRIME}": "arcsec",
    "'": "arcmin",
    "\N{PRIME}": "arcmin",
    "°": "deg",
}
_SEXAGESIMAL = {
    "hourangle": r"h{1,2}[: ]*m{1,2}[: ]*s{1,2}(\.s+)?",
    "deg": r"d{1,2}[: ]*m{1,2}[: ]*s{1,2}(\.s+)?|°[: ]*['\u2032][: ]*(\"|''|\u2032\u2032)",
}


def _respell(word: re.Match[str]) -> str:
    if word[0].lower() == "mpc" and word[0] != "Mpc":
        raise ValueError("megaparsec or milliparsec")
    return _WORDS.get(word[0].lower(), word[0])


@cache
def parse_unit(text: str) -> Any:
    """The astropy unit that `text` spells, in any letter case, or None."""
    from astropy import units

    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    text = _SYMBOLS.get(text.lower(), text)
    text = next((unit for unit, form in _SEXAGESIMAL.items() if re.fullmatch(form, text.lower().strip('"'))), text)
    text = re.sub(r"[${}]", "", text)
    text = re.sub(r"(?i)^km\s*per\s*s(ec)?$|^kms$|^kmps$", "km/s", text)
    text = re.sub(r"(?i)^kms(?=\^?-1$)", "km s", re.sub("^/", "1/", text))
    squared = re.fullmatch(r"\(([^()]+)\)(?:\^|\*\*)?2", text)  # astropy refuses (km/s)^2
    text = squared[1] if squared else text
    try:
        with warnings.catch_warnings(action="ignore"):
            unit = units.Unit(re.sub(r"(?:[^\W\d]|[☉⊙])+", _respell, text))
    except (ValueError, TypeError, ArithmeticError):
        return None
    return unit ** (2 if squared else 1) if isinstance(unit, units.UnitBase) else None


def parse_length(text: str, distance_pc: float | None = None, *, what: str, zero_allowed: bool = False) -> float:
    """A positive length in pc, from text such as "5.3kpc". With a distance, an angle will do too."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", text)
    if not match or re.match(r"[\d.,]", match[2]):
        raise InputError(f'{what}: cannot read "{text}". Write a number and a unit, such as "5.3kpc".')
    if not match[2]:
        raise InputError(f'{what}: "{text}" has no unit. Write "{match[1]}pc" or "{match[1]}kpc".')
    unit = parse_unit(match[2])
    if unit is not None and unit.is_equivalent("pc"):
        length = float(match[1]) * unit.to("pc")
    elif unit is None or not unit.is_equivalent("rad"):
        raise InputError(f'{what}: "{match[2]}" is not a unit of length. Use pc, kpc or Mpc.')
    elif distance_pc is None:
        raise InputError(f'{what}: "{text}" is an angle, and no distance is known. Give it in pc or kpc.')
    else:
        length = float(match[1]) * unit.to("rad") * distance_pc
    if not (0 < length < math.inf or (zero_allowed and length == 0)):
        raise InputError(f'{what}: "{text}" must be finite and greater than zero.')
    return float(length)
