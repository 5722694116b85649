"""The examples of dwarf galaxies: one with two populations, and a catalogue of small ones, observed star by star.

They are round, their stars weigh nothing, and their velocities come from true distribution functions.
"""

from dataclasses import dataclass, replace

import numpy as np
from astropy import units
from astropy.coordinates import offset_by
from scipy.stats import norm

from mpijeans.cli.examples.tables import Columns, as_csv, cells, truth_columns
from mpijeans.mocks.dwarfs import Galaxy, OrbitFamily, double_power_law
from mpijeans.mocks.populations import MixedGalaxy
from mpijeans.mocks.system import KnownPrediction, System

_HALO_EDGE = 10_000.0  # pc. The true J-factor ends where a fit's does by default.
_FIELD = 6.0  # The stars are seen out to so many half-light radii.
_METALLICITY_SPREAD = 0.25
_FOREGROUND_VELOCITY = norm(10, 60)  # km/s
_FOREGROUND_METALLICITY = norm(-0.7, 0.45)
_HEADLINES = ("mass_within_half_light", "log10_j_0.5deg", "sigma_los", "half_light_radius")
_OF_POPULATIONS = ("density_slope_at_150pc", "share_1", "half_light_radius_1", "half_light_radius_2", "mass_slope")
_JOB_OF_A_ROW = """
[data."{name}"]
centre = "{ra} {dec}"
distance = "{distance}kpc"
distance_error = "{distance_error}kpc"
half_light_major_axis = "{half_light_major_axis}arcmin"
half_light_radius_error = "{half_light_radius_error}arcmin"
ellipticity = {ellipticity}
position_angle = "{position_angle}deg"
stars = {{file = "stars.csv", by_position = true}}

[fit."{name}"]
data = "{name}"
system = "dwarf"
"""


@dataclass(frozen=True)
class Population:
    """Stars with nearly Plummer's profile, whose orbits turn radial beyond the radius `turning`, in pc."""

    radius: float  # pc, projected, of half the light
    metallicity: float
    share: float = 1.0
    turning: float = np.inf


@dataclass(frozen=True)
class Dwarf:
    """A made-up galaxy. Its halo's density is `rho0` x^-`cusp` (1 + x)^(`cusp` - 3), where x is r / `rs`."""

    name: str
    centre: tuple[float, float]  # RA and Dec, in degrees
    distance: float  # pc
    velocity: float  # km/s
    cusp: float
    rho0: float  # Msun/pc^3
    rs: float  # pc
    populations: tuple[Population, ...]
    spectra: int  # of members


# dwarf.toml states this one's centre and distance.
_TWO_POPULATIONS = (Population(150, -1.4, share=0.45, turning=600), Population(350, -2.1, share=0.55))
_CLASSICAL = Dwarf("Mock", (40.0, -35.0), 80e3, 140.0, 0, 0.35, 700, _TWO_POPULATIONS, spectra=500)
_CATALOGUE = (
    Dwarf("Mock I", (152.1, 12.3), 140e3, 75.0, 1, 0.04, 1000, (Population(260, -1.8),), spectra=120),
    Dwarf("Mock II", (210.4, 14.9), 65e3, -110.0, 1, 0.04, 600, (Population(140, -2.2),), spectra=60),
    Dwarf("Mock III", (54.2, -52.6), 30e3, 190.0, 1, 0.07, 600, (Population(50, -2.4),), spectra=30),
    Dwarf("Mock IV", (331.7, 5.4), 180e3, -220.0, 1, 0.04, 600, (Population(90, -2.3),), spectra=0),
)


def dwarf_tables(random: np.random.Generator) -> dict[str, str]:
    """The text of each table of the single galaxy, by the name of its file."""
    dwarf, galaxy = _CLASSICAL, _galaxy(_CLASSICAL)
    stars = _spectra(dwarf, galaxy, random)
    names = [f"S{number:04}" for number in range(1, len(stars["RA [deg]"]) + 1)]
    counted = np.r_[_members(galaxy, 3000, random)[0], _foreground_radii(galaxy, 300, random)]
    return {
        "stars.csv": as_csv({"Star": names} | stars),
        "positions.csv": as_csv(_on_the_sky(dwarf, random.permutation(counted), random)),
        "truth.csv": as_csv(truth_columns(_truth(dwarf, galaxy), _HEADLINES + _OF_POPULATIONS)),
    }


def catalogue_tables(random: np.random.Generator) -> dict[str, str]:
    """The text of the list of galaxies, their stars, their truth and their tables in the job, by the file's name."""
    rows, stars, truths = [], [], []
    for dwarf in _CATALOGUE:
        galaxy = _galaxy(dwarf)
        rows.append(_catalogue_row(dwarf, galaxy, random))
        if dwarf.spectra:
            stars.append(_spectra(dwarf, galaxy, random))
            truths.append({"name": [dwarf.name] * len(_HEADLINES)} | truth_columns(_truth(dwarf, galaxy), _HEADLINES))
    job = "".join(_JOB_OF_A_ROW.format_map({heading.split()[0]: row[heading][0] for heading in row}) for row in rows)
    return {"job.toml": job, "dwarfs.csv": as_csv(*rows), "stars.csv": as_csv(*stars), "truth.csv": as_csv(*truths)}


