"""Finds the members among the stars of one table."""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.data.layouts.sheet import more_like_it
from mpijeans.data.profiles import LOS, Instrument, StarSample, rotate
from mpijeans.data.reduction.foreground import Separation, separate_foreground
from mpijeans.data.reduction.metallicity import WILD_SPREADS
from mpijeans.data.reduction.moments import find_gradient, weighted_median
from mpijeans.data.reduction.verdicts import PARALLAX_SIGMAS, Verdicts, judge_memberships, judge_parallaxes
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.membership import AS_GOOD_AS_ZERO
from mpijeans.data.tables.positions import LIKELY, PlacedStars, as_candidates, count_members
from mpijeans.data.tables.stars import StarList, list_stars

LABELS = ("line-of-sight", "radial sky-plane", "tangential sky-plane")  # Messages call COMPONENTS by these names.
NEGLIGIBLE_WEIGHT = 1e-12
_LEAST_PURITY = 0.8  # We warn if the members' mean probability of membership is lower than this.


@dataclass(frozen=True)
class TableMembers:
    """The stars of one table, with the probability that each is a member.

    Attributes
    ----------
    sample
        The stars that may be members. Their velocities are as measured, and `row` is their index in the table.
    separation, noise_factor
        For each of those, its angle from the centre in radians, and the factor of `Separation`.
    listed
        Every star with a velocity, non-members and variables included.
    tracers
        The table with one row for each star, so that they can be counted.
    count
        The number of members, for judging whether there are enough.
    headlines
        The warnings that are grave enough to be shown beside the mass.
    """

    placed: PlacedStars
    sample: StarSample
    separation: np.ndarray
    noise_factor: np.ndarray
    listed: StarList
    tracers: PlacedStars
    count: float
    headlines: list[str]


def _has_velocity(stars: StarList) -> np.ndarray:
    return ~np.isnan(stars.velocity).all(axis=0)


