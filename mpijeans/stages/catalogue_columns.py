"""The columns that a catalogue of systems may have, and what their cells mean."""

import difflib
import re
from typing import Any

from ..data.reading.headings import Heading, name_key
from ..data.units import NUMBER, parse_unit
from ..errors import InputError
from .table_flags import REPEATED, SWITCHES, TABLES

_LENGTHS = ("distance", "distance_error", "half_light_radius", "half_light_radius_error", "halo_edge", "mass_at")
_NUMBERS = {"extinction": "mag", "solar_magnitude": "mag", "luminosity": "solLum"}
_WHOLE_NUMBERS = ("calibrate", "seed")
_BOOLEANS = ("point_mass", "binaries", "train", "evidence", *SWITCHES)
_WORDS = ("name", "system", "tracer", "halo", "centre", "ra", "dec")
_ALL = (*_WORDS, *TABLES, *_LENGTHS, *_NUMBERS, *_WHOLE_NUMBERS, *_BOOLEANS, *REPEATED)
_KEYS = {name_key(key): key for key in _ALL} | {"column": "columns", "unit": "units", "placeholder": "placeholders"}
_OF_THE_WHOLE_JOB = ("out", "timelimit", "dryrun", "catalogue")
# Other names in common use. To ignore such a column would quietly change the masses.
_OTHER_NAMES = {
    name: key
    for key, names in {
        "extinction": "av ebv reddening",
        "distance": "d dsun rsun distancemodulus",
        "distance_error": "edistance edist disterr derr",
        "half_light_radius": "rh rhalf re reff",
        "luminosity": "l lv",
        "centre": "center",
        "ra": "radeg raj2000",
        "dec": "de dedeg dej2000",
    }.items()
    for name in names.split()
}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)


def key_of(heading: Heading) -> str | None:
    """The option of `fit` that a column gives."""
    if name_key(heading.name) in _OF_THE_WHOLE_JOB:
        raise InputError("this is one setting for the whole job, so give it as a flag.")
    key = _KEYS.get(name_key(heading.name))
    if key and heading.unit and not _takes_unit(key, heading.unit):
        raise InputError(f'"{heading.unit}" is not a unit of {key}.')
    return key


def likely_meant(heading: Heading, present: set[str]) -> str | None:
    """The key of which an unknown column seems to be a misspelling."""
    given = name_key(heading.name)
    absent = {short: key for short, key in _KEYS.items() if key not in present}
    guesses = [absent[short] for short in difflib.get_close_matches(given, absent, cutoff=0.8)]
    guesses += [key for short, key in absent.items() if len(given) > 2 and short.startswith(given)]
    if (usual := _OTHER_NAMES.get(given)) and usual not in present:
        return usual
    return next((key for key in guesses if not heading.unit or _takes_unit(key, heading.unit)), None)


def _takes_unit(key: str, text: str) -> bool:
    unit = parse_unit(text)
    kinds = ["pc", "rad"] if key in _LENGTHS else ["rad"] if key in ("ra", "dec", "centre") else [_NUMBERS.get(key)]
    return unit is not None and any(kind and unit.is_equivalent(kind) for kind in kinds)


def cell_value(key: str, cell: str, unit: str) -> Any:
    """A cell that is not blank, as the option would hold it. "none" switches the flag off."""
    if cell.lower() == "none" and key != "halo":
        return None
    if key in _BOOLEANS:
        if cell.lower() not in _TRUTH:
            raise InputError(f'"{cell}" is neither true nor false.')
        return _TRUTH[cell.lower()]
    if key in _WHOLE_NUMBERS:
        if not re.fullmatch(r"\d+(\.0*)?", cell):
            raise InputError(f'"{cell}" is not a whole number.')
        return int(cell.partition(".")[0])
    is_number = re.fullmatch(NUMBER, cell)
    if key in _NUMBERS:
        if not is_number:
            raise InputError(f'"{cell}" is not a number.')
        return float(cell) * (float(parse_unit(unit).to(_NUMBERS[key])) if unit else 1)
    if key in ("ra", "dec") and is_number and unit:
        return repr(float(cell) * float(parse_unit(unit).to("deg")))
    if key in _LENGTHS and is_number and unit:
        return f"{cell} {unit}"
    if key in REPEATED:
        return [part.strip() for part in cell.split(";") if part.strip()]
    return cell
