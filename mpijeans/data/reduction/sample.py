"""Reduces one system's tables of velocities to one sample of stars at rest, both singly and in bins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mpijeans.data.profiles import LOS, RADIAL, TANGENTIAL, Kinematics, StarSample, rotate
from mpijeans.data.reduction import moments
from mpijeans.data.reduction.foreground import evenly_spaced
from mpijeans.data.reduction.members import LABELS, NEGLIGIBLE_WEIGHT, MemberFinder, TableMembers
from mpijeans.data.reduction.moments import OUTLIER_SIGMAS, VelocitySample
from mpijeans.data.reduction.motion import LARGE_ZERO_POINT, measure_rotation, move_to_rest, remove_gradient
from mpijeans.data.sources import Published, StarSource
from mpijeans.data.tables.positions import PlacedStars, on_plane
from mpijeans.data.tables.stars import StarList

# The limits on the kurtosis and on the Kolmogorov distance each have a floor that bound systems stay under, and a part
# that is divided by sqrt(stars), which chance exceeds about once in 1000.
_KURTOSIS_FLOOR, _KURTOSIS_CHANCE = 6.0, 28.0
_DISTANCE_FLOOR, _DISTANCE_CHANCE = 0.08, 1.25

_MIN_STARS_PER_CHOSEN_BIN = 5
_DRAWN_STARS = 5000  # A plot shows at most this many stars of each table.
_HOTTEST = 30.0  # No globular cluster or dwarf spheroidal has a larger dispersion than this, in km/s.
_SAME_STAR = np.radians(0.5 / 3600)  # Two tables list the same star if their positions agree to this angle.


@dataclass(frozen=True)
class ReducedStars:
    """All that comes of one system's tables of velocities."""

    sample: StarSample  # The stars that a fit reads one by one.
    binned: list[Kinematics]  # The same stars in bins, with one entry for each component that they have.
    dispersion: moments.Dispersion  # This is along the line of sight, or else of the two sky-plane components together.
    tracers: PlacedStars  # This is the table with the most members, for counting them.
    count: float  # This is the number of members, for judging whether there are enough.
    findings: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        """The stars' entries in `LoadedData.inspection`."""
        return self.findings | {
            "members": float(self.sample.membership.sum()),
            "membership_source": self.sample.membership_source,
            "systemic": None if np.isnan(self.sample.velocity[LOS]).all() else self.sample.systemic,
            "sigma": self.dispersion.sigma,
            "sigma_low": self.dispersion.low,
            "sigma_high": self.dispersion.high,
        }


def reduce_stars(
    placed_tables: list[PlacedStars], size: float | None, systemic_velocity: float | None, published: Published | None
) -> ReducedStars:
    """Find each table's members, take out their common motion, join them, and bin them.

    `size` is the half-light radius in pc, and `systemic_velocity` is in km/s. Either is None if it is unknown.
    `published` holds what a database adds of the system's motion.
    """
    tables = [MemberFinder(placed, size).find() for placed in placed_tables]
    sources = [each.table.source for each in placed_tables if isinstance(each.table.source, StarSource)]
    samples = move_to_rest(tables, systemic_velocity, published)
    _leave_out_doubles(tables, samples)
    stars, noise = _join(tables, samples)
    gradient = rotation = None
    if all(each.places.azimuth is not None for each in placed_tables):
        rotation = measure_rotation(stars, noise)
        stars, gradient = remove_gradient(stars, placed_tables[0].table, any(each.keep_gradient for each in sources))
    binner = _Binner(placed_tables, stars, noise, max(each.bins or 0 for each in sources) or None)
    binned, dispersion = binner.measure()
    findings = {
        "stars": sum(len(table.listed.row) for table in tables),
        "variables": sum(int(table.listed.variable.sum()) for table in tables),
        "gradient": gradient and {key: getattr(gradient, key) for key in ("size", "error", "position_angle")},
        "rotation": rotation,
        "instruments": [_describe(table, sample) for table, sample in zip(tables, samples, strict=True)],
        "headline_warnings": [each for table in tables for each in table.headlines] + binner.headlines,
        "drawn_stars": _drawn_stars([table.listed for table in tables]),
    }
    rows = stars.row.copy()
    for index, placed in enumerate(placed_tables):
        own = stars.instrument == index
        rows[own] = placed.table.file_rows[stars.row[own]] + 1
    richest = max(tables, key=lambda table: table.sample.membership.sum())
    return ReducedStars(
        replace(stars, row=rows), binned, dispersion, richest.tracers, sum(table.count for table in tables), findings
    )


