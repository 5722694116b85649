"""The checked profiles that a fit reads. Lengths are in pc, velocities in km/s and luminosities in Lsun."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

# These are the components of velocity: along the line of sight, then radial and tangential in the plane of the sky.
COMPONENTS = ("los", "pm_radial", "pm_tangential")
LOS, RADIAL, TANGENTIAL = range(len(COMPONENTS))
OUTLIER_NOISE = (
    9.0  # An outlier's error is three times that of the other stars, and so its variance is this many times.
)
CROWDED_SHARE_OF_MEDIAN = 0.5  # Crowding typically reaches out to this share of the stars' median radius.
# This share of metallicities lies in wings that are so many times wider, since real ones have tails and failures.
WING_SHARE, WING_WIDTH = 0.03, 3.0


@dataclass(frozen=True)
class TracerProfile:
    """Surface brightness (Lsun/pc^2) or star counts (1/pc^2), sorted by projected radius.

    The meaning of `error` follows `noise`:

    - "linear": the standard deviation of `value`;
    - "log": the standard deviation of ln(value), for magnitudes and log columns;
    - "poisson": the density that one star adds to the annulus, so `value / error` is its count.
    """

    radius: np.ndarray
    value: np.ndarray
    error: np.ndarray
    quantity: Literal["luminosity", "counts"] = "luminosity"
    noise: Literal["linear", "log", "poisson"] = "linear"
    errors_from_weights: bool = False  # If so, the errors are known only up to a common factor.
    joined: bool = False  # If so, the points come from several tables, which have been put on one scale.
    counted_outskirts: bool = False  # If so, joined counts reach farthest, and even a luminosity holds field stars.


@dataclass(frozen=True)
class Kinematics:
    """Projected velocity variances and their errors in (km/s)^2. Each array has one entry for each point.

    `component` indexes COMPONENTS. Points are sorted by component, then by projected radius. A `tabulated` point comes
    from a published table, whose error is in proportion to the measured value. Any other error is Gaussian.
    `instrument` counts the published tables from 0. If it is not given, all the points come from one.
    """

    radius: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    component: np.ndarray
    tabulated: np.ndarray
    instrument: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def __post_init__(self) -> None:
        if not len(self.instrument):
            object.__setattr__(self, "instrument", np.zeros(len(self.radius), int))

    @property
    def has_both_kinds(self) -> bool:
        """Whether there are proper motions, and also velocities along the line of sight."""
        return bool((self.component == LOS).any() and (self.component != LOS).any())


@dataclass(frozen=True)
class Instrument:
    """What holds for all the stars of one table.

    Attributes
    ----------
    zero_point
        By how much its members' mean velocity along the line of sight exceeds the sample's `systemic`, in km/s.
    has_foreground
        If this is false, the user asked that every star count as a member.
    shares, means, covariances
        The Gaussians that describe the foreground's velocities, in the members' frame and in km/s. Their axes are the
        line of sight, east and north. The shapes are (Gaussians,), (Gaussians, 3) and (Gaussians, 3, 3).
    excluded_odds
        The `foreground_odds` of the foreground stars that are left out of the sample. They show how common it is.
    motion_error_scale, motion_crowding, motion_outlier_share
        The reduction's estimates of the factor on the proper motions' errors, of the amount by which its log rises
        towards the centre, and of the share that are outliers.
    metallicity_mean, metallicity_spread
        The reduction's estimates of the members' mean metallicity and its true spread, on the table's own scale. They
        are arguments of `metallicity_density`, and mean nothing if the table has no metallicities.
    """

    zero_point: float = 0.0
    has_foreground: bool = True
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))
    means: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    covariances: np.ndarray = field(default_factory=lambda: np.empty((0, 3, 3)))
    excluded_odds: np.ndarray = field(default_factory=lambda: np.empty(0))
    motion_error_scale: float = 1.0
    motion_crowding: float = 0.0
    motion_outlier_share: float = 0.0
    metallicity_mean: float = 0.0
    metallicity_spread: float = 1.0


@dataclass(frozen=True)
class StarSample:
    """Single stars, sorted by projected radius. Stars that may belong to the foreground are still in.

    The last axis of every array runs over the stars.

    Attributes
    ----------
    radius, azimuth
        Each star's projected radius in pc, and its direction from the centre in radians, from north through east.
    velocity
        The velocities in km/s, with the systemic motion, its perspective and any `gradient` taken out. There is a row
        for each of COMPONENTS, with NaN where a star lacks one.
    noise
        The quoted variance of each measurement in (km/s)^2, with the same shape.
    covariance
        The covariance between the errors of the radial and the tangential motion, in (km/s)^2.
    gradient
        The line-of-sight velocity in km/s that was taken out as a gradient. In a cluster it is rotation.
    membership
        The reduction's probability that each star is a member. A fit works it out afresh.
    foreground_odds
        The reduction's odds that a star at this radius belongs to the foreground.
    evidence
        The factor by which all else that is known of the star, such as its parallax, favours its being a member.
        For a metallicity, it is the instrument's `metallicity_density` over that of the foreground.
    row
        Each star's first row in its file, counted from 1 among the rows of data.
    epochs
        The number of measurements that were combined for each star.
    instrument
        The index in `instruments` of each star's table.
    membership_source
        Whether a table gave memberships, we found a foreground without any, or every star counts as a member.
    systemic
        The system's velocity along the line of sight, in km/s.
    metallicity, metallicity_noise
        Any index that rises with metallicity, on the scale of the star's own table, and the quoted variance of its
        measurement. Both are NaN where a star has none, and everywhere if they are not given.
    """

    radius: np.ndarray
    azimuth: np.ndarray
    velocity: np.ndarray
    noise: np.ndarray
    covariance: np.ndarray
    gradient: np.ndarray
    membership: np.ndarray
    foreground_odds: np.ndarray
    evidence: np.ndarray
    row: np.ndarray
    epochs: np.ndarray
    instrument: np.ndarray
    instruments: tuple[Instrument, ...] = (Instrument(),)
    membership_source: Literal["given", "fitted", "none"] = "none"
    systemic: float = 0.0
    metallicity: np.ndarray = field(default_factory=lambda: np.empty(0))
    metallicity_noise: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        for name in ("metallicity", "metallicity_noise"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.radius), np.nan))

    @classmethod
    def of_members(cls, radius: np.ndarray, velocity: np.ndarray, noise: np.ndarray) -> "StarSample":
        """Members that one instrument observed once each, and that lie evenly around the centre."""
        count = len(radius)
        golden_angle = np.pi * (3 - np.sqrt(5))
        return cls(
            radius=radius,
            azimuth=golden_angle * np.arange(count) % (2 * np.pi),
            velocity=velocity,
            noise=noise,
            covariance=np.zeros(count),
            gradient=np.zeros(count),
            membership=np.ones(count),
            foreground_odds=np.zeros(count),
            evidence=np.ones(count),
            row=np.arange(1, count + 1),
            epochs=np.ones(count, int),
            instrument=np.zeros(count, int),
        )

    def take(self, which: np.ndarray) -> "StarSample":
        """The stars that these indices or this mask pick out."""
        arrays = {name: value[..., which] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class HalfLightRadius:
    """A published projected half-light radius, which stands in for a tracer profile. The error may be zero."""

    radius: float
    error: float


@dataclass(frozen=True)
class Outline:
    """How flattened a system looks on the sky. No likelihood reads it, so it stands apart from the `Observations`.

    Attributes
    ----------
    ellipticity, ellipticity_error
        1 - b/a and its standard deviation. The first is None if it is unknown.
    position_angle, position_angle_error
        The direction of the major axis and its standard deviation, in degrees from north (or y) through east (or x).
        The first is None if it is unknown.
    source
        Where the ellipticity comes from.
    """

    ellipticity: float | None = None
    ellipticity_error: float = 0.0
    position_angle: float | None = None
    position_angle_error: float = 0.0
    source: Literal["given", "positions", "none"] = "none"


def no_tracer() -> TracerProfile:
    """A tracer profile with no points, for a system that has only a half-light radius, or no light at all."""
    return TracerProfile(np.empty(0), np.empty(0), np.empty(0), "counts", "poisson")


@dataclass(frozen=True)
class Observations:
    """All that a likelihood can know of one system.

    `kinematics` holds both the binned tables and the bins made from `stars`. If there is a `size`, then `tracer` has no
    points.
    """

    tracer: TracerProfile
    kinematics: Kinematics
    stars: StarSample | None = None
    size: HalfLightRadius | None = None


def turn(velocity: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Turn velocities alone, as `rotate` does. One velocity of shape (3,) is turned to every `angle`."""
    sin, cos = np.sin(angle), np.cos(angle)
    los, east, north = velocity
    return np.array(np.broadcast_arrays(los, east * sin + north * cos, east * cos - north * sin))


