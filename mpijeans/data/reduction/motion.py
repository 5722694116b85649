"""The motion that the members share: the system's own with its perspective, a gradient, and rotation."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.profiles import LOS, RADIAL, TANGENTIAL, StarSample, turn
from mpijeans.data.reduction.members import TableMembers
from mpijeans.data.reduction.moments import (
    Gradient,
    find_gradient,
    fit_dispersion,
    fit_mean_terms,
    log_likelihood_of_one_gaussian,
    mean_velocity,
)
from mpijeans.data.sources import Published, key_cure
from mpijeans.data.tables.positions import on_plane
from mpijeans.data.units import SPEED_OF_ONE_MAS_A_YEAR

_PASSES = 4
_FAST_SYSTEM = 300.0  # A few of the Milky Way's satellites approach or recede faster than this, in km/s.
_SHARE_THAT_MATTERS = 0.01  # of the radial variance on the sky
_DISAGREEMENT = 20.0  # Two systemic velocities that differ by this many km/s are not in one frame.
LARGE_ZERO_POINT = 5.0  # Two spectrographs seldom disagree by this many km/s.
_MOTION_ZERO_POINTS = 0.3  # Nor do two surveys of proper motions by this many mas/yr.
_ODDS_OF_CORRECTED = 0.25  # Some authors publish velocities from which the perspective has been taken out.
_FEWEST_FOR_ROTATION = 20
_PLAINLY_LACKING = 4.5  # This gain in ln(likelihood) stands for three standard deviations.
RIVAL = 0.5  # Streaming at this share of the dispersion adds a quarter to the second moment, and so to the mass.


def _less_motion(stars: StarSample, separation: np.ndarray, motion: np.ndarray, recession: float) -> np.ndarray:
    """The velocities, less the system's `motion` away, east and north as it projects at each star.

    `recession` stands for the motion away from us in its effect on the proper motions.
    """
    away, outward, across = turn(motion, stars.azimuth)
    along_sight = away * np.cos(separation) + outward * np.sin(separation)
    radial = outward * np.cos(separation) - recession * np.sin(separation)
    return stars.velocity - np.array([along_sight, radial, across])


def _mean_motion(table: TableMembers, separation: np.ndarray, start: np.ndarray, recession: float | None) -> np.ndarray:
    """The members' mean motion away, east and north, in km/s. What they do not measure stays as in `start`."""
    stars, motion = table.sample, start.copy()
    sky_noise = table.noise_factor * (stars.noise[RADIAL] + stars.noise[TANGENTIAL]) / 2
    # The three means are coupled only through the small separation, so a few passes settle them.
    for _ in range(_PASSES):
        left = _less_motion(stars, separation, motion, motion[LOS] if recession is None else recession)
        pairs = zip(turn(left, stars.azimuth), (stars.noise[LOS], sky_noise, sky_noise), strict=True)
        motion += [mean_velocity(velocity, noise, stars.membership) for velocity, noise in pairs]
    return motion


def move_to_rest(
    tables: list[TableMembers], systemic_velocity: float | None, published: Published | None
) -> list[StarSample]:
    """Each table's stars, less their own mean motion and its perspective. All get the first table's `systemic`.

    A part of the motion that one table lacks comes from another. The user's `systemic_velocity`, in km/s, sets the
    perspective of the proper motions even if the stars give one, since theirs may have had its mean taken off.
    A `published` proper motion sets the perspective along the line of sight, if no table measures one.
    """
    measures = [np.isfinite(table.sample.velocity).any(axis=1) for table in tables]
    shared = np.zeros(3)
    if published and published.motion and (distance := tables[0].placed.table.distance):
        shared[RADIAL:] = SPEED_OF_ONE_MAS_A_YEAR * distance * np.array(published.motion)
    start = shared.copy()
    for table, has in reversed(list(zip(tables, measures, strict=True))):
        shared[has] = _mean_motion(table, table.separation, start, None)[has]
    known = any(has[LOS] for has in measures)
    recession = shared[LOS] if systemic_velocity is None else systemic_velocity
    samples = []
    for table, has in zip(tables, measures, strict=True):
        stars, separation, distance = table.sample, table.separation, table.placed.table.distance
        if systemic_velocity is not None and distance and has[RADIAL]:
            # Offsets such as x and y may be free of perspective already, so they are corrected only on request.
            separation = stars.radius / distance
        motion = _mean_motion(table, separation, shared, recession)
        (own,) = stars.instruments
        own = replace(own, zero_point=motion[LOS] - shared[LOS], means=own.means - motion * has)
        velocity = _less_motion(stars, separation, motion, recession)
        if has[LOS] and motion[RADIAL:].any() and separation.any() and _lacks_perspective(table, separation, motion):
            velocity[LOS] = stars.velocity[LOS] - motion[LOS]
        samples.append(replace(stars, velocity=velocity, instruments=(own,), systemic=float(shared[LOS])))
        if has[RADIAL]:
            corrected = separation.any() and (known or systemic_velocity is not None)
            _report_perspective(table, samples[-1], recession if corrected else None)
    table = tables[0].placed.table
    if published:
        has_motion = any(has[RADIAL] for has in measures)
        doubts = _velocity_warnings(samples, systemic_velocity, published) if known else []
        doubts += _proper_motion_warnings(shared[RADIAL:], table.distance, published) if has_motion else []
        tables[0].headlines.extend(map(table.warn, doubts))
    elif systemic_velocity is not None and not (table.distance and any(has[RADIAL] for has in measures)):
        table.warn("systemic_velocity is not used: it corrects only proper motions, and needs a distance.")
    elif known and abs(recession - shared[LOS]) > _DISAGREEMENT:
        table.warn(
            f"the stars' mean velocity is {shared[LOS]:.1f} km/s, but systemic_velocity is {recession:.1f}. "
            "The perspective of the proper motions follows systemic_velocity. Check that it is heliocentric."
        )
    return samples


