"""Warns if the quick look describes a system that cannot exist, and names the slips of unit that would explain it.

The limits lie well beyond all known star clusters and galaxies, so they hold whichever model is to be fitted.
`_absurdities` applies them. A slip is a likely cause if undoing it, alone or with one other, leaves nothing absurd.
"""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from mpijeans.data.profiles import LOS, Kinematics, Observations, TracerProfile
from mpijeans.data.sources import DataSource, key_cure
from mpijeans.data.units import NUMBER, parse_unit
from mpijeans.dynamics import GRAVITY

# Lengths are in pc, speeds in km/s, and masses and luminosities are the Sun's.
_DISTANCES = (30.0, 1e9)  # The Hyades are 47 pc away.
_RADII = (0.1, 3e4)  # These enclose the densest young clusters and the giant ellipticals.
_SIGMAS = (0.05, 500.0)  # Open clusters have a few tenths.
_DENSITIES = (1e-4, 1e8)  # Crater II has 5e-4, and nuclear clusters up to 1e7.
_MASS_TO_LIGHT = (0.003, 1e5)  # The youngest clusters have 0.01, and ultra-faint dwarfs several thousand.
_YOUNG_RADIUS, _OLD_MASS_TO_LIGHT = 30.0, 0.1  # Only a young cluster has a lower M/L, and none is larger.
# Only dark matter gives a higher M/L, and it gathers to about 1000 Msun/pc^2 at most.
_DARK_MASS_TO_LIGHT, _DARK_SURFACE_DENSITY = 30.0, 5000.0
_NEAR, _NEAR_SIGMA, _NEAR_DENSITY = 1000.0, 5.0, 3000.0  # Only open clusters are this near, and Orion's is the densest.
_INNER_GALAXY, _INNER_RADIUS = 1e4, 100.0  # Within this distance, the Milky Way's tides leave nothing larger.
_REACH = 20.0  # Hardly any stars lie beyond this many half-light radii.
_MOTION_RATIO = 10.0  # No orbits make the dispersions on the sky and along the line of sight differ by so much.

# The units of one family are mistaken for each other.
_FAMILIES = (("pc", "kpc", "Mpc"), ("arcsec", "arcmin", "deg"), ("m/s", "km/s"), ("uas/yr", "mas/yr", "arcsec/yr"))
_PLACE_ROLES = ("radius", "x", "ra")
_SIGHT_ROLES = ("sigma", "v")
_SKY_ROLES = ("sigma_R", "sigma_T", "sigma_pm", "pmra", "vx")
_MOST_CAUSES = 3

_Column = Mapping[str, str]  # This is an entry of the quick look's `columns`.
_Range = tuple[float, float]  # These are the least and the greatest value that the errors allow.


@dataclass(frozen=True)
class _System:
    """The quick look at one system. What is not known is NaN, which breaks no limit."""

    distance: float
    radius: float  # This is the projected half-light radius.
    brightness: float  # This is the mean inside that radius, in Lsun/pc^2.
    luminosity: float  # This is given apart from the data, for a dwarf.
    reach: float  # This is the median radius of the kinematics.
    sight: _Range  # This is the dispersion along the line of sight.
    sky: _Range  # This is the dispersion of the proper motions.

    @property
    def sigma(self) -> _Range:
        """The dispersion that gives the quick mass."""
        return self.sky if math.isnan(self.sight[1]) else self.sight


@dataclass(frozen=True)
class _Slip:
    """One mistake that the user may have made. Two slips with the same `subject` exclude each other."""

    subject: tuple[str, ...]
    advice: str
    factor: float  # This is how much the numbers would change.
    undo: Callable[[_System], _System]


def plausibility_warnings(
    source: DataSource,
    distance: float | None,
    observations: Observations,
    inspection: Mapping[str, Any],
    luminosity: float | None = None,
) -> list[str]:
    """One warning if no known system is like this one.

    `inspection` is the quick look, `distance` is in pc, and `luminosity` is any that a fit is given, in Lsun.
    """
    system = _system_of(distance, observations, inspection, luminosity)
    if not (found := _absurdities(system)):
        return []
    slips = list(_possible_slips(system, source, observations, inspection["columns"]))
    message = f"no known system is like this, so a unit is probably wrong: {'; '.join(found)}."
    if causes := _likely_causes(system, slips):
        message += f" It would be plausible if {'; or else if '.join(causes)}."
    if luminosity:
        message += " Check that the luminosity is in Lsun."
    elif not (causes or math.isnan(system.brightness)):
        message += " Check the extinction."
    return [f"{message} Check the distance, and the unit of every column that `inspect` lists."]


