"""Reads the tables that have a row for each radial bin, into profiles in pc and km/s.

`read_brightness` reads surface brightness or star density. `read_dispersions` reads velocity dispersions, along the
line of sight or across it. Both begin with `_read_radii`.
"""

import re
from typing import Literal

import numpy as np
from astropy import units

from mpijeans.data.columns.matching import NAME_COLUMNS, SYSTEM_NAMES
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.unit_columns import KM_S, UnitColumn, read_length, read_with_unit, stated_unit
from mpijeans.data.profiles import LOS, RADIAL, TANGENTIAL, Kinematics, TracerProfile
from mpijeans.data.sources import SOLAR_V_MAGNITUDE, DataSource
from mpijeans.data.units import LN_PER_MAGNITUDE
from mpijeans.data.vocabulary import name_key

_ROWS_THAT_SHARE_A_NAME = 3  # A value that repeats this often, on average, may be a system's name.
MIN_RADII = 4  # A tracer profile needs at least this many distinct radii.
_SOLAR_V_SURFACE_BRIGHTNESS = 26.40  # This is 1 Lsun/pc^2 in mag/arcsec^2.
_MAGNITUDES_AT_UNIT_WEIGHT = 0.2  # A point of weight 1 is given this error.
_LIKE_AN_ERROR = re.compile(r"err|unc|sig|std|rms|delta|weight|±|^[ed]")  # This matches a name key.
_PLAUSIBLE_MAGNITUDES = (5, 45)
_MAGNITUDE_UNIT = units.mag / units.arcsec**2

# Each role stands for these components. One combined proper-motion dispersion stands for two.
_COMPONENTS_OF = {"sigma": [LOS], "sigma_R": [RADIAL], "sigma_T": [TANGENTIAL], "sigma_pm": [RADIAL, TANGENTIAL]}
_ANGULAR_SPEED = units.rad / units.yr


def _read_log_error(table: RoleTable, role: str, values: np.ndarray) -> np.ndarray:
    """Read the error of a column of logarithms, in dex. `role` is that of the error."""
    unit, log = stated_unit(table, role)
    # An error that is named as that of a logarithm may have been given the unit of its value.
    if unit is not None and not log and "log" not in name_key(table.columns[role].heading.name):
        table.fail(f'the value is a logarithm, so its error must be in dex, not "{unit}".', role)
    errors = table.numbers(role)
    table.check_errors(role, errors, values)
    table.refuse(errors > 30, role, "is too large for an error in dex. Check the column.")
    return errors


def _warn_of_several_systems(table: RoleTable) -> None:
    """Published tables often hold many systems, and it is easy to forget `select`."""
    first_read = min(column.index for column in table.columns.values())
    for index, cells in table.sheet.cells.items():
        name = table.sheet.headings[index].name
        systems = sorted(set(map(str, cells[table.kept])))
        if name:
            names_systems = name_key(name) in SYSTEM_NAMES
        else:
            leading = index + 1 in NAME_COLUMNS and index < first_read
            names_systems = leading and table.kept.sum() >= _ROWS_THAT_SHARE_A_NAME * len(systems)
        if names_systems and len(systems) > 1:
            table.warn(
                f"column {name or index + 1} holds {len(systems)} names, and the rows of all are used. "
                f"If they are different systems, choose: {table.cure('select', name or str(index + 1), systems[0])}."
            )


def _read_radii(table: RoleTable) -> np.ndarray:
    """Read the radii of a binned table in pc, and drop the rows that have none or lie beyond `max_radius`."""
    radius = read_length(table, "radius")
    table.drop_blanks(radius, "radius")
    table.cut_at_max_radius(radius)
    distinct = len(np.unique(radius[table.kept]))
    if distinct in (1, 2) and table.kept.sum() >= _ROWS_THAT_SHARE_A_NAME * distinct:
        finding = "the rows have the same radius, or only two. Check that this is the right column"
        table.fail(f'{finding}: a name such as "NGC 104" takes two columns unless `select` gives it whole.', "radius")
    _warn_of_several_systems(table)
    return radius


def _is_luminosity(measure: UnitColumn) -> bool:
    # W/m^2 has the same dimensions, but is as likely to be a flux at the Earth.
    return units.solLum in measure.unit.bases


def _density(measure: UnitColumn) -> np.ndarray:
    """The column in Lsun/pc^2 if it holds light, or in 1/pc^2 if it holds counts."""
    amount = next((one for one in (units.solLum, units.ct) if one in measure.unit.bases), units.one)
    expected = "magnitudes, solar luminosities or stars per area, such as mag/arcsec2, Lsun/pc2 or 1/arcmin2"
    return measure.convert(amount / units.pc**2, amount / units.rad**2, expected)


