"""A system's outline and size on the sky: as the user states them, as the positions show them, and the two compared.

`measure_light` fits the tables of positions, `outline_of` joins that with what is stated, and `stated_length` reads the
half-light radius in either of its forms.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from mpijeans.data.ellipse import Ellipse, fit_ellipse, made_round
from mpijeans.data.profiles import HalfLightRadius, Outline, StarSample
from mpijeans.data.reduction.moments import weighted_median
from mpijeans.data.sources import OUTLINE_KEYS, DataSource, key_cure
from mpijeans.data.tables.positions import PlacedStars
from mpijeans.data.units import NUMBER, parse_angle, parse_error, parse_length
from mpijeans.errors import InputError

# A real galaxy's outline changes with radius, so no number of stars fixes it better than this. Angles are in degrees.
_ELLIPTICITY_FLOOR, _ANGLE_FLOOR = 0.02, 2.0
_STATED_ELLIPTICITY_ERROR, _STATED_ANGLE_ERROR = 0.05, 10.0
_SIZE_FLOOR = 0.05  # Half-light radii from different profiles and depths differ by about this share.
_SIGNIFICANT = 3.0  # A difference is believed beyond this many standard deviations.
_FAR = 8.0  # Few surveys put the median radius of their members this many times inside or outside the light's.
_PLAIN = 2.0  # The members are plainly elongated beyond this many standard deviations.
_LINE = np.log(10)  # Members with a larger ln(a/b) lie along one slit, or have only their radii written as x.
_ELONGATED = 0.4  # Below this ellipticity the major axis is under 1.3 times the radius, and selection does as much.


@dataclass(frozen=True)
class Light:
    """The stars that were counted for the tracer profile, sorted by radius, and the ellipse that fits them."""

    placed: PlacedStars
    radius: np.ndarray
    azimuth: np.ndarray | None
    weight: np.ndarray
    ellipse: Ellipse


def measure_light(placed_tables: list[PlacedStars], needs_size: bool) -> Light | None:
    """Fit the table that shows the outline best. Each must have been through `read_counts`, which cuts it to a circle.

    Tables with radii alone show no outline, so they are fitted only if there is no other and the size is needed.
    """
    if with_azimuths := [each for each in placed_tables if each.places.azimuth is not None]:
        return min(map(_fit_table, with_azimuths), key=lambda light: np.trace(light.ellipse.covariance))
    if placed_tables and needs_size:
        return min(map(_fit_table, placed_tables), key=lambda light: light.ellipse.radius_error)
    return None


def _fit_table(placed: PlacedStars) -> Light:
    places = placed.places
    rows = placed.table.order(places.radius, placed.weight)
    stars = places.radius[rows], None if places.azimuth is None else places.azimuth[rows], placed.weight[rows]
    return Light(placed, *stars, fit_ellipse(*stars))


def measured_outline(light: Light | None) -> Outline:
    """The outline that the positions show."""
    if light is None or light.azimuth is None:
        return Outline()
    ellipticity, error = light.ellipse.ellipticity()
    angle, angle_error = light.ellipse.position_angle()
    # The search stops at slightly different places on different processors, and that must not restart a run.
    return Outline(
        round(ellipticity, 3),
        _with_floor(error, _ELLIPTICITY_FLOOR),
        round(angle, 1) % 180,
        round(float(np.hypot(angle_error, _ANGLE_FLOOR)), 1),
        "positions",
    )


def stated_outline(source: DataSource) -> Outline:
    """The outline that the user gives, of which either part may be missing."""
    for key in OUTLINE_KEYS:
        if getattr(source, key) is None and getattr(source, f"{key}_error") is not None:
            raise InputError(f"{key}_error is given without {key}. Give both, or neither.")
    outline = Outline()
    if source.ellipticity is not None:
        ellipticity, error = _share(source.ellipticity, "ellipticity: it is 1 - b/a,"), _STATED_ELLIPTICITY_ERROR
        if source.ellipticity_error is not None:
            error = _with_floor(_share(source.ellipticity_error, "ellipticity_error: it is"), _ELLIPTICITY_FLOOR)
        outline = Outline(ellipticity, error, source="given")
    if source.position_angle is not None:
        angle, error = parse_angle(source.position_angle, what="position_angle") % 180, _STATED_ANGLE_ERROR
        if source.position_angle_error is not None:
            error = _with_floor(parse_angle(source.position_angle_error, what="position_angle_error"), _ANGLE_FLOOR)
        outline = replace(outline, position_angle=angle, position_angle_error=error)
    return outline


def _share(text: str, start: str) -> float:
    """Read a number from 0 to under 1. `start` begins the message if it is none."""
    if not (re.fullmatch(NUMBER, str(text).strip()) and 0 <= float(text) < 1):
        raise InputError(f"{start} a plain number that is at least 0 and under 1, not {text}.")
    return float(text)


def _with_floor(error: float, floor: float) -> float:
    return round(float(np.hypot(error, floor)), 3)


def outline_of(stated: Outline, measured: Outline) -> Outline:
    """The stated outline, with whatever it lacks taken from the measured one."""
    flattening = measured if stated.ellipticity is None else stated
    direction = measured if stated.position_angle is None else stated
    return replace(
        flattening, position_angle=direction.position_angle, position_angle_error=direction.position_angle_error
    )


def outline_warnings(stated: Outline, measured: Outline) -> list[str]:
    """Say where the stated outline and the measured one disagree."""
    found = []
    if stated.ellipticity is not None and measured.ellipticity is not None:
        error = np.hypot(stated.ellipticity_error, measured.ellipticity_error)
        if abs(stated.ellipticity - measured.ellipticity) > _SIGNIFICANT * error:
            found.append(
                f"ellipticity is given as {stated.ellipticity:g}, which is used, but the positions disagree: they show "
                f"{measured.ellipticity:.2f} +- {measured.ellipticity_error:.2f}. Check that it is 1 - b/a."
            )
    if stated.position_angle is not None and measured.position_angle is not None:
        gap = abs((stated.position_angle - measured.position_angle + 90) % 180 - 90)
        if gap > _SIGNIFICANT * np.hypot(stated.position_angle_error, measured.position_angle_error):
            found.append(
                f"position_angle is given as {stated.position_angle:.4g} degrees, which is used, but the positions "
                f"disagree: they show {measured.position_angle:.0f} +- {measured.position_angle_error:.0f}. Check "
                "that it runs from north (or y) through east (or x)."
            )
    return found


def stated_length(source: DataSource, distance: float | None) -> HalfLightRadius | None:
    """The half-light radius or the major axis, whichever the user gives, and its error, in pc."""
    if source.half_light_radius is not None and source.half_light_major_axis is not None:
        raise InputError(
            "Both `half_light_radius` and `half_light_major_axis` give the size. Keep one. The first is the "
            "circularised radius, which is sqrt(1 - ellipticity) times the second."
        )
    key = source.size_key
    length = None if key is None else parse_length(getattr(source, key), distance, what=key)
    error = parse_error(source.half_light_radius_error, "half_light_radius", length, distance)
    return None if length is None else HalfLightRadius(length, error or 0.0)


def circularised(length: HalfLightRadius | None, source: DataSource, outline: Outline) -> HalfLightRadius | None:
    """The circularised half-light radius that the `stated_length` stands for."""
    if length is None or source.half_light_major_axis is None:
        return length
    if outline.ellipticity is None:
        raise InputError(
            "half_light_major_axis: it needs the ellipticity, which is neither given nor shown by a table of "
            "`positions`. Add it, as in ellipticity = 0.33 (or --ellipticity 0.33). For a round system give 0."
        )
    ratio = 1 - outline.ellipticity
    radius = length.radius * np.sqrt(ratio)
    share = np.hypot(length.error / length.radius, outline.ellipticity_error / (2 * ratio))
    if share >= 1:
        raise InputError(
            f"half_light_major_axis: with an ellipticity of {outline.ellipticity:g} +- {outline.ellipticity_error:g}, "
            "the circularised radius is no larger than its error. Check both, or give `half_light_radius` in its place."
        )
    return HalfLightRadius(float(radius), float(radius * share))


def size_warnings(size: HalfLightRadius, source: DataSource, outline: Outline, light: Light) -> list[str]:
    """Compare a stated size with that of the positions, which are what a fit uses."""
    key, ellipse = source.size_key, light.ellipse
    assert key
    text, measured = getattr(source, key), ellipse.radius
    # Radii alone give the circle that holds half of the light, which is wider than the circularised ellipse.
    floor = _SIZE_FLOOR if light.azimuth is not None else 1.3 * _SIZE_FLOOR
    error = np.sqrt(ellipse.radius_error**2 + (size.error / size.radius) ** 2 + floor**2)
    miss = np.log(size.radius / measured)
    stated = f"{size.radius:.4g} pc" if key == "half_light_radius" else f"{size.radius:.4g} pc when circularised"
    shown = f"{measured:.4g} +- {measured * ellipse.radius_error:.2g} pc"
    stretch = -np.log1p(-(outline.ellipticity or 0.0))
    # The mistake of a major axis is so common that less evidence will do for it.
    is_major_axis = (
        key == "half_light_radius" and miss > 2 * error and abs(miss - stretch / 2) < min(2 * error, miss / 2)
    )
    if not is_major_axis and abs(miss) < _SIGNIFICANT * error:
        return [
            f"{key} ({stated}) is only a check, since the positions give the light. It is in line with their {shown}."
        ]
    if is_major_axis:
        cause = (
            f"It matches their major axis, {measured * np.exp(stretch / 2):.4g} pc. If that is what it is, give "
            f"{key_cure('half_light_major_axis', text)}."
        )
    else:
        cause = "Check its unit, the distance, the centre, and that the positions are a complete sample."
        if key == "half_light_radius" and miss > 0 and outline.ellipticity is None:
            cause = f"It may be the major axis, which papers quote. {cause}"
    return [
        f"{key} ({stated}) disagrees with the positions, whose circularised half-light radius is {shown}. The "
        f"positions are used, and it is only a check. {cause}"
    ]


def member_size_warnings(size: HalfLightRadius, source: DataSource, stars: StarSample, has_azimuths: bool) -> list[str]:
    """Compare a stated size with where the members lie. They are a selected sample, so only gross faults can show."""
    key = source.size_key
    assert key
    text, stars = getattr(source, key), stars.take(stars.membership > 0)
    median = weighted_median(stars.radius, stars.membership)
    if not size.radius / _FAR < median < size.radius * _FAR:
        return [
            f"{key} ({text}) disagrees with the positions of the members: it puts half of the light inside "
            f"{size.radius:.4g} pc, but half of them lie inside {median:.4g} pc. Unless the survey chose them so, "
            "check its unit and the centre. The mass is in proportion to it."
        ]
    if key != "half_light_radius" or not has_azimuths or median > 1.2 * size.radius:
        return []
    ellipse = fit_ellipse(stars.radius, stars.azimuth, stars.membership)
    stretch, error = ellipse.stretch()
    if (given := stated_outline(source).ellipticity) is not None:
        stretch = -np.log1p(-given)
    elif not _PLAIN * error < stretch < _LINE:
        return []
    radius, _ = made_round(stars.radius, stars.azimuth, stretch, ellipse.direction)
    circular, ellipticity = weighted_median(radius, stars.membership), -np.expm1(-stretch)
    # Surveys favour the centre. So the stated radius, less the error of the members', must be well over half of the
    # way from their circularised radius to their major axis.
    miss = np.log(size.radius / circular) - 1 / np.sqrt(stars.membership.sum())
    if ellipticity < _ELONGATED or miss < 0.75 * stretch / 2:
        return []
    return [
        f"half_light_radius ({size.radius:.4g} pc) may be the major axis, which papers quote. The positions of the "
        f"members, with an ellipticity of {ellipticity:.2f}, have a major axis of {circular * np.exp(stretch / 2):.4g} "
        f"pc and a circularised radius of {circular:.4g} pc. If so, the mass is {np.exp(stretch / 2):.1f} times too "
        f"high: give {key_cure('half_light_major_axis', text)}, with the published ellipticity. If it is circularised "
        "already, the survey has favoured the centre, and all is well."
    ]