def _absurdities(system: _System) -> list[str]:
    """Describe each limit that a system breaks, even when its dispersion's error is allowed for."""
    radius, sigma = system.radius, np.array(system.sigma)
    mass = 4 * sigma**2 * radius / GRAVITY
    density = mass / (4 / 3 * np.pi * (4 / 3 * radius) ** 3)
    surface_density = mass / (np.pi * radius**2)
    mass_to_light = surface_density / system.brightness
    if math.isnan(system.brightness):
        mass_to_light = mass / (system.luminosity / 2)

    least_ratio, greatest_ratio = _MASS_TO_LIGHT
    if radius > _YOUNG_RADIUS:
        least_ratio = _OLD_MASS_TO_LIGHT
    if surface_density[0] > _DARK_SURFACE_DENSITY:
        greatest_ratio = _DARK_MASS_TO_LIGHT
    greatest_radius = _INNER_RADIUS if system.distance < _INNER_GALAXY else _RADII[1]
    greatest_sigma, greatest_density = _SIGMAS[1], _DENSITIES[1]
    if system.distance < _NEAR:
        greatest_sigma, greatest_density = _NEAR_SIGMA, _NEAR_DENSITY

    checks = {
        "M/L is about {:.2g}": (mass_to_light, (least_ratio, greatest_ratio)),
        "the dispersion is about {:.2g} km/s": (sigma, (_SIGMAS[0], greatest_sigma)),
        "the half-light radius is {:.3g} pc": ([radius, radius], (_RADII[0], greatest_radius)),
        "the mean density is about {:.2g} Msun/pc3": (density, (_DENSITIES[0], greatest_density)),
    }
    found = []
    for text, ((low, high), (least, greatest)) in checks.items():
        if high < least or low > greatest:
            found.append(text.format(high if high < least else low))
    if system.reach > _REACH * radius:
        found.append(f"half of the velocities are measured beyond {system.reach / radius:.0f} half-light radii")
    if system.sky[0] > _MOTION_RATIO * system.sight[1] or system.sight[0] > _MOTION_RATIO * system.sky[1]:
        speeds = f"{np.mean(system.sky):.2g} km/s on the sky but {np.mean(system.sight):.2g} along the line of sight"
        found.append(f"the stars move at {speeds}")
    # The distance is named in any case, since several limits depend on it.
    is_misplaced = system.distance < _DISTANCES[0] or system.distance > _DISTANCES[1]
    if is_misplaced or (found and not math.isnan(system.distance)):
        found.append(f"the distance is {system.distance:.4g} pc")
    return found


def _system_of(
    distance: float | None, observations: Observations, inspection: Mapping[str, Any], luminosity: float | None
) -> _System:
    points, stars = observations.kinematics, observations.stars
    along_sight = points.component == LOS
    sight, sky = _binned_range(points, along_sight), _binned_range(points, ~along_sight)
    radii = points.radius
    # The stars give a better dispersion one by one than in bins, of the line of sight if they have it.
    if stars is not None:
        radii = stars.radius[stars.membership >= stars.membership.max() / 2]
        measured = (inspection["sigma_low"], inspection["sigma_high"])
        sight, sky = (sight, measured) if np.isnan(stars.velocity[LOS]).all() else (measured, sky)
    radius = inspection["half_light_radius"] or math.nan
    brightness = _mean_brightness(observations.tracer, radius)
    return _System(
        distance or math.nan, radius, brightness, luminosity or math.nan, float(np.median(radii)), sight, sky
    )


def _binned_range(points: Kinematics, chosen: np.ndarray) -> _Range:
    """The typical dispersion of the chosen points, less and plus their typical error."""
    if not chosen.any():
        return math.nan, math.nan
    variance, error = max(np.median(points.variance[chosen]), 0), np.median(points.error[chosen])
    return math.sqrt(max(variance - error, 0)), math.sqrt(variance + error)


def _mean_brightness(tracer: TracerProfile, radius: float) -> float:
    """The mean surface brightness inside a radius, or NaN if the profile is one of counts."""
    if tracer.quantity != "luminosity":
        return math.nan
    rings_of_equal_area = radius * np.sqrt(np.linspace(0.005, 0.995, 100))
    return float(np.interp(rings_of_equal_area, tracer.radius, np.maximum(tracer.value, 0)).mean())


def _likely_causes(system: _System, slips: list[_Slip]) -> list[str]:
    """The advice for each slip that would explain all, or failing that for each pair. The likeliest comes first."""
    for count in (1, 2):
        causes = []
        for group in combinations(slips, count):
            mended = system
            for slip in group:
                mended = slip.undo(mended)
            if len({slip.subject for slip in group}) == count and not _absurdities(mended):
                change = sum(abs(math.log(slip.factor)) for slip in group)
                # Few systems are near, so a small distance is the first suspect, and after it the smallest change.
                stays_near = mended.distance < _NEAR
                causes.append((stays_near, change, ", and ".join(slip.advice for slip in group)))
        if causes:
            return [advice for *_, advice in sorted(causes)[:_MOST_CAUSES]]
    return []