def _luminosity_from_magnitudes(measure: UnitColumn, source: DataSource) -> np.ndarray:
    """The column in Lsun/pc^2, not yet corrected for extinction."""
    table = measure.table
    low, high = _PLAUSIBLE_MAGNITUDES
    if measure.from_log:
        table.fail("magnitudes are logarithms already. Remove the column from `log`.", "brightness")
    # Magnitudes do not scale with area: a larger area shifts them.
    mu = measure.values - 2.5 * np.log10(measure.unit.to(_MAGNITUDE_UNIT))
    complaint = f"lies outside {low} to {high} mag/arcsec2. Check the unit."
    table.refuse((mu < low) | (mu > high), "brightness", complaint, may_be_placeholder=True)
    if source.extinction is None:
        table.warn("no extinction is given, so none is corrected for. Give one, or 0 if it is corrected already.")
    band = 0 if source.solar_magnitude is None else source.solar_magnitude - SOLAR_V_MAGNITUDE
    return 10 ** (0.4 * (_SOLAR_V_SURFACE_BRIGHTNESS + band - mu))


def _read_error(measure: UnitColumn, role: str) -> np.ndarray:
    """The standard deviation of ln(value) for magnitudes and logs, and otherwise of the value."""
    table = measure.table
    if measure.from_log:
        return np.log(10) * _read_log_error(table, role, measure.values)
    error = read_with_unit(table, role)
    table.check_errors(role, error.values, measure.values)
    if measure.unit.is_equivalent(_MAGNITUDE_UNIT):
        magnitudes = error.values if error.unit == measure.unit else error.convert(units.mag, None, "mag")
        return LN_PER_MAGNITUDE * magnitudes
    if _is_luminosity(error) != _is_luminosity(measure):
        table.fail(f'the unit "{error.unit}" does not fit the value\'s. Use "{measure.unit}".', role)
    return _density(error)


def _uses_weights(table: RoleTable) -> bool:
    """Whether to read weights in place of errors. If the table has both, the job has to choose one."""
    errors = set(table.errors_of("brightness"))
    chose_weights = "weight" in table.chosen
    chose_errors = bool(errors & table.chosen)
    if errors and table.has("weight") and chose_weights == chose_errors:
        table.fail(f"there are both errors and weights. Leave one unread: {table.cure('columns', 'weight', False)}.")
    return table.has("weight") and not chose_errors


def _errors_from_weights(table: RoleTable) -> np.ndarray:
    """The standard deviation of ln(value) that each weight stands for."""
    weight = table.numbers("weight")
    table.refuse(weight < 0, "weight", "is a negative weight. Use 0 to exclude a row.")
    table.drop_blanks(weight, "weight")
    table.drop(weight < 1e-30, "zero weight")
    return LN_PER_MAGNITUDE * _MAGNITUDES_AT_UNIT_WEIGHT / np.where(table.kept, weight, np.nan)


def _equal_errors(table: RoleTable, value: np.ndarray) -> np.ndarray:
    """The standard deviation of ln(value) in a table with neither errors nor weights, up to a common factor."""
    message = "there are no errors, so every point gets the same one in magnitudes, and a fit measures its size."
    taken = table.matches.taken()
    unused = [index for index, heading in enumerate(table.sheet.headings) if index not in taken]
    alike = [index for index in unused if _LIKE_AN_ERROR.search(name_key(table.sheet.headings[index].name))]
    if alike and "error" not in table.declined:
        cure = table.cure("columns", "error", table.sheet.reference(alike[0]))
        table.warn(f"this is not taken as the error. So {message} To use it: {cure}.", alike[0])
    else:
        table.note(f"{message} If a column gives them: {table.cure('columns', 'error', ...)}.")
    if 2 * np.count_nonzero(value > 0) > table.kept.sum():  # If not, the values may be logarithms.
        table.warn_of_rows(value <= 0, "brightness", "this is not positive and has no error, so the row is dropped")
        table.drop(value <= 0, "not positive, with no error")
    return np.full(len(value), LN_PER_MAGNITUDE * _MAGNITUDES_AT_UNIT_WEIGHT)