def _velocity_warnings(samples: list[StarSample], velocity: float | None, published: Published) -> list[str]:
    """Stars that were picked by their place on the sky alone may be another system's, or only its foreground."""
    mean = samples[0].systemic
    stars = next(each for each in samples if np.isfinite(each.velocity[LOS]).any())
    known = np.isfinite(stars.velocity[LOS]) & (stars.membership > 0)
    spread = np.sqrt(np.average(stars.velocity[LOS, known] ** 2, weights=stars.membership[known]))
    own_error = spread / np.sqrt(stars.membership[known].sum())
    # Some tables have had their mean taken off.
    if velocity is None or abs(mean) < 3 * own_error:
        return []
    if abs(mean - velocity) < LARGE_ZERO_POINT + 3 * np.hypot(own_error, published.velocity_error):
        return []
    return [
        f"the members' mean velocity is {mean:.1f} km/s, but the {published.source} gives {velocity:.1f}. These may be "
        "the stars of another system, or of the foreground. Check that the velocities are heliocentric."
    ]


def _proper_motion_warnings(speeds: np.ndarray, distance: float | None, published: Published) -> list[str]:
    """The same test on the sky. `speeds` are the members' mean, east and north, in km/s."""
    if published.motion is None or distance is None:
        return []
    motion = speeds / (SPEED_OF_ONE_MAS_A_YEAR * distance)
    allowed = _MOTION_ZERO_POINTS + 3 * np.array(published.motion_errors)
    if np.all(np.abs(motion - published.motion) < allowed) or np.all(np.abs(motion) < allowed):
        return []
    east, north = published.motion
    return [
        f"the members' mean proper motion is ({motion[0]:.2f}, {motion[1]:.2f}) mas/yr, but the {published.source} "
        f"gives ({east:.2f}, {north:.2f}). These may be the stars of another system, or of the foreground."
    ]


def _lacks_perspective(table: TableMembers, separation: np.ndarray, motion: np.ndarray) -> bool:
    """Whether the line-of-sight velocities were corrected for the system's proper motion already. If so, it says so."""
    stars = table.sample
    known = np.isfinite(stars.velocity[LOS]) & (stars.membership > 0)
    others = stars.noise[LOS, known], stars.membership[known]
    corrected = _less_motion(stars, separation, motion, 0.0)[LOS, known]
    gain = log_likelihood_of_one_gaussian(stars.velocity[LOS, known], *others)
    gain -= log_likelihood_of_one_gaussian(corrected, *others)
    if gain > -np.log(_ODDS_OF_CORRECTED):
        table.placed.table.note(
            "the line-of-sight velocities lack the gradient that the system's proper motion should give them. They are "
            "taken to be corrected for that perspective already."
        )
        if gain > _PLAINLY_LACKING:
            warnings = _hidden_gradient_warnings(stars.velocity[LOS, known], corrected, *others)
            table.headlines.extend(map(table.placed.table.warn, warnings))
        return True
    return False


def _hidden_gradient_warnings(
    given: np.ndarray, corrected: np.ndarray, noise: np.ndarray, weight: np.ndarray
) -> list[str]:
    """If velocities that lack their perspective were never corrected for it, a true gradient cancels it."""
    streaming = np.sqrt(np.cov(given - corrected, aweights=weight, ddof=0))
    dispersion = fit_dispersion(given, noise, weight)
    if streaming < RIVAL * dispersion.high:
        return []
    return [
        f"the system's proper motion should give the line-of-sight velocities a gradient, of {streaming:.3g} km/s rms "
        f"among the members, and they lack it. Unless they were published with that perspective taken out, a true "
        f"gradient cancels it, and rivals the dispersion of {dispersion.sigma:.3g} km/s. Tides may then be pulling "
        "the system apart, and the mass may be far too high."
    ]