def _galaxy(dwarf: Dwarf) -> MixedGalaxy:
    halo, tracer = double_power_law(dwarf.cusp, 3, 1), double_power_law(0.1, 5, 2)
    unit = System(tracer, 1.0, 1.0, halo.mass, halo.density)
    in_halo = unit.rescaled(dwarf.rs, dwarf.rho0 * dwarf.rs**3)
    populations = []
    for each in dwarf.populations:
        system = replace(in_halo, rc=each.radius / unit.projected_half_light_radius)
        orbits = OrbitFamily(replace(system, light=each.share / system.total_light), 0.0, each.turning)
        assert orbits.exists
        populations.append(Galaxy((orbits, orbits), 1.0))
    return MixedGalaxy(tuple(populations))


def _truth(dwarf: Dwarf, galaxy: MixedGalaxy) -> KnownPrediction:
    mixed = [each.system for each in galaxy.populations] if len(galaxy.populations) > 1 else []
    truth = KnownPrediction(galaxy.system, luminous=False, stellar_mass=None, populations=mixed)
    truth.system, truth.distance, truth.halo_edge = "dwarf", np.array([dwarf.distance]), _HALO_EDGE
    return truth


def _catalogue_row(dwarf: Dwarf, galaxy: MixedGalaxy, random: np.random.Generator) -> Columns:
    """A galaxy as the literature would list it. Noise gives even a round one some ellipticity."""
    distance = dwarf.distance / 1000
    ellipticity = np.hypot(*random.normal(0, 0.05, 2))
    arcmin = 60 * np.degrees(galaxy.system.projected_half_light_radius / dwarf.distance)
    major_axis = arcmin / np.sqrt(1 - ellipticity)
    return {
        "name": [dwarf.name],
        "ra [deg]": cells([dwarf.centre[0]], 4),
        "dec [deg]": cells([dwarf.centre[1]], 4),
        "distance [kpc]": cells([distance * random.normal(1, 0.03)], 1),
        "distance_error [kpc]": cells([0.03 * distance], 1),
        "half_light_major_axis [arcmin]": cells([major_axis * random.normal(1, 0.05)], 2),
        "half_light_radius_error [arcmin]": cells([0.05 * major_axis], 2),
        "ellipticity": cells([ellipticity], 2),
        "position_angle [deg]": cells([random.uniform(0, 180)], 0),
    }


def _spectra(dwarf: Dwarf, galaxy: MixedGalaxy, random: np.random.Generator) -> Columns:
    """A table of velocities and metallicities, in which one star in five belongs to the Milky Way."""
    radius, population = _members(galaxy, dwarf.spectra, random)
    velocity, metallicity = np.empty((2, dwarf.spectra))
    for number, each in enumerate(dwarf.populations):
        own = population == number
        velocity[own] = dwarf.velocity + galaxy.populations[number].velocities(radius[own], random)[0]
        metallicity[own] = random.normal(each.metallicity, _METALLICITY_SPREAD, own.sum())

    strangers = dwarf.spectra // 4
    radius = np.r_[radius, _foreground_radii(galaxy, strangers, random)]
    velocity = np.r_[velocity, _FOREGROUND_VELOCITY.rvs(strangers, random)]
    metallicity = np.r_[metallicity, _FOREGROUND_METALLICITY.rvs(strangers, random)]
    # Fainter stars have larger errors of both kinds.
    error = np.exp(random.normal(np.log(1.5), 0.4, len(radius)))
    metallicity_error = 0.05 + 0.04 * error
    velocity, metallicity = random.normal(velocity, error), random.normal(metallicity, metallicity_error)

    # As in most papers, the membership comes from a mixture of Gaussians in the same measurements.
    as_member = dwarf.spectra * norm.pdf(velocity, *norm.fit(velocity[: dwarf.spectra]))
    as_member *= norm.pdf(metallicity, *norm.fit(metallicity[: dwarf.spectra]))
    as_stranger = strangers * _FOREGROUND_VELOCITY.pdf(velocity) * _FOREGROUND_METALLICITY.pdf(metallicity)
    order = random.permutation(len(radius))
    return _on_the_sky(dwarf, radius[order], random) | {
        "v_hel [km/s]": cells(velocity[order], 2),
        "e_v_hel [km/s]": cells(error[order], 2),
        "FeH": cells(metallicity[order], 2),
        "e_FeH": cells(metallicity_error[order], 2),
        "P_mem": cells((as_member / (as_member + as_stranger))[order], 3),
    }


def _members(galaxy: MixedGalaxy, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The projected radii in pc of `count` stars inside the field, and the index of each one's population."""
    rings = np.linspace(0, _FIELD * galaxy.system.projected_half_light_radius, 1001)
    middles = (rings[1:] + rings[:-1]) / 2
    light = np.array([middles * each.system.surface_density(middles) for each in galaxy.populations])
    population, ring = np.unravel_index(random.choice(light.size, count, p=light.ravel() / light.sum()), light.shape)
    return random.uniform(rings[ring], rings[ring + 1]), population


def _foreground_radii(galaxy: MixedGalaxy, count: int, random: np.random.Generator) -> np.ndarray:
    """The radii in pc, at the galaxy's distance, of stars that are spread evenly over the field."""
    return _FIELD * galaxy.system.projected_half_light_radius * np.sqrt(random.random(count))


def _on_the_sky(dwarf: Dwarf, radius: np.ndarray, random: np.random.Generator) -> Columns:
    """The RA and Dec of stars at these projected radii in pc, in random directions from the centre."""
    direction = random.uniform(0, 360, len(radius)) * units.deg
    ra, dec = offset_by(*(dwarf.centre * units.deg), direction, np.arctan(radius / dwarf.distance) * units.rad)
    return {"RA [deg]": cells(ra.deg, 6), "Dec [deg]": cells(dec.deg, 6)}