class MemberFinder:
    """Takes one table of stars from its rows to a `TableMembers`. Call `find` once.

    `size` is the half-light radius in pc, or None if it is unknown.
    """

    def __init__(self, placed: PlacedStars, size: float | None) -> None:
        assert isinstance(placed.table.source, StarSource)
        self.placed = placed
        self.table = placed.table
        self.source = placed.table.source
        self.size = size
        self.headlines: list[str] = []

    def find(self) -> TableMembers:
        """Combine repeats, leave out the stars that cannot be used, and tell members from the foreground."""
        tracer_table = self.table.fork()  # A star that lacks a velocity still counts as a tracer.
        listed, star_of_row = list_stars(self.placed, self.source)
        measured = _has_velocity(listed)
        usable = np.flatnonzero(self._drop_unusable(listed, star_of_row))
        stars = listed.take(usable)
        verdicts = self._judge(stars)
        self.table.set_aside(np.isin(star_of_row, usable[verdicts.parallax < 0]), "parallax")
        self.table.set_aside(np.isin(star_of_row, usable[verdicts.failed]), "low membership, not due to velocity")
        self.placed.require_members(~verdicts.rejected)
        found = self._separate(stars, verdicts)
        stars = self._without_wild_metallicities(replace(stars, weight=found.membership), found.wild)
        # A star that the table favours counts towards the fewest that will do, whatever the mixture thinks of it.
        standing = np.where(verdicts.favoured, np.maximum(found.membership, LIKELY), found.membership)
        self._report(stars, verdicts, found, count_members(standing))
        self._blank_sparse_components(replace(stars, weight=standing))
        self.placed.require_members(standing[_has_velocity(stars)])
        self.table.drop(np.isin(star_of_row, usable[~_has_velocity(stars)]), "component with too few stars")

        # A star that was not used keeps its given membership. With none given, a foreground leaves it in doubt.
        in_doubt = found.found_foreground and not self.placed.has_membership
        listed = replace(listed, weight=np.zeros(len(measured)) if in_doubt else listed.weight.copy())
        listed.weight[usable] = found.membership
        # For counting, each star keeps its first row alone, weighted by its membership.
        tracer_table.drop(listed.row[star_of_row] != np.arange(len(star_of_row)), "repeat observation")
        tracers = replace(self.placed, table=tracer_table, weight=listed.weight[star_of_row])
        tracer_table.drop(tracers.weight < NEGLIGIBLE_WEIGHT, "foreground, or membership unknown")
        kept = ~verdicts.rejected & _has_velocity(stars)
        return TableMembers(
            placed=self.placed,
            sample=self._as_sample(stars, found).take(kept),
            separation=stars.separation[kept],
            noise_factor=found.noise_factor[kept],
            listed=listed.take(measured),
            tracers=tracers,
            count=count_members(standing[kept]),
            headlines=self.headlines,
        )

    def _as_sample(self, stars: StarList, found: Separation) -> StarSample:
        instrument: Instrument = replace(found.instrument, has_foreground=not self.source.keep_foreground)
        sample = replace(
            StarSample.of_members(stars.radius, stars.velocity, stars.noise),
            azimuth=stars.azimuth,
            covariance=stars.covariance,
            membership=found.membership,
            foreground_odds=found.foreground_odds,
            evidence=found.evidence,
            row=stars.row,
            epochs=stars.epochs,
            metallicity=stars.metallicity,
            metallicity_noise=stars.metallicity_noise,
            instruments=(instrument,),
        )
        if self.placed.has_membership:
            return replace(sample, membership_source="given")
        return replace(sample, membership_source="fitted" if found.found_foreground else "none")

    def _without_wild_metallicities(self, stars: StarList, wild: np.ndarray) -> StarList:
        if wild.any():
            self.table.warn(
                f"{stars.metallicity[wild][0]:g} lies over {WILD_SPREADS} standard deviations from the other "
                f'metallicities, so it is read as "not measured"{more_like_it(int(wild.sum()))}.',
                "metallicity",
                int(stars.row[wild][0]),
            )
        value, noise = np.where(wild, np.nan, [stars.metallicity, stars.metallicity_noise])
        return replace(stars, metallicity=value, metallicity_noise=noise)

    def _blank_sparse_components(self, stars: StarList) -> None:
        """Set to NaN, in place, any component that too few members have."""
        for label, velocity in zip(LABELS, stars.velocity, strict=True):
            known = ~np.isnan(velocity)
            if known.any() and round(members := count_members(stars.weight[known])) < self.placed.least:
                self.table.warn(f"only {members:.3g} members have a {label} velocity, so that component is not used.")
                velocity[:] = np.nan

    def _drop_unusable(self, stars: StarList, star_of_row: np.ndarray) -> np.ndarray:
        """Drop the rows of variables and of stars with no velocity. Return a mask of the other stars."""
        table = self.table
        table.drop(~_has_velocity(stars)[star_of_row], "blank velocity or error")
        steady = ~stars.variable | bool(self.source.keep_variables)
        table.drop(~steady[star_of_row], "binary or variable")
        counted = replace(stars, weight=np.where(steady, as_candidates(stars.weight), 0))
        self.placed.require_members(counted.weight[_has_velocity(stars)])
        self._blank_sparse_components(counted)
        table.drop(~_has_velocity(stars)[star_of_row], "component with too few stars")
        if not table.kept.any():
            least = self.placed.least
            table.fail_for_few_stars(
                f"none has a usable velocity{table.describe_losses()}. At least {least} are needed."
            )
        for label, velocity in zip(LABELS, stars.velocity, strict=True):
            known = ~np.isnan(velocity) & (counted.weight > 0)
            if known.any() and (np.ptp(velocity[known]) < 1e-9 or not stars.radius[known].any()):
                table.fail(f"the stars with {label} velocities all have one velocity or radius. Check the columns.")
        return _has_velocity(stars) & steady

    def _judge(self, stars: StarList) -> Verdicts:
        """Test the stars by their memberships and their parallaxes, unless the user wants them all."""
        given = stars.weight if self.placed.has_membership else None
        fails_membership, parallax = np.zeros(len(stars.row), bool), np.zeros(len(stars.row), int)
        if given is not None and not self.source.keep_foreground:
            motions = rotate(stars.velocity, stars.noise, stars.covariance, stars.azimuth)
            fails_membership = judge_memberships(given, *motions, stars.radius)
        if self.table.distance and not self.source.keep_foreground:
            parallax = judge_parallaxes(stars.parallax, stars.parallax_error, self.table.distance)
        return Verdicts.of(parallax, given, fails_membership)

    def _separate(self, stars: StarList, verdicts: Verdicts) -> Separation:
        # The members share one mean motion in east and north, and not in radius and azimuth.
        velocity, noise, covariance = rotate(stars.velocity, stars.noise, stars.covariance, stars.azimuth)
        scale = self.size or float(np.median(stars.radius[~verdicts.rejected & (stars.radius > 0)]))
        metallicities = np.array([stars.metallicity, stars.metallicity_noise])
        others = (noise, covariance, stars.radius, scale, verdicts, bool(self.source.keep_foreground), metallicities)
        found = separate_foreground(velocity, *others)
        if found.found_foreground and self.placed.places.azimuth is not None:
            # A gradient widens the members' peak, which lets foreground stars in.
            gradient = find_gradient(stars.on_plane(), velocity[LOS], noise[LOS], found.membership)
            if gradient:
                velocity[LOS] -= gradient.slope @ stars.on_plane()
                found = separate_foreground(velocity, *others)
        return found

    def _report(self, stars: StarList, verdicts: Verdicts, found: Separation, count: float) -> None:
        """Say how the members were found, and warn if they are in doubt. Stop if their `count` is too small."""
        table, members = self.table, found.membership.sum()
        keep_all = f"To count all as members: {key_cure('keep_foreground')}."
        if self.source.keep_foreground:
            left_out = " Only those whose membership is zero are left out." if verdicts.rejected.any() else ""
            table.note(f"keep_foreground is set, so every star counts fully as a member.{left_out}")
        elif self.placed.has_membership:
            failed = np.count_nonzero(
                verdicts.failed & (verdicts.parallax >= 0) & (self.placed.weight[stars.row] >= AS_GOOD_AS_ZERO)
            )
            outcome = f"finds {members:.1f} members" if found.found_foreground else "finds no foreground"
            table.note(
                "this is not used as a prior or a weight, since it may come from the same velocities. It rules out "
                f"the stars at zero, and {failed} more whose value is too low for their velocity and radius. "
                f"Among the other {np.count_nonzero(~verdicts.rejected)}, a mixture model {outcome}.",
                "membership",
            )
        elif found.found_foreground:
            table.warn(
                f"no membership is given, and the stars include a foreground. A mixture model in velocity and position "
                f"finds {members:.1f} members among {len(stars.radius)} stars, and each star is weighted by its "
                f"probability. {keep_all}"
            )
        else:
            table.note("no membership is given and no foreground shows, so every star counts as a member.")
        if round(count) < self.placed.least:
            table.fail_for_few_stars(
                f"most are foreground, and only {members:.3g} seem to be members. "
                f"At least {self.placed.least} are needed. {keep_all}"
            )
        if verdicts.parallax.any():
            self._report_parallaxes(stars, verdicts.parallax)
        if "metallicity" in table.roles_read:
            self._report_metallicities(stars, found)
        if (purity := found.membership @ found.membership / members) < _LEAST_PURITY:
            aids = "Metallicities or proper motions" if np.isnan(stars.metallicity).all() else "Proper motions"
            message = (
                f"the members overlap the foreground in velocity, and their mean probability is only {purity:.2f}. "
                f"The dispersion rests on how the two are parted. {aids} would do better."
            )
            self.headlines.append(table.warn(message))

    def _report_metallicities(self, stars: StarList, found: Separation) -> None:
        known = ~np.isnan(stars.metallicity)
        message = f"{known.sum()} of {len(known)} stars have a metallicity"
        if likely := np.count_nonzero(known & (stars.weight > LIKELY)):
            mean, spread = found.instrument.metallicity_mean, found.instrument.metallicity_spread
            message += f", and {likely} of those are likely members, with mean {mean:.3g} and spread {spread:.2g}"
        if known.any() and found.found_foreground:
            cure = self.table.cure("columns", "metallicity", False)
            message += f". It helps to tell members from the foreground. To leave it unread: {cure}"
        self.table.note(f"{message}.", "metallicity")

    def _report_parallaxes(self, stars: StarList, verdict: np.ndarray) -> None:
        self.table.note(
            f"{np.count_nonzero(verdict < 0)} stars are left out, since their parallax is over {PARALLAX_SIGMAS} "
            "standard deviations from that of the stated distance.",
            "parallax",
        )
        # A wrong distance would reject the best measured members, and would show in those that are left.
        known = (verdict > 0) & (stars.weight > LIKELY)
        if known.any():
            assert self.table.distance
            weight = stars.parallax_error[known] ** -2
            middle = weighted_median(stars.parallax[known], weight)
            if judge_parallaxes(np.array(middle), np.array(1.5 / np.sqrt(weight.sum())), self.table.distance) < 0:
                expected = 1000 / self.table.distance
                finding = f"the members' parallax is {middle:.3g} mas, but the distance gives {expected:.3g}"
                self.headlines.append(self.table.warn(f"{finding}. Check the distance, and the unit.", "parallax"))
