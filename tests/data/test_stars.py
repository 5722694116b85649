"""Tables of velocities, from the file to the bins."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord

from mpijeans.data.tables.positions import parse_centre
from mpijeans.errors import InputError

N = 600


@pytest.fixture
def stars():
    """Dispersions of 5 km/s along the line of sight, 10 radial and 2 tangential."""
    rng = np.random.default_rng(2)
    x, y = rng.normal(0, 100, (2, N))
    radial, tangential = rng.normal(0, [[10], [2]], (2, N)) / np.hypot(x, y)
    return {
        "x [pc]": x,
        "y [pc]": y,
        "v [km/s]": rng.normal(110, 5, N),
        "vx [km/s]": 50 + radial * x - tangential * y,
        "vy [km/s]": -70 + radial * y + tangential * x,
    } | dict.fromkeys(["error [km/s]", "error_x [km/s]", "error_y [km/s]"], 0.1)


def dispersions(loaded):
    points = loaded.observations.kinematics
    return [points.variance[points.component == one].mean() ** 0.5 for one in np.unique(points.component)]


def test_components(load, as_csv, stars):
    loaded = load(stars=as_csv(stars))
    assert dispersions(loaded) == pytest.approx([5, 10, 2], rel=0.08)
    assert loaded.warnings == []
    assert dispersions(load(stars={"content": as_csv(stars), "columns": {"vx": False}})) == pytest.approx(
        dispersions(loaded)[:1]
    )


def test_row_order_changes_nothing(load, as_csv, assert_same, stars):
    stars |= {name: stars[name].round(-1) for name in ("x [pc]", "y [pc]")}
    header, *rows = as_csv(stars | {"membership": np.linspace(0.3, 1, N)}).split("\n")
    first, second = (load(stars="\n".join([header, *one]), brightness=None) for one in (rows, rows[::-1]))
    assert_same(first.observations.kinematics, second.observations.kinematics)
    assert_same(first.observations.tracer, second.observations.tracer)
    assert "selection" in first.warnings[0]


@pytest.mark.parametrize("centre", [(0.1, -70.0), (200.0, 89.5)])
def test_sky_coordinates_with_wrap_and_perspective(load, as_csv, stars, centre):
    """astropy places the same stars on the sky, and gives them a large common space velocity."""
    flat = dispersions(load(stars=as_csv(stars)))
    frame = SkyCoord(*centre, unit="deg").skyoffset_frame()
    velocity = {"v_x": stars["v [km/s]"] + 200, "v_y": stars["vx [km/s]"] + 200, "v_z": stars["vy [km/s]"]}
    sky = SkyCoord(
        x=np.sqrt(1e8 - stars["x [pc]"] ** 2 - stars["y [pc]"] ** 2) * units.pc,
        y=stars["x [pc]"] * units.pc,
        z=stars["y [pc]"] * units.pc,
        **{name: value * units.km / units.s for name, value in velocity.items()},
        frame=frame,
        representation_type="cartesian",
        differential_type="cartesian",
    ).icrs
    table = {
        "RA [deg]": sky.ra.deg,
        "Dec [deg]": sky.dec.deg,
        "radial_velocity [km/s]": sky.radial_velocity.to_value("km/s"),
        "radial_velocity_error [km/s]": 0.1,
        "pmra [mas/yr]": sky.pm_ra_cosdec.to_value("mas/yr"),
        "pmdec [mas/yr]": sky.pm_dec.to_value("mas/yr"),
    } | dict.fromkeys(["pmra_error [mas/yr]", "pmdec_error [mas/yr]"], 0.1 / 47.4)
    assert dispersions(load(stars=as_csv(table), centre="{} {}".format(*centre))) == pytest.approx(flat, rel=3e-3)


def test_sexagesimal_columns(load, as_csv, assert_same):
    seconds = np.arange(1, 41)
    motion = {"v [km/s]": np.sin(seconds), "error [km/s]": 0.1}
    text = {"RA [h:m:s]": "01 00 00", "Dec [d:m:s]": [f"-00:00:{one}" for one in seconds]}
    first = load(stars=as_csv(text | motion), centre="15 0").observations.kinematics
    assert_same(first, load(stars=as_csv({"R [arcsec]": seconds} | motion)).observations.kinematics, 1e-6)


@pytest.mark.parametrize("text", ["15 -0.5", "15deg, -0.5 deg", "01:00:00 -00:30:00", "1h0m0s -0d30m0s"])
def test_centres(text):
    assert np.degrees(parse_centre(text)) == pytest.approx([15, -0.5])


@pytest.mark.parametrize("text", ["15", "15 95", "400 0", "15,5 -33,7", "25:00:00 0:0:0", "M55"])
def test_bad_centres(text):
    with pytest.raises(InputError, match=r"^centre"):
        parse_centre(text)


def test_membership_silences_outliers(load, as_csv, stars):
    stars["v [km/s]"][7] = -40
    assert (
        "line 9: the worst of 1 line-of-sight"
        in load(stars={"content": as_csv(stars), "keep_foreground": True}).warnings[0]
    )
    percent = np.where(np.arange(N) == 7, 0.01, 100)
    loaded = load(stars=as_csv(stars | {"Pmem [%]": percent}))
    assert loaded.warnings == []
    assert dispersions(loaded)[0] == pytest.approx(5, rel=0.08)
    with pytest.raises(InputError, match="percentages"):
        load(stars=as_csv(stars | {"Pmem": percent}))


def test_every_row_is_accounted_for(load, as_csv, stars):
    stars["v [km/s]"][:300] = stars["vx [km/s]"][297:400] = stars["x [pc]"][500:502] = np.nan
    stars["y [pc]"][599] = 1e4
    membership = np.ones(N)
    membership[:3] = [0, 0.1, np.nan]
    table = {"content": as_csv(stars | {"member": membership}), "min_membership": 0.5, "max_radius": "1kpc"}
    assert load(stars=table).inputs[1]["dropped"] == {
        "blank position": 2,
        "beyond max_radius": 1,
        "blank membership": 1,
        "zero membership": 1,
        "below min_membership": 1,
        "blank velocity or error": 3,
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prob_gaia": 1}, "looks like membership, but is not used"),
        ({"error [km/s]": 9}, "not resolved"),
        ({"x [pc]": np.linspace(50, 300, N)}, "one side of the centre"),
    ],
)
def test_warnings(load, as_csv, stars, change, message):
    assert message in "".join(load(stars=as_csv(stars | change)).warnings)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"R [pc]": 50}, {}, "disagree"),
        ({"R [pc]": np.arange(N)}, {"columns": {"x": False, "v": False}}, "need x and y"),
        (
            dict.fromkeys([f"{name} [mas/yr]" for name in ("pmra", "pmdec", "e_pmra", "e_pmdec")], 1),
            {},
            "both vx, vy and pmra",
        ),
        ({"error [km/s]": 0}, {}, "zero or negative"),
        ({"membership": 0.005}, {}, "too few stars"),
        ({}, {"bins": 200}, "cannot fill 200 bins"),
    ],
)
def test_refusals(load, as_csv, stars, change, keys, message):
    with pytest.raises(InputError, match=message):
        load(stars={"content": as_csv(stars | change), **keys})
