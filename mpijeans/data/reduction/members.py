"""Reduces a catalogue of velocities to its members, at rest in their own frame, both singly and in bins."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.profiles import LOS, Kinematics, StarSample
from mpijeans.data.reduction.binning import OUTLIER_SIGMAS, VelocitySample, assign_bins, bin_variances, find_outliers
from mpijeans.data.reduction.foreground import fit_foreground, separate_foreground
from mpijeans.data.reduction.moments import (
    Dispersion,
    Gradient,
    describe_misshape,
    find_gradient,
    fit_dispersion,
    is_resolved,
    remove_systemic,
)
from mpijeans.data.reduction.star_list import StarList, list_stars
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.stars import StarCatalogue, read_motions, require_members, rotate

_LABELS = ("line-of-sight", "radial sky-plane", "tangential sky-plane")  # Messages call COMPONENTS by these names.
_MIN_STARS_PER_CHOSEN_BIN = 5
_NEGLIGIBLE_WEIGHT = 1e-12
_LEAST_PURITY = 0.8  # We warn if the members' mean probability of membership is lower than this.
_HOTTEST = 30.0  # No globular cluster or dwarf spheroidal has a larger dispersion than this, in km/s.


@dataclass(frozen=True)
class ReducedStars:
    """All that comes of one catalogue of velocities."""

    sample: StarSample  # The stars that a fit reads one by one.
    binned: list[Kinematics]  # The same stars in bins, with one entry for each component that they have.
    listed: StarList  # Every star with a velocity as it was measured, non-members and variables included.
    dispersion: Dispersion  # This is along the line of sight, or else of the two sky-plane components together.
    gradient: Gradient | None
    headline_warnings: list[str]  # These are grave enough to be shown beside the mass.
    tracers: StarCatalogue  # This keeps one row for each star, so that they can be counted.


def _blank_sparse_components(table: RoleTable, stars: StarList, least: int) -> None:
    """Set to NaN, in place, any component that fewer than `least` members have."""
    for label, velocity in zip(_LABELS, stars.velocity, strict=True):
        members = stars.weight[~np.isnan(velocity)].sum()
        if members > 0 and round(members) < least:
            table.warn(f"only {members:.3g} members have a {label} velocity, so that component is not used.")
            velocity[:] = np.nan


def _has_velocity(stars: StarList) -> np.ndarray:
    return ~np.isnan(stars.velocity).all(axis=0)


def _bin_component(
    table: RoleTable, rows: np.ndarray, sample: VelocitySample, component: int, bins: int | None
) -> Kinematics:
    """Bin one component, and warn of outliers and of an unresolved dispersion. `rows` gives each star's row."""
    label = _LABELS[component]
    members = sample.weight.sum()
    if bins and members < bins * _MIN_STARS_PER_CHOSEN_BIN:
        most = int(members / _MIN_STARS_PER_CHOSEN_BIN)
        table.fail(f"{members:.0f} members with {label} velocities cannot fill {bins} bins. Ask for {most} at most.")
    member_of = assign_bins(sample, bins)
    if len(outliers := find_outliers(sample, member_of)):
        table.warn(
            f"the worst of {len(outliers)} {label} velocities over {OUTLIER_SIGMAS} standard deviations "
            "from the rest. Such outliers are kept, and raise the dispersion and the mass. If they are not "
            "members, remove them or give membership probabilities.",
            row=int(rows[outliers[0]]),
        )
    radius, variance, error = bin_variances(sample, member_of)
    # This quick test, that the bins' weighted mean is under twice its error, usually spares the exact one.
    doubtful = np.sum(variance / error**2) < 2 * np.sqrt(np.sum(error**-2.0))
    if doubtful and not is_resolved(sample.velocity, sample.noise, sample.weight):
        table.warn(f"the {label} dispersion is not resolved: it is within two standard errors of zero.")
    return Kinematics(radius, variance, error, np.full(len(radius), component), np.zeros(len(radius), bool))


