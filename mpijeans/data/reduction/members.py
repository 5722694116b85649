"""Reduces a catalogue of velocities to its members, at rest in their own frame, both singly and in bins."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mpijeans.data.profiles import LOS, RADIAL, TANGENTIAL, Instrument, Kinematics, StarSample
from mpijeans.data.reduction import moments
from mpijeans.data.reduction.foreground import evenly_spaced, fit_foreground, separate_foreground
from mpijeans.data.reduction.moments import OUTLIER_SIGMAS, Dispersion, Gradient, VelocitySample
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.positions import StarCatalogue
from mpijeans.data.tables.stars import StarList, list_stars, rotate

# The limits on the kurtosis and on the Kolmogorov distance each have a floor that bound systems stay under, and a part
# that is divided by sqrt(stars), which chance exceeds about once in 1000.
_KURTOSIS_FLOOR, _KURTOSIS_CHANCE = 6.0, 28.0
_DISTANCE_FLOOR, _DISTANCE_CHANCE = 0.08, 1.25

_LABELS = ("line-of-sight", "radial sky-plane", "tangential sky-plane")  # Messages call COMPONENTS by these names.
_MIN_STARS_PER_CHOSEN_BIN = 5
_SYSTEMIC_PASSES = 4
_NEGLIGIBLE_WEIGHT = 1e-12
_LEAST_PURITY = 0.8  # We warn if the members' mean probability of membership is lower than this.
_DRAWN_STARS = 5000  # A plot shows at most this many stars.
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

    def summary(self) -> dict[str, Any]:
        """The stars' entries in `LoadedData.inspection`."""
        gradient = None
        if found := self.gradient:
            gradient = {"size": found.size, "error": found.error, "position_angle": found.position_angle}
        return {
            "stars": len(self.listed.row),
            "members": float(self.sample.membership.sum()),
            "membership_source": self.sample.membership_source,
            "variables": int(self.listed.variable.sum()),
            "systemic": None if np.isnan(self.sample.velocity[LOS]).all() else self.sample.systemic,
            "sigma": self.dispersion.sigma,
            "sigma_low": self.dispersion.low,
            "sigma_high": self.dispersion.high,
            "gradient": gradient,
            "headline_warnings": self.headline_warnings,
            "drawn_stars": self._drawn_stars(),
        }

    def _drawn_stars(self) -> dict[str, Any]:
        """The arrays for a plot of the stars. The velocities are along the line of sight, or failing that radial."""
        stars = self.listed.take(evenly_spaced(len(self.listed.row), _DRAWN_STARS))
        component = RADIAL if np.isnan(stars.velocity[LOS]).all() else LOS
        east, north = stars.on_plane() if stars.azimuth.any() else (None, None)
        return {
            "east": east,
            "north": north,
            "radius": stars.radius,
            "component": component,
            "velocity": stars.velocity[component],
            "error": np.sqrt(stars.noise[component]),
            "membership": stars.weight,
            "variable": stars.variable,
        }


def _blank_sparse_components(catalogue: StarCatalogue, stars: StarList) -> None:
    """Set to NaN, in place, any component that too few members have."""
    for label, velocity in zip(_LABELS, stars.velocity, strict=True):
        members = stars.weight[~np.isnan(velocity)].sum()
        if members > 0 and round(members) < catalogue.least:
            catalogue.table.warn(f"only {members:.3g} members have a {label} velocity, so that component is not used.")
            velocity[:] = np.nan


def _has_velocity(stars: StarList) -> np.ndarray:
    return ~np.isnan(stars.velocity).all(axis=0)


def _remove_systemic(stars: StarList) -> tuple[StarList, float]:
    """Subtract the system's space velocity as it projects at each star, perspective included.

    A part of the space velocity that no star measures is taken as zero. Returns the stars with their new velocities,
    and the systemic velocity along the line of sight in km/s.
    """
    sin, cos = np.sin(stars.azimuth), np.cos(stars.azimuth)
    sin_off, cos_off = np.sin(stars.separation), np.cos(stars.separation)
    los, radial, tangential = stars.velocity
    sky_noise = (stars.noise[RADIAL] + stars.noise[TANGENTIAL]) / 2
    systemic = 0.0
    # The three means are coupled only through the small separation, so a few passes settle them.
    for _ in range(_SYSTEMIC_PASSES):
        away = moments.mean_velocity(los, stars.noise[LOS], stars.weight)
        east = moments.mean_velocity(radial * sin + tangential * cos, sky_noise, stars.weight)
        north = moments.mean_velocity(radial * cos - tangential * sin, sky_noise, stars.weight)
        systemic += away
        outward = east * sin + north * cos
        los = los - (away * cos_off + outward * sin_off)
        radial = radial - (outward * cos_off - away * sin_off)
        tangential = tangential - (east * cos - north * sin)
    return replace(stars, velocity=np.array([los, radial, tangential])), systemic