def _report_perspective(members: TableMembers, stars: StarSample, recession: float | None) -> None:
    """Say that the perspective was taken out, or else warn if it could matter."""
    table = members.placed.table
    if recession is not None:
        table.note(
            f"the proper motions are corrected for the perspective of {recession:.1f} km/s along the line of sight."
        )
    elif table.distance and members.separation.any():
        known = np.isfinite(stars.velocity[RADIAL]) & (stars.membership > 0)
        radial = (
            stars.velocity[RADIAL, known],
            (members.noise_factor * stars.noise[RADIAL])[known],
            stars.membership[known],
        )
        angle = stars.radius[known] / table.distance
        (implied,), ((variance,),) = fit_mean_terms(-angle[None], *radial)
        shows = abs(implied) > 3 * np.sqrt(variance)
        fastest = max(_FAST_SYSTEM, abs(implied)) if shows else _FAST_SYSTEM
        share = fastest**2 * np.average(angle**2, weights=stars.membership[known]) / fit_dispersion(*radial).high ** 2
        message = (
            "the system's velocity along the line of sight is unknown, so its perspective stays in the proper motions"
        )
        if shows:
            message += f". They expand or shrink as for {implied:.0f} +- {np.sqrt(variance):.0f} km/s"
        message += f". At {fastest:.0f} km/s it would give {share:.1%} of the radial variance"
        report = table.warn if share > _SHARE_THAT_MATTERS else table.note
        report(f"{message}. Give it, as in {key_cure('systemic_velocity', '-185km/s')}.")


def remove_gradient(stars: StarSample, table: RoleTable, keep: bool) -> tuple[StarSample, Gradient | None]:
    """Find and report any gradient in the line-of-sight velocities. Unless it is to be kept, set it apart."""
    place = on_plane(stars.radius, stars.azimuth)
    gradient = find_gradient(place, stars.velocity[LOS], stars.noise[LOS], stars.membership)
    if gradient is None:
        return stars, None
    size = f"{1000 * gradient.size:.3g} +- {1000 * gradient.error:.2g} km/s per kpc"
    if table.distance:
        size += f" ({gradient.size * table.distance * np.pi / 180:.3g} km/s per degree)"
    fate = (
        "`--system cluster` keeps it, since rotation helps to hold a cluster up. The quick look and all other models "
        f"remove it, and so any support that it gives. To keep it in those: {key_cure('keep_gradient')}."
    )
    table.warn(
        f"the line-of-sight velocity has a gradient of {size}, rising towards position angle "
        f"{gradient.position_angle:.0f} degrees. It may be perspective, rotation or tides. "
        + ("It is kept, and counts as dispersion." if keep else fate)
    )
    if keep:
        return stars, gradient
    along_sight, slope = np.eye(3)[LOS], gradient.slope @ place
    moved = replace(
        stars,
        velocity=stars.velocity - np.outer(along_sight, gradient.mean + slope),
        gradient=slope,
        systemic=stars.systemic + gradient.mean,
        instruments=tuple(replace(each, means=each.means - gradient.mean * along_sight) for each in stars.instruments),
    )
    return moved, gradient


def measure_rotation(stars: StarSample, noise: np.ndarray) -> dict[str, Any] | None:
    """The members' mean speed of rotation along the line of sight and on the sky, or None if too few can show it.

    `noise` holds the true variances of the errors. Each entry has a `speed` and its `error` in km/s, and the `share` of
    that component's second moment that it makes up. Along the line of sight the speed is the amplitude of a sine wave
    in azimuth, which recedes most towards `position_angle`. On the sky it is positive from north through east.
    """
    found: dict[str, Any] = {}
    sin, cos, ones = np.sin(stars.azimuth), np.cos(stars.azimuth), np.ones(len(stars.radius))
    for name, component in (("line_of_sight", LOS), ("sky", TANGENTIAL)):
        known = np.isfinite(stars.velocity[component]) & (stars.membership > 0)
        if stars.membership[known].sum() < _FEWEST_FOR_ROTATION:
            continue
        measured = stars.velocity[component, known], noise[component, known], stars.membership[known]
        if component == LOS:
            terms, covariance = fit_mean_terms(np.array([sin, cos, ones])[:, known], *measured)
            speed = float(np.hypot(*terms[:2]))
            along = terms[:2] / max(speed, 1e-30)
            entry = {"speed": speed, "error": float(np.sqrt(along @ covariance[:2, :2] @ along))}
            entry["position_angle"] = float(np.degrees(np.arctan2(*terms[:2])) % 360)
            streaming = speed**2 / 2
        else:
            terms, covariance = fit_mean_terms(ones[None, known], *measured)
            entry = {"speed": terms.item(), "error": float(np.sqrt(covariance.item()))}
            streaming = terms.item() ** 2
        # The dispersion is about the mean, which on the sky is the rotation itself.
        second_moment = fit_dispersion(*measured).sigma ** 2 + (0 if component == LOS else streaming)
        found[name] = entry | {"share": float(streaming / max(second_moment, streaming, 1e-30))}
    return found or None