def _leave_out_doubles(tables: list[TableMembers], samples: list[StarSample]) -> None:
    """Where two tables measure the same motion of one star, set the less precise one to NaN, in place."""
    for later in range(1, len(tables)):
        table = tables[later].placed.table
        for earlier in range(later):
            pair, other = (samples[later], samples[earlier]), tables[earlier].placed.table
            shared = [
                rows for rows in ([LOS], [RADIAL, TANGENTIAL]) if all(np.isfinite(x.velocity[rows]).any() for x in pair)
            ]
            if shared and any(tables[each].placed.places.azimuth is None for each in (later, earlier)):
                table.warn(f"radii alone cannot show which stars are also in {other.source.file}. Any count twice.")
                continue
            reach = _SAME_STAR * (table.distance or 0.0) + 1e-9
            for rows in shared:
                if count := _keep_the_better(*pair, rows, reach):
                    kind = "velocity" if rows == [LOS] else "proper motion"
                    table.warn(
                        f"{count} stars also have a {kind} in {other.source.file}. Each keeps its more precise one."
                    )


def _keep_the_better(one: StarSample, other: StarSample, rows: list[int], reach: float) -> int:
    """Blank these `rows` of the worse of each two stars within `reach` pc of each other. Return how many there are."""
    mine, theirs = (np.flatnonzero(np.isfinite(each.velocity[rows[0]])) for each in (one, other))
    tree = KDTree(on_plane(other.radius[theirs], other.azimuth[theirs]).T)
    gap, nearest = tree.query(on_plane(one.radius[mine], one.azimuth[mine]).T, distance_upper_bound=reach)
    mine, theirs = mine[np.isfinite(gap)], theirs[nearest[np.isfinite(gap)]]
    better = one.noise[rows][:, mine].sum(axis=0) < other.noise[rows][:, theirs].sum(axis=0)
    one.velocity[np.ix_(rows, mine[~better])] = other.velocity[np.ix_(rows, theirs[better])] = np.nan
    return len(mine)


def _join(tables: list[TableMembers], samples: list[StarSample]) -> tuple[StarSample, np.ndarray]:
    """One sample of all the tables' stars, and the true variances of their errors."""
    samples = [replace(each, instrument=np.full(len(each.row), index)) for index, each in enumerate(samples)]
    names = [name for name, value in vars(samples[0]).items() if isinstance(value, np.ndarray)]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in samples], axis=-1) for name in names
    }
    stars = replace(
        samples[0],
        **columns,
        instruments=tuple(each.instruments[0] for each in samples),
        membership_source=min((each.membership_source for each in samples), key=("given", "fitted", "none").index),
    )
    noise = stars.noise.copy()
    noise[[RADIAL, TANGENTIAL]] *= np.concatenate([table.noise_factor for table in tables])
    order = np.argsort(stars.radius, kind="stable")
    measured = np.isfinite(stars.velocity).any(axis=0)
    for index, table in enumerate(tables):
        doubles = np.isin(np.arange(len(table.placed.table.kept)), stars.row[(stars.instrument == index) & ~measured])
        table.placed.table.drop(doubles, "measured better in another table")
    order = order[measured[order]]
    return stars.take(order), noise[:, order]


