"""Tables of surface brightness or star density."""

import numpy as np
from astropy import units

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.with_units import (
    UnitColumn,
    check_errors,
    error_roles,
    read_log_error,
    read_radii,
    read_with_unit,
)
from mpijeans.data.profiles import TracerProfile
from mpijeans.data.sources import SOLAR_V_MAGNITUDE, DataSource

MIN_RADII = 4  # A tracer profile needs at least this many distinct radii.
_SOLAR_V_SURFACE_BRIGHTNESS = 26.40  # This is 1 Lsun/pc^2 in mag/arcsec^2.
_LN_PER_MAGNITUDE = 0.4 * np.log(10)
_MAGNITUDES_AT_UNIT_WEIGHT = 0.2  # A point of weight 1 is given this error.
_PLAUSIBLE_MAGNITUDES = (5, 45)
_MAGNITUDE_UNIT = units.mag / units.arcsec**2


def _is_luminosity(measure: UnitColumn) -> bool:
    # W/m^2 has the same dimensions, but is as likely to be a flux at the Earth.
    return units.solLum in measure.unit.bases


def _density(measure: UnitColumn, distance: float | None) -> np.ndarray:
    """The column in Lsun/pc^2 if it holds light, or in 1/pc^2 if it holds counts."""
    amount = next((one for one in (units.solLum, units.ct) if one in measure.unit.bases), units.one)
    expected = "magnitudes, solar luminosities or stars per area, such as mag/arcsec2, Lsun/pc2 or 1/arcmin2"
    return measure.convert(amount / units.pc**2, amount / units.rad**2, distance, expected)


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


def _read_error(measure: UnitColumn, role: str, distance: float | None) -> np.ndarray:
    """The standard deviation of ln(value) for magnitudes and logs, and otherwise of the value."""
    table = measure.table
    if measure.from_log:
        return np.log(10) * read_log_error(table, role, measure.values)
    error = read_with_unit(table, role)
    check_errors(table, role, error.values, measure.values)
    if measure.unit.is_equivalent(_MAGNITUDE_UNIT):
        if error.unit == measure.unit:
            return _LN_PER_MAGNITUDE * error.values
        return _LN_PER_MAGNITUDE * error.convert(units.mag, None, None, "mag")
    if _is_luminosity(error) != _is_luminosity(measure):
        table.fail(f'the unit "{error.unit}" does not fit the value\'s. Use "{measure.unit}".', role)
    return _density(error, distance)


def _uses_weights(table: RoleTable) -> bool:
    """Whether to read weights in place of errors. If the table has both, the job has to choose one."""
    errors = {"error", "error_up", "error_down"} & set(table.columns)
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
    return _LN_PER_MAGNITUDE * _MAGNITUDES_AT_UNIT_WEIGHT / np.where(table.kept, weight, np.nan)


def read_brightness(table: RoleTable, source: DataSource, distance: float | None) -> TracerProfile:
    """Read a table of magnitudes, luminosities or counts per area. `distance` is in pc, if it is known.

    `source` gives the extinction and the Sun's magnitude, which apply to light but not to counts.
    """
    radius = read_radii(table, distance)
    weighted = _uses_weights(table)
    if weighted:
        error = _errors_from_weights(table)
    measure = read_with_unit(table, "brightness", log_allowed=True)
    table.drop_blanks(measure.values, "brightness")
    in_magnitudes = measure.unit.is_equivalent(_MAGNITUDE_UNIT)
    value = _luminosity_from_magnitudes(measure, source) if in_magnitudes else _density(measure, distance)
    if weighted:
        table.refuse(value <= 0, "brightness", "is not positive, as weights require. Give errors instead.")
    else:
        sides = {role: _read_error(measure, role, distance) for role in error_roles(table, "brightness")}
        for role, side in sides.items():
            table.drop_blanks(side, role)
        error = np.mean(list(sides.values()), axis=0)

    rows = table.order(radius, value, error)
    if (count := len(np.unique(radius[rows]))) < MIN_RADII:
        table.fail(f"too few points: {count} radii{table.describe_losses()}. A profile needs {MIN_RADII}.")
    if np.median(value[rows]) <= 0:
        cure = table.list_cure("log", "brightness")
        table.fail(f"most values are not positive. If they are logarithms: {cure}.", "brightness")
    luminous = in_magnitudes or _is_luminosity(measure)
    log_noise = any((in_magnitudes, measure.from_log, weighted))
    dimming = 10 ** (0.4 * (source.extinction or 0)) if luminous else 1.0
    return TracerProfile(
        radius[rows],
        value[rows] * dimming,
        error[rows] if log_noise else error[rows] * dimming,
        "luminosity" if luminous else "counts",
        "log" if log_noise else "linear",
        weighted,
    )
