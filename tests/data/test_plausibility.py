"""A system that cannot exist draws a warning that names the slip of unit, and no real kind of system does."""

import re

import numpy as np
import pytest

from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource

PER_RADIAN = 206265  # arcsec
# Each has its distance in pc, its half-light radius in pc, its dispersion in km/s and its luminosity in Lsun.
SYSTEMS = {
    "M55": (5300, 4.4, 4, 7e4),
    "47 Tuc": (4430, 4, 11, 4.5e5),
    "Palomar 14": (74e3, 28, 0.4, 1e4),
    "Hyades": (47, 4, 0.3, 600),
    "Pleiades with its binaries": (135, 2.5, 1.5, 4000),
    "Orion Nebula Cluster": (400, 0.8, 2.5, 1e5),
    "R136": (50e3, 1.7, 4.5, 4e6),
    "nuclear cluster": (8200, 4.2, 80, 1.5e7),
    "M60-UCD1": (16.5e6, 24, 70, 4e7),
    "Ursa Major III": (10e3, 3, 3.7, 11),
    "Segue 1": (23e3, 20, 3.7, 280),
    "Sculptor": (84e3, 230, 9, 1.8e6),
    "Crater II": (117e3, 1070, 2.3, 1.6e5),
    "LMC": (50e3, 2500, 20, 1.5e9),
    "Andromeda XIX": (820e3, 3000, 7.8, 8e5),
    "M32": (780e3, 110, 76, 3e8),
    "NGC 1052-DF4": (20e6, 1600, 4.2, 8e7),
}


@pytest.fixture
def warning(tmp_path):
    def warning(name, light="luminosity", radius="arcsec", speed="km/s", motion=None, power=1, given=None, **keys):
        """The warning for a Plummer sphere that is tabulated in arcsec, km/s and mas/yr, but labelled as asked."""
        distance, size, sigma, luminosity = SYSTEMS[name]
        x = np.geomspace(0.05, 10, 30)
        angle, brightness = x * size / distance * PER_RADIAN, luminosity / (np.pi * size**2) / (1 + x**2) ** 2

        def table(key, header, values):
            rows = np.column_stack([angle, values * np.ones(len(x)), 0.1 * values * np.ones(len(x))])
            np.savetxt(tmp_path / key, rows, delimiter=",", header=header, comments="")
            keys[key] = key

        unit = "Lsun/pc2" if light == "luminosity" else "1/pc2"
        if light:
            table("brightness", f"R [{radius}],I [{unit}],error [{unit}]", brightness)
        table("dispersion", f"R [{radius}],sigma [{speed}],error [{speed}]", sigma**power)
        if motion:
            table("proper_motion", f"R [{radius}],sigma [{motion}],error [{motion}]", sigma / 4.74e-3 / distance)
        source = DataSource(**{"distance": f"{distance}pc"} | keys)
        data = load_data(source, tmp_path, luminosity=given)
        assert set(data.inspection["headline_warnings"]) <= set(data.warnings)
        return "".join(data.inspection["headline_warnings"])

    return warning


@pytest.mark.parametrize("name", SYSTEMS)
def test_no_real_kind_of_system_is_absurd(warning, name):
    assert warning(name, motion="mas/yr") == ""
    assert warning(name, light="counts", given=SYSTEMS[name][-1]) == ""


@pytest.mark.parametrize(
    ("name", "slip", "cure"),
    [
        ("M55", {"distance": "5.3pc"}, "--distance 5.3kpc"),
        ("M55", {"distance": "5300kpc"}, "--distance 5300pc"),
        ("M55", {"speed": "m/s"}, "--unit dispersion:sigma=km/s --unit dispersion:error=km/s"),
        ("M55", {"speed": "m/s", "light": "counts"}, "--unit dispersion:sigma=km/s"),
        ("M55", {"motion": "arcsec/yr"}, "--unit proper_motion:sigma_pm=mas/yr"),
        ("M55", {"radius": "arcmin"}, "--unit brightness:radius=arcsec"),
        ("M55", {"radius": "arcmin", "light": "counts"}, "--unit brightness:radius=arcsec"),
        ("47 Tuc", {"power": 2}, "--unit dispersion:sigma=km2/s2"),
        ("Sculptor", {"power": 2}, "--unit dispersion:sigma=km2/s2"),
        ("Sculptor", {"distance": "84pc", "light": "counts"}, "--distance 84kpc"),
        ("Sculptor", {"light": None, "half_light_radius": "9.4arcsec"}, "--half-light-radius 9.4arcmin"),
        ("Sculptor", {"light": None, "half_light_radius": "230kpc"}, "--half-light-radius 230pc"),
        ("Segue 1", {"distance": "23pc", "light": None, "half_light_radius": "3arcmin"}, "--distance 23kpc"),
    ],
)
def test_the_first_cause_that_is_named_is_the_slip(warning, name, slip, cure):
    assert cure in warning(name, **slip).partition("or else")[0]


def test_two_slips_are_both_named(warning):
    found = warning("M55", distance="5pc", speed="m/s")
    assert re.search(r"--unit dispersion:sigma=km/s.*, and .*--distance 5kpc", found)


def test_a_luminosity_that_is_given_is_weighed_too(warning):
    found = warning("Sculptor", light="counts", given=11)
    # Wolf's mass is 1.7e7 Msun, for half of the light.
    assert re.search(r"M/L is about [23]\.?\d?e\+06.*luminosity is in Lsun", found)
