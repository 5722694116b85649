"""Joins several tables of one system's light into one tracer profile. Start at `join_profiles`.

Each instrument has its own zero point, depth and background. So the tables are fitted in pairs with one smooth curve,
and a factor and an offset between them. The work goes inwards from the table that reaches farthest. That one keeps its
background, which the fit of the system can then measure.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares
from scipy.special import chdtrc, kl_div

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.profiles import TracerProfile

_KNOT_SPACING = 0.4  # This is in ln R.
_CURVATURE = 3.0  # The logarithmic slope changes by about this much over a factor of e in radius. Plummer's reaches 2.
_ROUGHNESS = 0.02  # No point of a real profile lies closer than this share to a smooth curve.
_FALSE_ALARM = 1e-3  # A misfit is believed if chance would give it less often than this.
_OFFSET_GAIN = 4.0  # Backgrounds are taken to differ if that lowers chi-squared by this much.
_LEAST_FREEDOM = 3  # A table's scatter is measured only with this many degrees of freedom.
_NOTABLE = 0.1  # A smaller share than this, as an error of a factor or a difference in shape, draws no warning.
_COVERED = 0.7  # A table that reaches no farther in than this, in ln R, adds no new radii to speak of.
_WIDEST_STEP = 0.5  # Counts that do not overlap must show that they have one depth, to this error in its logarithm.


@dataclass(frozen=True)
class _Curve:
    """A smooth curve through one profile, or through two. The second's values are `factor` * (curve + `offset`)."""

    knots: np.ndarray  # These are in ln R.
    heights: np.ndarray  # These are the logarithms of the curve at the knots.
    factor: float
    factor_error: float  # This is the error of its logarithm.
    offset: float
    chi2: float  # This includes the penalty on curvature.
    scatter: float  # This is the sum of the squared misses alone.
    freedom: float

    def at(self, radius: np.ndarray) -> np.ndarray:
        return np.exp(CubicSpline(self.knots, self.heights)(np.log(np.maximum(radius, np.exp(self.knots[0])))))


def _misses(profile: TracerProfile, model: np.ndarray) -> np.ndarray:
    """By how many standard deviations the model exceeds each point."""
    if profile.noise == "linear":
        return (model - profile.value) / np.hypot(profile.error, _ROUGHNESS * profile.value)
    model = np.maximum(model, 1e-12 * profile.value.max())
    if profile.noise == "log":
        return np.log(model / profile.value) / np.hypot(profile.error, _ROUGHNESS)
    seen, expected = profile.value / profile.error, model / profile.error
    return np.sign(expected - seen) * np.sqrt(2 * np.abs(kl_div(seen, expected)) / (1 + _ROUGHNESS**2 * seen))


def _span(profile: TracerProfile) -> tuple[float, float]:
    """The least and the greatest ln R of a profile, leaving out a point at the very centre."""
    return float(np.log(profile.radius[profile.radius > 0][0])), float(np.log(profile.radius[-1]))


def _rough_heights(profile: TracerProfile, log_radius: np.ndarray) -> np.ndarray:
    """The logarithm of a profile, drawn straight between its positive points."""
    usable = (profile.radius > 0) & (profile.value > 0)
    return np.interp(log_radius, np.log(profile.radius[usable]), np.log(profile.value[usable]))


def _faintest(profile: TracerProfile) -> float:
    """The level of the last points, which a table's background cannot much exceed."""
    return float(np.maximum(profile.value, 0 if profile.noise == "log" else profile.error)[-3:].mean())