def rotate(
    velocity: np.ndarray, noise: np.ndarray, covariance: np.ndarray, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn velocities and their errors from the line of sight, east and north into COMPONENTS, or back again.

    `velocity` and the variances in `noise` have a row for each of the three. `covariance` is between the errors of the
    two on the sky, and is zero for a star that lacks them. `angle` is the position angle of the radial direction, in
    radians.
    """
    sin, cos = np.sin(angle), np.cos(angle)
    los, east, north = noise
    shared = 2 * covariance * sin * cos
    variances = np.array([los, east * sin**2 + north * cos**2 + shared, east * cos**2 + north * sin**2 - shared])
    return turn(velocity, angle), variances, np.nan_to_num((east - north) * sin * cos + covariance * (cos**2 - sin**2))


def crowding_at(radius: np.ndarray, crowding_radius: float) -> np.ndarray:
    """How crowded the field is at each radius. It is 1 at the centre, a half at `crowding_radius`, and 0 far out.

    It falls as a cluster's surface density does outside its core.
    """
    return 1 / (1 + (radius / crowding_radius) ** 3)


def metallicity_density(metallicity: np.ndarray, noise: np.ndarray, mean: float, spread: float) -> np.ndarray:
    """The probability density of measured metallicities in one population, given the variances of their errors."""
    variance = spread**2 + noise
    core, wings = (
        np.exp(-((metallicity - mean) ** 2) / (2 * each)) / np.sqrt(2 * np.pi * each)
        for each in (variance, WING_WIDTH**2 * variance)
    )
    return (1 - WING_SHARE) * core + WING_SHARE * wings


def errors_are_alike(noise: np.ndarray) -> bool:
    """Whether most of these variances belong to errors within a factor of two of each other.

    If so, errors that were understated look just like heavy tails of the members' own velocities.
    """
    low, high = np.quantile(noise, [0.1, 0.9])
    return bool(high < 4 * low)