def _describe(members: TableMembers, stars: StarSample) -> dict[str, Any]:
    """What the reduction learnt of one table's instrument. It also warns of what it did about that."""
    table, (own,) = members.placed.table, stars.instruments
    has_sight, has_sky, _ = np.isfinite(members.sample.velocity).any(axis=1)
    if abs(own.zero_point) > LARGE_ZERO_POINT:
        table.warn(
            f"the members' mean velocity differs by {own.zero_point:+.1f} km/s from that of the first table. This is "
            "taken as the instrument's zero point. Check that the tables are of one system."
        )
    if own.motion_error_scale != 1:
        table.note(
            f"the proper motions scatter as if their errors were {own.motion_error_scale:.2f} times those quoted far "
            f"out, and {own.motion_error_scale * np.exp(own.motion_crowding):.2f} times at the centre, with "
            f"{own.motion_outlier_share:.1%} of outliers. The quick look and the bins allow for this, and a "
            "star-by-star fit measures it afresh."
        )
    return {
        "file": table.source.file,
        "members": float(stars.membership.sum()),
        "zero_point": float(own.zero_point) if has_sight else None,
        "motion_error_scale": own.motion_error_scale if has_sky else None,
        "motion_outlier_share": float(own.motion_outlier_share) if has_sky else None,
    }


def _drawn_stars(lists: list[StarList]) -> dict[str, Any]:
    """The arrays for a plot of the stars. `velocity` is along the line of sight, or failing that radial."""
    some = [each.take(evenly_spaced(len(each.row), _DRAWN_STARS)) for each in lists]
    stars = StarList(**{name: np.concatenate([vars(each)[name] for each in some], axis=-1) for name in vars(some[0])})
    component = RADIAL if np.isnan(stars.velocity[LOS]).all() else LOS
    east, north = stars.on_plane() if stars.azimuth.any() else (None, None)
    motions, noise, _ = rotate(stars.velocity, stars.noise, stars.covariance, stars.azimuth)
    has_motions = np.isfinite(motions[RADIAL]).any()
    velocity = stars.velocity[component]
    if component == RADIAL:
        # The system's own motion would swamp the radial one.
        mean = [moments.mean_velocity(motions[row], noise[row], stars.weight) for row in (RADIAL, TANGENTIAL)]
        velocity = velocity - mean @ on_plane(np.ones(len(velocity)), stars.azimuth)
    return {
        "east": east,
        "north": north,
        "radius": stars.radius,
        "component": component,
        "velocity": velocity,
        "error": np.sqrt(stars.noise[component]),
        "motion_east": motions[RADIAL] if has_motions else None,
        "motion_north": motions[TANGENTIAL] if has_motions else None,
        "motion_error": np.sqrt(noise[[RADIAL, TANGENTIAL]].mean(axis=0)) if has_motions else None,
        "membership": stars.weight,
        "variable": stars.variable,
    }