def read_brightness(table: RoleTable, source: DataSource) -> TracerProfile:
    """Read a table of magnitudes, luminosities or counts per area.

    `source` gives the extinction and the Sun's magnitude, which apply to light but not to counts.
    """
    radius = _read_radii(table)
    weighted = _uses_weights(table)
    if weighted:
        error = _errors_from_weights(table)
    measure = read_with_unit(table, "brightness", log_allowed=True)
    table.drop_blanks(measure.values, "brightness")
    in_magnitudes = measure.unit.is_equivalent(_MAGNITUDE_UNIT)
    value = _luminosity_from_magnitudes(measure, source) if in_magnitudes else _density(measure)
    if weighted:
        table.refuse(value <= 0, "brightness", "is not positive, as weights require. Give errors instead.")
    elif not table.errors_of("brightness"):
        weighted, error = True, _equal_errors(table, value)
    else:
        sides = {role: _read_error(measure, role) for role in table.error_roles("brightness")}
        for role, side in sides.items():
            table.warn_if_guessed(role, "the error of the brightness")
            table.drop_blanks(side, role)
        error = np.mean(list(sides.values()), axis=0)

    rows = table.order(radius, value, error)
    if (count := len(np.unique(radius[rows]))) < MIN_RADII:
        table.fail(f"too few points: {count} radii{table.describe_losses()}. A profile needs {MIN_RADII}.")
    if np.median(value[rows]) <= 0:
        cure = table.list_cure("log", "brightness")
        table.fail(f"most values are not positive. If they are logarithms: {cure}.", "brightness")
    luminous = in_magnitudes or _is_luminosity(measure)
    quantity: Literal["luminosity", "counts"] = "luminosity" if luminous else "counts"
    dimming = 10 ** (0.4 * (source.extinction or 0)) if luminous else 1.0
    if in_magnitudes or measure.from_log or weighted:
        return TracerProfile(radius[rows], value[rows] * dimming, error[rows], quantity, "log", weighted)
    return TracerProfile(radius[rows], value[rows] * dimming, error[rows] * dimming, quantity, "linear")


def _in_km_s(measure: UnitColumn, power: int) -> np.ndarray:
    """The column in km/s if `power` is 1, or in (km/s)^2 if it is 2."""
    expected = "km/s" if power == 1 else "km2/s2"
    if measure.table.kind == "proper_motion":
        return measure.convert(KM_S**power, _ANGULAR_SPEED**power, f"{expected} or the like in mas/yr")
    return measure.convert(KM_S**power, None, expected)


def _power(measure: UnitColumn) -> int:
    """The power of the dispersion that a column holds: 1 for the dispersion itself, and 2 for its square."""
    if measure.unit.is_equivalent((KM_S**2, _ANGULAR_SPEED**2)):
        return 2
    name = name_key(measure.table.columns[measure.role].heading.name)
    if measure.role not in measure.table.chosen and re.search(r"2|var", name):
        message = f'the name means a squared dispersion, but "{measure.unit}" does not. Correct one of them.'
        measure.table.fail(message, measure.role)
    return 1


def _read_variance(table: RoleTable, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Read the variance and its error in (km/s)^2. The error is NaN in rows that lack either."""
    measure = read_with_unit(table, role, log_allowed=True)
    power = _power(measure)
    value = _in_km_s(measure, power)
    table.refuse(value < 1e-30, role, "is zero or negative.", may_be_placeholder=True)
    table.warn_of_rows(np.isnan(value), role, "blank or NaN, so the point is dropped")
    steps = []
    for sign, side in zip((1, -1), table.error_roles(role), strict=True):
        table.warn_if_guessed(side, f"the error of {role}")
        if measure.from_log:
            step = sign * value * np.expm1(sign * np.log(10) * _read_log_error(table, side, value))
        else:
            step = _in_km_s(read_with_unit(table, side), power)
            table.check_errors(side, step, value)
        table.warn_of_rows(np.isnan(step) & ~np.isnan(value), side, "blank or NaN, so the point is dropped")
        steps.append(step)
    up, down = steps
    if power == 2:
        return value, np.where(np.isnan(value), np.nan, (up + down) / 2)
    # A lower limit below zero would, once squared, shrink the error.
    return value**2, ((value + up) ** 2 - np.maximum(value - down, 0) ** 2) / 2


def dispersion_roles(table: RoleTable) -> list[str]:
    """The roles of the dispersions to read. If the table has none, they are those that it should have."""
    roles = [role for role in _COMPONENTS_OF if table.has(role)]
    if not roles:
        return ["sigma"] if table.kind == "dispersion" else ["sigma_R", "sigma_T"]
    if roles == ["sigma_pm"] or "sigma_pm" in table.chosen:
        table.warn(
            "this one dispersion is taken as that along a single axis, and stands for both the radial and the "
            "tangential one, each with half the weight. That favours isotropy, so give the two if you have them.",
            "sigma_pm",
        )
        return ["sigma_pm"]
    return [role for role in roles if role != "sigma_pm"]


def read_dispersions(table: RoleTable) -> list[Kinematics]:
    """Read one set of points for each component in the table."""
    radius = _read_radii(table)
    parts = []
    unused = table.kept.copy()
    for role in dispersion_roles(table):
        variance, error = _read_variance(table, role)
        error *= np.sqrt(len(_COMPONENTS_OF[role]))  # A point that is used twice gets half the weight each time.
        rows = np.flatnonzero(table.kept & ~np.isnan(error))
        for index in _COMPONENTS_OF[role]:
            component = np.full(len(rows), index)
            parts.append(Kinematics(radius[rows], variance[rows], error[rows], component, np.ones(len(rows), bool)))
        unused[rows] = False
    table.drop(unused, "blank dispersion or error")
    if not table.kept.any():
        table.fail(f"no row is left{table.describe_losses()}. Check the columns and the selection.")
    return parts
