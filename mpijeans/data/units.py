"""Units and lengths as people write them. astropy loads on first use, so importing this module costs nothing."""

import math
import re
import tomllib
import unicodedata
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from mpijeans.errors import InputError

# This pattern matches a decimal number, with or without a sign and an exponent.
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
LN_PER_MAGNITUDE = 0.4 * math.log(10)
SPEED_OF_ONE_MAS_A_YEAR = 4.74047e-3  # This is in km/s at a distance of 1 pc.
_SPEED_OF_LIGHT = 299_792.458  # This is in km/s.

_SPELLINGS = tomllib.loads(Path(__file__).with_name("units.toml").read_text("utf-8"))
_WORDS = {word: unit for unit, others in _SPELLINGS["words"].items() for word in [unit.lower(), *others]}
_SYMBOLS = {symbol: unit for unit, symbols in _SPELLINGS["symbols"].items() for symbol in symbols}
_SEXAGESIMAL = {
    "hourangle": r"h{1,2}[: ]*m{1,2}[: ]*s{1,2}(\.s+)?",
    "deg": r"d{1,2}[: ]*m{1,2}[: ]*s{1,2}(\.s+)?|°[: ]*['\u2032][: ]*(\"|''|\u2032\u2032)",
}


class MissingInputError(InputError):
    """A column, a unit, a distance or a centre is needed, and is not given. `load_data` then lists all that is."""


def _respell(word: re.Match[str]) -> str:
    """astropy's spelling of one word of a unit. "mpc" is refused, because its letter case decides its size."""
    if word[0].lower() == "mpc" and word[0] != "Mpc":
        raise ValueError("megaparsec or milliparsec")
    return _WORDS.get(word[0].lower(), word[0])


@cache
def parse_unit(text: str) -> Any:
    """The astropy unit that `text` spells, in any letter case, or None if it spells none."""
    from astropy import units

    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    text = _SYMBOLS.get(text.lower(), text)
    text = next((unit for unit, form in _SEXAGESIMAL.items() if re.fullmatch(form, text.lower().strip('"'))), text)
    text = re.sub(r"[${}]", "", text)
    text = re.sub(r"(?i)^km\s*per\s*s(ec)?$|^kms$|^kmps$", "km/s", text)
    text = re.sub(r"(?i)^kms(?=\^?-1$)", "km s", re.sub("^/", "1/", text))
    squared = re.fullmatch(r"\(([^()]+)\)(?:\^|\*\*)?2", text)  # astropy refuses (km/s)^2.
    text = squared[1] if squared else text
    try:
        with warnings.catch_warnings(action="ignore"):
            unit = units.Unit(re.sub(r"(?:[^\W\d]|[☉⊙])+", _respell, text))
    except (ValueError, TypeError, ArithmeticError):
        return None
    if not isinstance(unit, units.UnitBase):
        return None
    return unit**2 if squared else unit


def _split_quantity(text: str, what: str, example: str, usual_units: tuple[str, ...]) -> tuple[str, str]:
    """The number and the unit's spelling in `text`. The other arguments word the message if either is missing."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", text)
    if not match or re.match(r"[\d.,]", match[2]):
        raise InputError(f'{what}: cannot read "{text}". Write a number and a unit, such as "{example}".')
    number, spelling = match.groups()
    if not spelling:
        cures = " or ".join(f'"{number}{unit}"' for unit in usual_units)
        raise InputError(f'{what}: "{text}" has no unit. Write {cures}.')
    return number, spelling


def parse_length(text: str, distance_pc: float | None = None, *, what: str, zero_allowed: bool = False) -> float:
    """Read a length such as "5.3kpc", and return it in pc. Raises InputError unless it is finite and positive.

    Parameters
    ----------
    text
        A number and a unit.
    distance_pc
        The distance to the system. If it is given, `text` may be an angle on the sky.
    what
        The name of the setting, with which a message begins.
    zero_allowed
        Whether to accept a length of zero.
    """
    number, spelling = _split_quantity(text, what, "5.3kpc", ("pc", "kpc"))
    unit = parse_unit(spelling)
    if unit is not None and unit.is_equivalent("pc"):
        length = float(number) * unit.to("pc")
    elif unit is None or not unit.is_equivalent("rad"):
        raise InputError(f'{what}: "{spelling}" is not a unit of length. Use pc, kpc or Mpc.')
    elif distance_pc is None:
        raise MissingInputError(f'{what}: "{text}" is an angle, and no distance is known. Give it in pc or kpc.')
    else:
        length = float(number) * unit.to("rad") * distance_pc
    if not (0 < length < math.inf or (zero_allowed and length == 0)):
        raise InputError(f'{what}: "{text}" must be finite and greater than zero.')
    return float(length)


def parse_error(text: str | None, key: str, value: float | None, distance: float | None) -> float | None:
    """Read the error of the length that `key` names, in pc. `value` is that length."""
    if text is None:
        return None
    if value is None:
        raise InputError(f"{key}_error is given without {key}. Give both, or neither.")
    error = parse_length(text, distance, what=f"{key}_error", zero_allowed=True)
    if error >= value:
        raise InputError(f'{key}_error: "{text}" is no smaller than the {key} itself. Check both units.')
    return error


def _parse_signed(text: str, what: str, kind: str, example: str, usual: str) -> float:
    """Read a number of either sign with a unit of that `kind`, and return it in the `usual` unit."""
    number, spelling = _split_quantity(text.replace("\N{MINUS SIGN}", "-"), what, example, (usual,))
    unit = parse_unit(spelling)
    if unit is None or not unit.is_equivalent(usual):
        raise InputError(f'{what}: "{spelling}" is not a unit of {kind}. Use {usual}.')
    return float(number) * float(unit.to(usual))


def parse_angle(text: str, *, what: str) -> float:
    """Read a direction such as "92deg", and return it in degrees. A message begins with `what`."""
    angle = _parse_signed(text, what, "angle", "92deg", "deg")
    if not abs(angle) <= 360:
        raise InputError(f'{what}: "{text}" is more than a full turn. Check the unit.')
    return angle


def parse_speed(text: str, *, what: str) -> float:
    """Read a velocity such as "-185km/s", and return it in km/s. A message begins with `what`."""
    speed = _parse_signed(text, what, "speed", "490km/s", "km/s")
    if not abs(speed) < _SPEED_OF_LIGHT:
        raise InputError(f'{what}: "{text}" is faster than light. Check the unit.')
    return speed
