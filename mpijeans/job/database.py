"""Reads the lists of the Local Volume Database (Pace 2024) as they are published.

Its headers give no units, and its errors are in pairs: `_em` below and `_ep` above. `is_database` recognises a list,
and `database_options` turns one row into the options of `mpijeans fit`.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from mpijeans.data.sources import SIZE_KEYS, SOLAR_V_MAGNITUDE
from mpijeans.data.units import LN_PER_MAGNITUDE, NUMBER
from mpijeans.data.vocabulary import Heading
from mpijeans.errors import InputError

NAME = "Local Volume Database"
# The unit of each column that is read, with its errors and its upper limit.
UNITS = {"rhalf": "arcmin", "ellipticity": "", "position_angle": "deg", "distance": "kpc", "distance_modulus": "mag"}
UNITS |= {"M_V": "mag", "vlos_systemic": "km/s", "vlos_sigma": "km/s", "pmra": "mas/yr", "pmdec": "mas/yr"}
# The options that those columns stand for.
OPTIONS = ("distance", "distance_error", *SIZE_KEYS, "half_light_radius_error", "luminosity")
# A column of the user's own that gives the first of these takes the place of all the rest.
_REPLACES: dict[str, tuple[str, ...]] = {"luminosity": ("luminosity_error",)}
_REPLACES |= dict.fromkeys(SIZE_KEYS, (*SIZE_KEYS, "half_light_radius_error"))
_COLUMN = re.compile(f"({'|'.join(UNITS)})(_em|_ep|_ul)?")


def is_database(headings: Sequence[Heading]) -> bool:
    """Whether these are the database's columns, or some of them, and have not been rewritten as ours."""
    titles = {heading.name for heading in headings}
    has_errors = any(title.endswith(("_em", "_ep")) and _COLUMN.fullmatch(title) for title in titles)
    has_bare_distance = any(heading.name == "distance" and not heading.unit for heading in headings)
    return "rhalf" in titles and has_errors and (has_bare_distance or not titles & set(SIZE_KEYS))


def unit_of(title: str) -> str | None:
    """The unit of one of the database's columns, or None if that column is not read."""
    match = _COLUMN.fullmatch(title)
    return UNITS[match[1]] if match else None


class _Row:
    """The numbers of one system, by the titles of their columns."""

    def __init__(self, cells: Mapping[str, str]) -> None:
        self._numbers = {}
        for title, cell in cells.items():
            if not re.fullmatch(NUMBER, cell) or not abs(float(cell)) < 1e9:
                raise InputError(f'{title}: "{cell}" is not a number that the {NAME} could give.')
            self._numbers[title] = float(cell)

    def value(self, title: str) -> float | None:
        return self._numbers.get(title)

    def error(self, title: str) -> float | None:
        """The mean of the lower and the upper error. The database writes a missing one as a blank or as zero."""
        errors = [abs(error) for end in ("_em", "_ep") if (error := self._numbers.get(title + end))]
        return sum(errors) / len(errors) if errors and title in self._numbers else None


def database_options(cells: Mapping[str, str], own: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """The options that one row stands for. `cells` holds those that are not blank, by the titles of their columns.

    `own` are the options of the row's other cells, which overrule the database. They and the `flags` say what it is
    needed for: only a dwarf takes a luminosity, and only one that is not taken as round needs a position angle.
    """
    is_dwarf = (flags | own).get("system") == "dwarf"
    row = _Row(cells)
    options = _distance(row) | _size(row)
    options["systemic_velocity"] = _text(row.value("vlos_systemic"), "km/s")
    if is_dwarf and not (flags | own).get("spherical"):
        options["position_angle"] = _text(row.value("position_angle"), "deg")
        options["position_angle_error"] = _text(row.error("position_angle"), "deg")
    if is_dwarf and (magnitude := row.value("M_V")) is not None:
        if abs(magnitude) > 30:
            raise InputError(f"M_V: {magnitude:g} is not the absolute magnitude of a galaxy.")
        luminosity = 10 ** (0.4 * (SOLAR_V_MAGNITUDE - magnitude))
        options["luminosity"] = float(f"{luminosity:.4g}")
        if error := row.error("M_V"):
            options["luminosity_error"] = float(f"{luminosity * LN_PER_MAGNITUDE * error:.3g}")
    options["published"] = _published(row)
    replaced = {each for key in own for each in _REPLACES.get(key, ())}
    return {key: value for key, value in options.items() if value is not None and key not in replaced} | own


def _text(number: float | None, unit: str) -> str | None:
    return None if number is None else f"{number:.7g} {unit}"


def _distance(row: _Row) -> dict[str, Any]:
    distance, error = row.value("distance"), row.error("distance")
    if distance is None and (modulus := row.value("distance_modulus")) is not None:
        if abs(modulus) > 50:
            raise InputError(f"distance_modulus: {modulus:g} is not a distance modulus.")
        distance = 10 ** (modulus / 5 - 2)
    # The list of clusters gives the error only with the modulus.
    if distance and error is None and (magnitudes := row.error("distance_modulus")):
        error = float(f"{distance * LN_PER_MAGNITUDE / 2 * magnitudes:.3g}")
    return {"distance": _text(distance, "kpc"), "distance_error": _text(error, "kpc")}


def _size(row: _Row) -> dict[str, Any]:
    """The half-light radius and the ellipticity. With no ellipticity the database takes `rhalf` as a circle's."""
    ellipticity, error = row.value("ellipticity"), row.error("ellipticity")
    if ellipticity is None and (limit := row.value("ellipticity_ul")) is not None:
        # These are the mean and the standard deviation of a value that is equally likely anywhere below the limit.
        ellipticity, error = limit / 2, limit / math.sqrt(12)
    key = "half_light_radius" if ellipticity is None else "half_light_major_axis"
    return {
        key: _text(row.value("rhalf"), "arcmin"),
        "half_light_radius_error": _text(row.error("rhalf"), "arcmin"),
        "ellipticity": ellipticity,
        "ellipticity_error": error and round(error, 4),
    }


def _published(row: _Row) -> dict[str, Any]:
    """The keys of a `Published`."""
    found: dict[str, Any] = {"source": NAME, "velocity_error": row.error("vlos_systemic")}
    motion = [row.value("pmra"), row.value("pmdec")]
    if None not in motion:
        found |= {"motion": motion, "motion_errors": [row.error("pmra") or 0.0, row.error("pmdec") or 0.0]}
    found["dispersion"] = row.value("vlos_sigma")
    for key, end in (("down", "_em"), ("up", "_ep"), ("limit", "_ul")):
        error = row.value(f"vlos_sigma{end}")
        found[f"dispersion_{key}"] = error and abs(error)
    return {key: value for key, value in found.items() if value is not None}