def _fit_curve(outer: TracerProfile, inner: TracerProfile | None = None, with_offset: bool = False) -> _Curve:
    """Fit a spline to one profile, or to two that differ by a factor and perhaps in their backgrounds."""
    profiles = [outer] if inner is None else [outer, inner]
    low, high = min(_span(each)[0] for each in profiles), _span(outer)[1]
    count = max(round((high - low) / _KNOT_SPACING), 2) + 1
    knots, spacing = np.linspace(low, high, count, retstep=True)
    basis = CubicSpline(knots, np.eye(count))
    designs = [basis(np.log(np.maximum(each.radius, np.exp(low)))) for each in profiles]

    # The unknowns are the heights at the knots, then ln(factor), then the offset in units of `level`.
    start = _rough_heights(outer, knots)
    bounds: tuple = (-np.inf, np.inf)
    level = _faintest(outer)
    if inner is not None:
        shared = np.linspace(max(_span(outer)[0], _span(inner)[0]), _span(inner)[1], 20)
        log_factor = np.median(_rough_heights(inner, shared) - _rough_heights(outer, shared))
        start = np.where(knots < _span(outer)[0], _rough_heights(inner, knots) - log_factor, start)
        start = np.append(start, log_factor)
        if with_offset:
            start = np.append(start, 0.0)
            # Neither table's background can be negative, or much brighter than its faintest points.
            free = np.full(count + 1, np.inf)
            bounds = (np.append(-free, -1.5), np.append(free, 1.5 * _faintest(inner) / np.exp(log_factor) / level))

    def misses(unknowns: np.ndarray) -> np.ndarray:
        heights = unknowns[:count]
        found = [_misses(outer, np.exp(designs[0] @ heights))]
        if inner is not None:
            offset = level * unknowns[-1] if with_offset else 0.0
            found.append(_misses(inner, np.exp(unknowns[count]) * (np.exp(designs[1] @ heights) + offset)))
        return np.concatenate([*found, np.diff(heights, 2) / (_CURVATURE * spacing**2)])

    with np.errstate(over="ignore", invalid="ignore"):  # The search steps back from a trial that overflows.
        best = least_squares(misses, start, bounds=bounds)
    points = sum(len(each.radius) for each in profiles)
    covariance = np.linalg.pinv(best.jac.T @ best.jac)
    freedom = points - np.sum((best.jac[:points] @ covariance) * best.jac[:points])
    # Processors differ in the last digits, and a run resumed on another one would then start afresh.
    found = np.round(best.x, 3)
    return _Curve(
        knots=knots,
        heights=found[:count],
        factor=1.0 if inner is None else float(np.exp(found[count])),
        factor_error=0.0 if inner is None else float(np.sqrt(covariance[count, count])),
        offset=float(level * found[-1]) if with_offset else 0.0,
        chi2=float(best.fun @ best.fun),
        scatter=float(best.fun[:points] @ best.fun[:points]),
        freedom=float(freedom),
    )


def _with_own_errors(table: RoleTable, profile: TracerProfile) -> TracerProfile:
    """Scale a table's errors to its scatter, if it gives only weights or if they are clearly too small."""
    curve = _fit_curve(profile)
    if profile.noise == "poisson" or curve.freedom < _LEAST_FREEDOM:
        return profile
    if not profile.errors_from_weights and chdtrc(curve.freedom, curve.scatter) > _FALSE_ALARM:
        return profile
    scale = np.sqrt(curve.scatter / curve.freedom)
    if scale > 1:
        # Errors far below the roughness hid much of the scatter from the first fit.
        curve = _fit_curve(replace(profile, error=scale * profile.error))
        scale *= np.sqrt(curve.scatter / curve.freedom)
    scale = max(round(scale, 2), 0.01)
    table.note(f"its errors are multiplied by {scale:g}, to match its scatter about a smooth curve.")
    return replace(profile, error=scale * profile.error)


def _scaled(profile: TracerProfile, factor: float) -> TracerProfile:
    error = profile.error if profile.noise == "log" else factor * profile.error
    return replace(profile, value=factor * profile.value, error=error)


def _as_linear(profile: TracerProfile) -> TracerProfile:
    """The profile with Gaussian errors. They follow a smooth curve, or else the low points would count for more."""
    if profile.noise == "linear":
        return profile
    smooth = _fit_curve(profile).at(profile.radius)
    if profile.noise == "log":
        value, error = smooth * (1 + np.log(profile.value / smooth)), smooth * profile.error
    else:
        # An annulus is given the error of one star at least.
        value, error = profile.value, np.sqrt(np.maximum(smooth, profile.error) * profile.error)
    return replace(profile, value=value, error=error, noise="linear")


def _merge(outer: TracerProfile, inner: TracerProfile, factor: float, offset: float) -> TracerProfile:
    """One profile of the points of both, on the scale of `outer` and with its background."""
    inner = _scaled(inner, 1 / factor)
    if offset or inner.noise != outer.noise:
        outer, inner = _as_linear(outer), _as_linear(inner)
    radius, error = np.append(outer.radius, inner.radius), np.append(outer.error, inner.error)
    value = np.append(outer.value, inner.value - offset)
    order = np.lexsort((error, value, radius))
    return replace(outer, radius=radius[order], value=value[order], error=error[order])