class StarReducer:
    """Takes one catalogue through every step, from its rows to a `ReducedStars`. Call `reduce` once.

    `distance` and `size`, the half-light radius, are in pc, or None if they are unknown. `least` is the fewest members
    that will do.
    """

    def __init__(
        self, catalogue: StarCatalogue, source: StarSource, distance: float | None, size: float | None, least: int
    ) -> None:
        self.catalogue = catalogue
        self.table = catalogue.table
        self.source = source
        self.distance = distance
        self.size = size
        self.least = least
        self.headline_warnings: list[str] = []

    def reduce(self) -> ReducedStars:
        """Combine repeats, find the members, take out their common motion, and bin them."""
        tracer_table = self.table.fork()  # A star that lacks a velocity still counts as a tracer.
        motions = read_motions(self.catalogue, self.distance)
        listed, star_of_row = list_stars(self.catalogue, motions, self.source, self.distance)
        measured = _has_velocity(listed)
        usable = self._drop_unusable(listed, star_of_row)
        stars = listed.take(usable)

        origin: Literal["given", "fitted", "none"] = "given" if self.catalogue.has_membership else "none"
        foreground = np.empty((0, 3))
        if origin == "given":
            foreground = fit_foreground(listed.velocity[LOS], listed.noise[LOS], 1 - listed.weight)
        elif not self.source.keep_foreground and (separated := self._separate(stars)):
            origin = "fitted"
            stars, foreground = separated
            listed = replace(listed, weight=np.zeros(len(usable)))
            listed.weight[usable] = stars.weight
        stars, systemic, gradient = self._at_rest(stars)
        self._report_gradient(gradient)
        if np.isnan(stars.velocity[LOS]).all():
            foreground = np.empty((0, 3))
        foreground = foreground - [0, systemic, 0]  # This moves each Gaussian's mean into the members' frame.

        sample = StarSample(
            stars.radius,
            stars.velocity,
            stars.noise,
            stars.weight,
            origin,
            foreground,
            systemic,
            self.table.file_rows[stars.row] + 1,
            stars.epochs,
        )
        binned, dispersion = self._measure(stars, origin)
        tracers = self._tracers(tracer_table, listed, star_of_row, origin == "fitted")
        return ReducedStars(
            sample, binned, listed.take(measured), dispersion, gradient, self.headline_warnings, tracers
        )

    def _drop_unusable(self, stars: StarList, star_of_row: np.ndarray) -> np.ndarray:
        """Drop the rows of variables and of stars with no velocity. Return a mask of the stars that may be members."""
        table = self.table
        table.drop(~_has_velocity(stars)[star_of_row], "blank velocity or error")
        steady = ~stars.variable | bool(self.source.keep_variables)
        table.drop(~steady[star_of_row], "binary or variable")
        counted = replace(stars, weight=stars.weight * steady)
        require_members(table, counted.weight[_has_velocity(stars)].sum(), self.least)
        _blank_sparse_components(table, counted, self.least)
        table.drop(~_has_velocity(stars)[star_of_row], "component with too few stars")
        if not table.kept.any():
            table.fail(f"too few stars have velocities{table.describe_losses()}. At least {self.least} are needed.")
        for label, velocity in zip(_LABELS, stars.velocity, strict=True):
            known = ~np.isnan(velocity) & (counted.weight > 0)
            if known.any() and (np.ptp(velocity[known]) < 1e-9 or not stars.radius[known].any()):
                table.fail(f"the stars with {label} velocities all have one velocity or radius. Check the columns.")
        return _has_velocity(stars) & (counted.weight > 0)

    def _separate(self, stars: StarList) -> tuple[StarList, np.ndarray] | None:
        """Fit memberships. Return the stars with them and the foreground's Gaussians, or None if there are none."""
        los, radial, tangential = stars.motions()
        # The members share one mean motion in east and north, and not in radius and azimuth.
        east, north = rotate(radial, tangential, stars.azimuth)
        present = [one for one in (los, east, north) if not np.isnan(one.velocity).all()]
        velocity = np.array([one.velocity for one in present])
        noise = np.array([one.noise for one in present])
        scale = self.size or float(np.median(stars.radius[stars.radius > 0]))
        found = separate_foreground(velocity, noise, stars.radius, scale)
        if found and not self.source.keep_gradient:
            # A gradient widens the members' peak, which lets foreground stars in.
            gradient = self._find_gradient(replace(stars, weight=found.membership))
            if gradient:
                velocity[LOS] -= gradient.slope @ stars.on_plane()
                found = separate_foreground(velocity, noise, stars.radius, scale)
        if found is None:
            self.table.note("no membership is given and no foreground shows, so every star counts as a member.")
            return None
        members = found.membership.sum()
        if round(members) < self.least:
            self.table.fail(
                f"too few stars: most are foreground, and only {members:.3g} seem to be members. At least {self.least} "
                f"are needed. If all are members: {key_cure('keep_foreground')}."
            )
        self.table.warn(
            f"no membership is given, and the stars include a foreground. A mixture model in velocity and position "
            f"finds {members:.1f} members among {len(stars.radius)} stars, and each star is weighted by its "
            f"probability. To count all as members: {key_cure('keep_foreground')}."
        )
        if (purity := found.membership @ found.membership / members) < _LEAST_PURITY:
            self._warn_beside_mass(
                f"the members overlap the foreground in velocity, and their mean probability is only {purity:.2f}. "
                "The dispersion rests on how the two are parted. Metallicities or proper motions would do better."
            )
        stars = replace(stars, weight=found.membership)
        _blank_sparse_components(self.table, stars, self.least)
        require_members(self.table, stars.weight[_has_velocity(stars)].sum(), self.least)
        return stars, found.foreground

    def _find_gradient(self, stars: StarList) -> Gradient | None:
        known = ~np.isnan(stars.velocity[LOS]) & (stars.weight > _NEGLIGIBLE_WEIGHT)
        if self.catalogue.places.azimuth is None or not known.any():
            return None
        return find_gradient(
            stars.on_plane()[:, known], stars.velocity[LOS, known], stars.noise[LOS, known], stars.weight[known]
        )

    def _at_rest(self, stars: StarList) -> tuple[StarList, float, Gradient | None]:
        """Take out the systemic motion and any gradient. Return the stars, the systemic velocity and the gradient."""
        motions, systemic = remove_systemic(stars.motions(), stars.weight, stars.azimuth, stars.separation)
        stars = replace(stars, velocity=np.array([motion.velocity for motion in motions]))
        gradient = self._find_gradient(stars)
        if gradient and not self.source.keep_gradient:
            stars.velocity[LOS] -= gradient.mean + gradient.slope @ stars.on_plane()
            systemic += gradient.mean
        return stars, systemic, gradient

    def _report_gradient(self, gradient: Gradient | None) -> None:
        if gradient is None:
            return
        size = f"{1000 * gradient.size:.3g} +- {1000 * gradient.error:.2g} km/s per kpc"
        if self.distance:
            size += f" ({gradient.size * self.distance * np.pi / 180:.3g} km/s per degree)"
        if self.source.keep_gradient:
            fate = "It is kept, and counts as dispersion."
        else:
            fate = f"It is removed, and so is any support that it gives. To keep it: {key_cure('keep_gradient')}."
        self.table.warn(
            f"the line-of-sight velocity has a gradient of {size}, rising towards position angle "
            f"{gradient.position_angle:.0f} degrees. It may be perspective, rotation or tides. {fate}"
        )

    def _measure(self, stars: StarList, origin: str) -> tuple[list[Kinematics], Dispersion]:
        """Bin each component, and fit the one dispersion that sums the system up."""
        binned = []
        samples = {}
        for component, motion in enumerate(stars.motions()):
            known = ~np.isnan(motion.velocity) & (stars.weight > _NEGLIGIBLE_WEIGHT)
            if known.any():
                sample = VelocitySample(
                    stars.radius[known], motion.velocity[known], motion.noise[known], stars.weight[known]
                )
                binned.append(_bin_component(self.table, stars.row[known], sample, component, self.source.bins))
                self._guard_shape(sample, _LABELS[component], origin)
                samples[component] = sample
        shown = [samples[LOS]] if LOS in samples else list(samples.values())
        velocity, noise, weight = np.hstack([[one.velocity, one.noise, one.weight] for one in shown])
        dispersion = fit_dispersion(velocity, noise, weight)
        if dispersion.low > _HOTTEST:
            self._warn_beside_mass(
                f"a dispersion of {dispersion.sigma:.0f} km/s is more like the Milky Way's than a cluster's or a dwarf "
                "galaxy's. Check the membership, and the unit of velocity."
            )
        return binned, dispersion

    def _guard_shape(self, sample: VelocitySample, label: str, origin: str) -> None:
        if shape := describe_misshape(sample):
            message = (
                f"the members' {label} velocities are far from one bell-shaped population: {shape}. Foreground "
                "stars, binaries or a second system may be among them, and then the mass is wrong."
            )
            if origin == "given":
                cure = self.table.cure("columns", "membership", False)
                message += f" To fit the membership instead of reading it: {cure}."
            self._warn_beside_mass(message)

    def _warn_beside_mass(self, message: str) -> None:
        self.headline_warnings.append(self.table.warn(message))

    def _tracers(self, table: RoleTable, stars: StarList, star_of_row: np.ndarray, fitted: bool) -> StarCatalogue:
        """The catalogue with only the first row of each star, weighted by that star's membership."""
        table.drop(stars.row[star_of_row] != np.arange(len(star_of_row)), "repeat observation")
        weight = stars.weight[star_of_row]
        if fitted:
            table.drop(weight < _NEGLIGIBLE_WEIGHT, "foreground, or membership unknown")
        return replace(self.catalogue, table=table, weight=weight)