class _Binner:
    """Bins a sample, and checks that its members look like one population.

    `noise` holds the true variances of the errors, and `bins` is the number that the user chose, if any.
    """

    def __init__(
        self, placed_tables: list[PlacedStars], stars: StarSample, noise: np.ndarray, bins: int | None
    ) -> None:
        self.placed_tables = placed_tables
        self.stars = stars
        self.noise = noise
        self.bins = bins
        self.headlines: list[str] = []

    def measure(self) -> tuple[list[Kinematics], moments.Dispersion]:
        """Bin each component, and fit the one dispersion that sums the system up."""
        binned, samples = [], {}
        for component, velocity in enumerate(self.stars.velocity):
            known = ~np.isnan(velocity) & (self.stars.membership > NEGLIGIBLE_WEIGHT)
            if known.any():
                stars = self.stars.take(known)
                sample = VelocitySample(stars.radius, velocity[known], self.noise[component, known], stars.membership)
                member_of = self._assign(stars, sample, component)
                # Errors that are known to have outliers give heavy tails, and that is no sign of a second population.
                if component == LOS or not any(each.motion_outlier_share for each in stars.instruments):
                    self._check_outliers(stars, sample, component, member_of)
                    self._check_shape(stars, sample, component)
                binned.append(self._bin(stars, sample, component, member_of))
                samples[component] = sample
        shown = [samples[LOS]] if LOS in samples else list(samples.values())
        velocity, noise, weight = np.hstack([[one.velocity, one.noise, one.weight] for one in shown])
        dispersion = moments.fit_dispersion(velocity, noise, weight)
        if dispersion.low > _HOTTEST:
            message = (
                f"a dispersion of {dispersion.sigma:.0f} km/s is more like the Milky Way's than a cluster's or a dwarf "
                "galaxy's. Check the membership, and the unit of velocity."
            )
            self.headlines.append(self._main(self.stars).table.warn(message))
        return binned, dispersion

    def _main(self, stars: StarSample) -> PlacedStars:
        """The table that most of these members come from."""
        return self.placed_tables[int(np.bincount(stars.instrument, stars.membership).argmax())]

    def _assign(self, stars: StarSample, sample: VelocitySample, component: int) -> np.ndarray:
        members = sample.weight.sum()
        if self.bins and members < self.bins * _MIN_STARS_PER_CHOSEN_BIN:
            cure = f"Ask for {int(members / _MIN_STARS_PER_CHOSEN_BIN)} at most."
            finding = f"{members:.0f} members with {LABELS[component]} velocities cannot fill {self.bins} bins."
            self._main(stars).table.fail(f"{finding} {cure}")
        return moments.assign_bins(sample, self.bins)

    def _bin(self, stars: StarSample, sample: VelocitySample, component: int, member_of: np.ndarray) -> Kinematics:
        """Bin one component, and warn if its dispersion is not resolved."""
        radius, variance, error = moments.bin_variances(sample, member_of)
        # This quick test, that the bins' weighted mean is under twice its error, usually spares the exact one.
        doubtful = np.sum(variance / error**2) < 2 * np.sqrt(np.sum(error**-2.0))
        if doubtful and not moments.is_resolved(sample.velocity, sample.noise, sample.weight):
            finding = f"the {LABELS[component]} dispersion is not resolved: it is within two standard errors of zero."
            self._main(stars).table.warn(finding)
        return Kinematics(radius, variance, error, np.full(len(radius), component), np.zeros(len(radius), bool))

    def _check_outliers(self, stars: StarSample, sample: VelocitySample, component: int, member_of: np.ndarray) -> None:
        if len(outliers := moments.find_outliers(sample, member_of)):
            self.placed_tables[stars.instrument[outliers[0]]].table.warn(
                f"the worst of {len(outliers)} {LABELS[component]} velocities over {OUTLIER_SIGMAS} standard "
                "deviations from the rest. Such outliers are kept, and raise the dispersion and the mass. If they are "
                "not members, remove them or give membership probabilities.",
                row=int(stars.row[outliers[0]]),
            )

    def _check_shape(self, stars: StarSample, sample: VelocitySample, component: int) -> None:
        """Warn if the velocities of one component are far from a Gaussian."""
        kurtosis, distance = moments.measure_shape(sample)
        root = np.sqrt(moments.effective_number(sample.weight))
        if kurtosis > max(_KURTOSIS_FLOOR, _KURTOSIS_CHANCE / root):
            shape = f"they have heavy tails (excess kurtosis {kurtosis:.1f})"
        elif distance > max(_DISTANCE_FLOOR, _DISTANCE_CHANCE / root):
            shape = f"they are lopsided or have several peaks (Kolmogorov distance {distance:.2f})"
        else:
            return
        message = (
            f"the members' {LABELS[component]} velocities are far from one bell-shaped population: {shape}. "
            "Foreground stars, binaries or a second system may be among them, and then the mass is wrong."
        )
        placed = self._main(stars)
        if placed.has_membership:
            message += f" To ignore the table's membership: {placed.table.cure('columns', 'membership', False)}."
        self.headlines.append(placed.table.warn(message))