def _match_overlap(table: RoleTable, inner: TracerProfile, outer: TracerProfile, others: str) -> _Curve:
    """Find how a table relates to the `others` where they overlap, and warn if that is doubtful."""
    plain, shifted = _fit_curve(outer, inner), _fit_curve(outer, inner, with_offset=True)
    curve = shifted if plain.chi2 - shifted.chi2 > _OFFSET_GAIN else plain
    low, high = max(_span(outer)[0], _span(inner)[0]), _span(inner)[1]
    overlap = f"{others} from {np.exp(low):.3g} to {np.exp(high):.3g} pc"
    background = ", and its background differs" if curve.offset else ""
    table.note(f"it is matched to {overlap}. The factor between them is known to {curve.factor_error:.1%}{background}.")
    # Counts that the others cover as well add only weight, and then their factor hardly matters.
    is_covered = inner.quantity == "counts" and _span(inner)[0] > _span(outer)[0] - _COVERED
    if curve.factor_error > _NOTABLE and not is_covered:
        table.warn(
            f"its overlap with {overlap} gives the factor between them only to {curve.factor_error:.0%}, and the "
            "error bars of a fit leave that out. Give tables that overlap more, or one of them alone."
        )
    own, theirs = _fit_curve(inner), _fit_curve(outer)
    radius = np.exp(np.linspace(low, high, 20))
    spread = np.ptp(np.log(own.at(radius) / np.maximum(theirs.at(radius) + curve.offset, 1e-3 * theirs.at(radius))))
    chance = chdtrc(1 + (high - low) / _KNOT_SPACING, max(curve.chi2 - own.chi2 - theirs.chi2, 0))
    if chance < _FALSE_ALARM and spread > _NOTABLE:
        table.warn(
            f"its shape disagrees with that of {overlap}, where their ratio changes by a factor of "
            f"{np.exp(spread):.3g}. The joined profile, and so the mass, may be wrong. Check the units of radius, and "
            "use `select` or `max_radius` to leave out the radii at which either is crowded or incomplete."
        )
    return curve


def _check_gap(table: RoleTable, inner: TracerProfile, outer: TracerProfile, others: str, factor: float) -> None:
    """Stop unless a table that overlaps none of the `others` can be taken to have the scale `factor`."""
    curve = _fit_curve(outer, inner)
    step = abs(np.log(curve.factor / factor))
    cure = "Give tables that overlap in radius, or one of them alone."
    if step > max(3 * curve.factor_error, _NOTABLE):
        table.fail(f"it does not overlap {others}, and the light steps {np.exp(step):.3g}-fold between them. {cure}")
    if inner.quantity == "counts" and curve.factor_error > _WIDEST_STEP:
        table.fail(f"it does not overlap {others}, so nothing shows that their counts go equally deep. {cure}")
    table.warn(f"it does not overlap {others}, so they are taken to have the same zero point, depth and background.")


def _without_central_disc(profile: TracerProfile) -> TracerProfile:
    return replace(profile, radius=profile.radius[1:], value=profile.value[1:], error=profile.error[1:])


def join_profiles(tables: list[RoleTable], profiles: list[TracerProfile]) -> TracerProfile:
    """One profile from those that were read from the `tables`, which get notes and warnings of what was done.

    It has the scale of the first table that gives a luminosity, or failing that of the first table.
    """
    profiles = [_with_own_errors(table, profile) for table, profile in zip(tables, profiles, strict=True)]
    centre = min(profile.radius[0] for profile in profiles)
    for index, profile in enumerate(profiles):
        if profile.noise == "poisson" and profile.radius[0] > centre:
            # A wide survey often has a hole where the stars are crowded, and its first disc would span that.
            profiles[index] = _without_central_disc(profile)
            tables[index].note("its innermost few stars are not counted, since another table reaches farther in.")

    outermost, *rest = sorted(range(len(profiles)), key=lambda index: -profiles[index].radius[-1])
    joined, factors = profiles[outermost], {outermost: 1.0}
    for index in rest:
        table, profile = tables[index], profiles[index]
        others = " and ".join(tables[each].source.file for each in factors)
        if _span(profile)[1] > _span(joined)[0]:
            curve = _match_overlap(table, profile, joined, others)
            factor, offset = curve.factor, curve.offset
        else:
            nearest = min(factors, key=lambda each: profiles[each].radius[0])
            if profile.quantity != profiles[nearest].quantity:
                table.fail(
                    f"it does not overlap {others}, and only one gives a luminosity, so they cannot be put on one "
                    "scale. Give tables that overlap in radius, or one of them alone."
                )
            factor, offset = factors[nearest], 0.0
            _check_gap(table, profile, joined, others, factor)
        joined, factors[index] = _merge(joined, profile, factor, offset), factor

    first = next((index for index, profile in enumerate(profiles) if profile.quantity == "luminosity"), 0)
    for index, table in enumerate(tables):
        if index != first:
            scale = factors[first] / factors[index]
            table.note(f"its values are multiplied by {scale:.4g}, to join them to {tables[first].source.file}.")
    return replace(
        _scaled(joined, factors[first]),
        quantity=profiles[first].quantity,
        errors_from_weights=any(profile.errors_from_weights for profile in profiles),
        joined=True,
        counted_outskirts=profiles[outermost].quantity == "counts",
    )