def _scaled(system: _System, factor: float, names: tuple[str, ...]) -> _System:
    return replace(system, **{name: np.multiply(getattr(system, name), factor) for name in names})


def _raised(system: _System, power: float, name: str) -> _System:
    return replace(system, **{name: np.power(getattr(system, name), power)})


def _other_units(text: str) -> Iterator[tuple[str, float]]:
    """Each unit that may have been meant in place of this one, with the factor by which it changes the values."""
    unit = parse_unit(text.removeprefix("log10 of "))
    for family in _FAMILIES:
        for other in family:
            if unit is not None and unit.is_equivalent(other) and unit != parse_unit(other):
                yield other, float(parse_unit(other).to(unit))


def _is_angular(text: str) -> bool:
    unit = parse_unit(text.removeprefix("log10 of "))
    return unit is not None and unit.is_equivalent(("rad", "rad/yr", "rad2/yr2"))


def _split_setting(text: str) -> tuple[str, str]:
    """The number and the unit of a setting such as "5.3kpc"."""
    _, number, unit = re.split(f"({NUMBER})", text, maxsplit=1)
    return number, unit.strip()


def _setting_slips(key: str, text: str, changed: tuple[str, ...]) -> Iterator[_Slip]:
    """The slips in the unit of a setting, each of which scales the `changed` fields of a system."""
    number, unit = _split_setting(text)
    for other, factor in _other_units(unit):
        advice = f"the {key} is in {other}, as in {key_cure(key, number + other)}"
        yield _Slip((key,), advice, factor, partial(_scaled, factor=factor, names=changed))


def _column_slips(system: _System, columns: list[_Column], changed: tuple[str, ...]) -> Iterator[_Slip]:
    """The slips in the unit that some columns of one table share. Each alters the `changed` fields of a system."""
    unit = columns[0]["unit"]
    for other, factor in _other_units(unit):
        yield _Slip(changed, _column_advice(columns, other), factor, partial(_scaled, factor=factor, names=changed))
    # A table of dispersions may hold variances, or the reverse.
    for read, meant, power in (("km/s", "km2/s2", 0.5), ("km2/s2", "km/s", 2.0)):
        if columns[0]["role"].startswith("sigma") and parse_unit(unit) == parse_unit(read):
            _, sigma = getattr(system, changed[0])
            undo = partial(_raised, power=power, name=changed[0])
            yield _Slip(changed, _column_advice(columns, meant), sigma ** (power - 1), undo)


def _column_advice(columns: list[_Column], unit: str) -> str:
    """Spell the cure for all the columns at once, since a value must not be mended without its error."""
    keys = ", ".join(f'{one["role"]} = "{unit}"' for one in columns)
    flags = " ".join("--unit " + shlex.quote(f"{one['table']}:{one['role']}={unit}") for one in columns)
    return f'column "{columns[0]["column"]}" is in {unit}, as in units = {{{keys}}} (or {flags})'


def _columns_behind(observations: Observations, columns: list[_Column]) -> dict[str, _Column]:
    """The column that each field of a `_System` is measured from, for those that have one."""
    # The light is read first. The stars are read last, and are preferred to a binned table.
    last_first = columns[::-1]
    wanted = {"reach": (last_first, _PLACE_ROLES), "sight": (last_first, _SIGHT_ROLES), "sky": (last_first, _SKY_ROLES)}
    if not observations.size:
        wanted["radius"] = (columns, _PLACE_ROLES)
    found = {name: [one for one in listed if one["role"] in roles] for name, (listed, roles) in wanted.items()}
    return {name: listed[0] for name, listed in found.items() if listed}


def _possible_slips(
    system: _System, source: DataSource, observations: Observations, columns: list[_Column]
) -> Iterator[_Slip]:
    """Every slip that these settings and columns leave room for."""
    with_distance = ["distance"]  # Angles become lengths and speeds through the distance.
    if observations.size and source.size_key:
        size = getattr(source, source.size_key)
        yield from _setting_slips(source.size_key, size, ("radius",))
        if _is_angular(_split_setting(size)[1]):
            with_distance.append("radius")
    changed = defaultdict(list)
    for name, column in _columns_behind(observations, columns).items():
        if column["role"] == "ra" or _is_angular(column["unit"]):
            with_distance.append(name)
        if column["role"] != "ra":
            changed[column["table"], column["unit"]].append(name)
    for place, names in changed.items():
        alike = [one for one in columns if (one["table"], one["unit"]) == place and one["role"] not in ("ra", "dec")]
        yield from _column_slips(system, alike, tuple(names))
    if source.distance:
        yield from _setting_slips("distance", source.distance, tuple(with_distance))