class StarReducer:
    """Takes one catalogue through every step, from its rows to a `ReducedStars`. Call `reduce` once.

    `size` is the half-light radius in pc, or None if it is unknown.
    """

    def __init__(self, catalogue: StarCatalogue, source: StarSource, size: float | None) -> None:
        self.catalogue = catalogue
        self.table = catalogue.table
        self.source = source
        self.size = size
        self.headlines: list[str] = []

    def reduce(self) -> ReducedStars:
        """Combine repeats, find the members, take out their common motion, and bin them."""
        tracer_table = self.table.fork()  # A star that lacks a velocity still counts as a tracer.
        listed, star_of_row = list_stars(self.catalogue, self.source)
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

        stars, systemic = _remove_systemic(stars)
        if gradient := self._find_gradient(stars):
            self._report_gradient(gradient)
            if not self.source.keep_gradient:
                stars.velocity[LOS] -= gradient.mean + gradient.slope @ stars.on_plane()
                systemic += gradient.mean
        if np.isnan(stars.velocity[LOS]).all():
            foreground = np.empty((0, 3))
        foreground = foreground - [0, systemic, 0]  # This moves each Gaussian's mean into the members' frame.
        rows = self.table.file_rows[stars.row] + 1
        covariances = np.zeros((len(foreground), 3, 3))
        covariances[:, LOS, LOS] = foreground[:, 2] ** 2
        means = foreground[:, 1:2] * [1, 0, 0]
        sample = replace(
            StarSample.of_members(stars.radius, stars.velocity, stars.noise),
            azimuth=stars.azimuth,
            membership=stars.weight,
            membership_source=origin,
            systemic=systemic,
            row=rows,
            epochs=stars.epochs,
            instruments=(Instrument(shares=foreground[:, 0], means=means, covariances=covariances),),
        )
        binned, dispersion = self._measure(stars)

        # For counting, each star keeps its first row alone, weighted by its membership.
        tracer_table.drop(listed.row[star_of_row] != np.arange(len(star_of_row)), "repeat observation")
        tracers = replace(self.catalogue, table=tracer_table, weight=listed.weight[star_of_row])
        if origin == "fitted":
            tracer_table.drop(tracers.weight < _NEGLIGIBLE_WEIGHT, "foreground, or membership unknown")
        return ReducedStars(sample, binned, listed.take(measured), dispersion, gradient, self.headlines, tracers)

    def _drop_unusable(self, stars: StarList, star_of_row: np.ndarray) -> np.ndarray:
        """Drop the rows of variables and of stars with no velocity. Return a mask of the stars that may be members."""
        table = self.table
        table.drop(~_has_velocity(stars)[star_of_row], "blank velocity or error")
        steady = ~stars.variable | bool(self.source.keep_variables)
        table.drop(~steady[star_of_row], "binary or variable")
        counted = replace(stars, weight=np.where(steady, stars.weight, 0))
        self.catalogue.require_members(counted.weight[_has_velocity(stars)].sum())
        _blank_sparse_components(self.catalogue, counted)
        table.drop(~_has_velocity(stars)[star_of_row], "component with too few stars")
        if not table.kept.any():
            least = self.catalogue.least
            table.fail(f"too few stars have velocities{table.describe_losses()}. At least {least} are needed.")
        for label, velocity in zip(_LABELS, stars.velocity, strict=True):
            known = ~np.isnan(velocity) & (counted.weight > 0)
            if known.any() and (np.ptp(velocity[known]) < 1e-9 or not stars.radius[known].any()):
                table.fail(f"the stars with {label} velocities all have one velocity or radius. Check the columns.")
        return _has_velocity(stars) & (counted.weight > 0)

    def _separate(self, stars: StarList) -> tuple[StarList, np.ndarray] | None:
        """Fit memberships. Return the stars with them and the foreground's Gaussians, or None if there are none."""
        # The members share one mean motion in east and north, and not in radius and azimuth.
        velocity, noise, _ = rotate(stars.velocity, stars.noise, stars.covariance, stars.azimuth)
        present = ~np.isnan(velocity).all(axis=1)
        velocity, noise = velocity[present], noise[present]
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
        if round(members) < self.catalogue.least:
            self.table.fail(
                f"too few stars: most are foreground, and only {members:.3g} seem to be members. "
                f"At least {self.catalogue.least} are needed. If all are members: {key_cure('keep_foreground')}."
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
        _blank_sparse_components(self.catalogue, stars)
        self.catalogue.require_members(stars.weight[_has_velocity(stars)].sum())
        return stars, found.foreground

    def _find_gradient(self, stars: StarList) -> Gradient | None:
        known = ~np.isnan(stars.velocity[LOS]) & (stars.weight > _NEGLIGIBLE_WEIGHT)
        if self.catalogue.places.azimuth is None or not known.any():
            return None
        place = stars.on_plane()[:, known]
        return moments.find_gradient(place, stars.velocity[LOS, known], stars.noise[LOS, known], stars.weight[known])

    def _report_gradient(self, gradient: Gradient) -> None:
        size = f"{1000 * gradient.size:.3g} +- {1000 * gradient.error:.2g} km/s per kpc"
        if self.table.distance:
            size += f" ({gradient.size * self.table.distance * np.pi / 180:.3g} km/s per degree)"
        if self.source.keep_gradient:
            fate = "It is kept, and counts as dispersion."
        else:
            fate = f"It is removed, and so is any support that it gives. To keep it: {key_cure('keep_gradient')}."
        self.table.warn(
            f"the line-of-sight velocity has a gradient of {size}, rising towards position angle "
            f"{gradient.position_angle:.0f} degrees. It may be perspective, rotation or tides. {fate}"
        )

    def _measure(self, stars: StarList) -> tuple[list[Kinematics], Dispersion]:
        """Bin each component, and fit the one dispersion that sums the system up."""
        binned = []
        samples = {}
        for component, (velocity, noise) in enumerate(zip(stars.velocity, stars.noise, strict=True)):
            known = ~np.isnan(velocity) & (stars.weight > _NEGLIGIBLE_WEIGHT)
            if known.any():
                sample = VelocitySample(stars.radius[known], velocity[known], noise[known], stars.weight[known])
                binned.append(self._bin(sample, component, stars.row[known]))
                self._check_shape(sample, component)
                samples[component] = sample
        shown = [samples[LOS]] if LOS in samples else list(samples.values())
        velocity, noise, weight = np.hstack([[one.velocity, one.noise, one.weight] for one in shown])
        dispersion = moments.fit_dispersion(velocity, noise, weight)
        if dispersion.low > _HOTTEST:
            self._warn_beside_mass(
                f"a dispersion of {dispersion.sigma:.0f} km/s is more like the Milky Way's than a cluster's or a dwarf "
                "galaxy's. Check the membership, and the unit of velocity."
            )
        return binned, dispersion

    def _bin(self, sample: VelocitySample, component: int, rows: np.ndarray) -> Kinematics:
        """Bin one component, and warn of outliers and of an unresolved dispersion. `rows` gives each star's row."""
        label = _LABELS[component]
        members = sample.weight.sum()
        bins = self.source.bins
        if bins and members < bins * _MIN_STARS_PER_CHOSEN_BIN:
            cure = f"Ask for {int(members / _MIN_STARS_PER_CHOSEN_BIN)} at most."
            self.table.fail(f"{members:.0f} members with {label} velocities cannot fill {bins} bins. {cure}")
        member_of = moments.assign_bins(sample, bins)
        if len(outliers := moments.find_outliers(sample, member_of)):
            self.table.warn(
                f"the worst of {len(outliers)} {label} velocities over {OUTLIER_SIGMAS} standard deviations "
                "from the rest. Such outliers are kept, and raise the dispersion and the mass. If they are not "
                "members, remove them or give membership probabilities.",
                row=int(rows[outliers[0]]),
            )
        radius, variance, error = moments.bin_variances(sample, member_of)
        # This quick test, that the bins' weighted mean is under twice its error, usually spares the exact one.
        doubtful = np.sum(variance / error**2) < 2 * np.sqrt(np.sum(error**-2.0))
        if doubtful and not moments.is_resolved(sample.velocity, sample.noise, sample.weight):
            self.table.warn(f"the {label} dispersion is not resolved: it is within two standard errors of zero.")
        return Kinematics(radius, variance, error, np.full(len(radius), component), np.zeros(len(radius), bool))

    def _check_shape(self, sample: VelocitySample, component: int) -> None:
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
            f"the members' {_LABELS[component]} velocities are far from one bell-shaped population: {shape}. "
            "Foreground stars, binaries or a second system may be among them, and then the mass is wrong."
        )
        if self.catalogue.has_membership:
            cure = self.table.cure("columns", "membership", False)
            message += f" To fit the membership instead of reading it: {cure}."
        self._warn_beside_mass(message)

    def _warn_beside_mass(self, message: str) -> None:
        self.headlines.append(self.table.warn(message))


def reduce_stars(catalogues: list[StarCatalogue], size: float | None, systemic_velocity: float | None) -> ReducedStars:
    """Reduce the tables of one system's velocities. `size` is its half-light radius in pc, if that is known."""
    (catalogue,) = catalogues
    assert isinstance(catalogue.table.source, StarSource)
    return StarReducer(catalogue, catalogue.table.source, size).reduce()
