"""A list of the Local Volume Database, and a table of stars that is split by position. Nothing here is fitted."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from click.testing import CliRunner
from needs import public_data
from small_systems import write_csv

from mpijeans import InputError
from mpijeans.cli import main
from mpijeans.data.patches import Patch, share_out
from mpijeans.stages.run import plan_job

# These are invented galaxies. Two of them overlap, and the first lies across RA 0.
LIST = """\
key,ra,dec,name,rhalf,rhalf_em,rhalf_ep,position_angle,position_angle_em,position_angle_ep,ellipticity,ellipticity_em,\
ellipticity_ep,ellipticity_ul,distance_modulus,distance_modulus_em,distance_modulus_ep,M_V,M_V_em,M_V_ep,vlos_systemic,\
vlos_systemic_em,vlos_systemic_ep,vlos_sigma,vlos_sigma_em,vlos_sigma_ep,vlos_sigma_ul,pmra,pmdec,ref_proper_motion,\
distance,distance_em,distance_ep
one,359.98,10,One,10,0.4,0.6,-30,5,7,0.36,0.03,0.05,,20,0.1,0.1,-5.17,0.2,0.2,100,1,1,5,0.4,0.5,,,,,100,4,6
two,0.5,10,Two,2,0.2,0.2,,,,,,,0.4,20,0.1,0.1,-2,,,-150,1,1,,,,3,,,,100,0.0,0.0
three,80,-40,Three,30,,,,,,,,,,,,,,,,200,1,1,,,,,2,-1,Someone,50,,
four,200,0,Four,,,,,,,,,,,,,,,,,,,,,,,,,,,,,
"""
HEADER = ["RA", "DEC", "v [km/s]", "v_err [km/s]"]


def stars_of(ra, dec, arcmin, velocity, count, seed, sigma=5):
    random = np.random.default_rng(seed)
    radius, angle = arcmin * np.sqrt(random.uniform(0, 2, count)), random.uniform(0, 360, count)
    places = SkyCoord(ra, dec, unit="deg").directional_offset_by(angle * units.deg, radius * units.arcmin)
    velocities = velocity + random.normal(0, sigma, count)
    return np.column_stack([places.ra.deg, places.dec.deg, velocities, np.ones(count)]).tolist()


ONE, TWO = stars_of(359.98, 10, 10, 100, 60, 1), stars_of(0.5, 10, 2, -150, 20, 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lvdb.csv").write_text(LIST)


def plan(rows, header=HEADER, **flags):
    write_csv(Path("stars.csv"), [header, *rows])
    return plan_job({"catalogue": "lvdb.csv", "stars": "stars.csv", "system": "dwarf"} | flags)


def test_each_system_gets_its_own_stars_and_the_databases_values():
    found = plan([*TWO, [120, 45, 0, 1], *ONE])
    assert (list(found.fits), list(found.skipped), found.failed) == (["One", "Two"], ["Three", "Four"], {})
    one, two = found.datasets.values()
    assert sorted(two.star_rows) == list(range(1, 21)) and sorted(one.star_rows) == list(range(22, 82))
    assert "1 of its 81 rows lie near no system" in found.warnings[-1]
    assert found.warnings[0].endswith("unused: key, ref_proper_motion.")
    assert (one.distance, one.distance_error, one.centre) == (1e5, 5e3, [359.98, 10])
    assert one.observations.size.radius == pytest.approx(0.8 * 1e5 * np.radians(10 / 60))
    outline = one.outline
    assert (outline.ellipticity, outline.position_angle) == pytest.approx((0.36, 150))
    assert (outline.ellipticity_error, outline.position_angle_error) == pytest.approx((0.045, 6.325))
    keys = found.job.fit["One"]
    assert (keys.luminosity, keys.luminosity_error) == pytest.approx((1e4, 1840), rel=2e-3)
    # A limit stands for any ellipticity below it, and a distance with errors of zero takes those of its modulus.
    assert (two.outline.ellipticity, two.distance_error) == pytest.approx((0.2, 4610))
    assert not one.warnings


def test_a_column_of_the_users_own_overrules_the_database():
    header, one, *others = LIST.splitlines()
    lines = [f"{header},half_light_radius,luminosity", f"{one},200pc,none", *(f"{line},," for line in others)]
    Path("lvdb.csv").write_text("\n".join(lines))
    found = plan(ONE + TWO)
    size = found.datasets["One"].observations.size
    assert (size.radius, size.error, found.job.fit["One"].luminosity) == (200, 0, None)
    assert found.job.data["Two"].half_light_major_axis == "2 arcmin"


def test_the_error_of_a_luminosity_adds_to_the_variance_of_the_stars_mass():
    def variance(name):
        (recipe,) = (each for each in plan(ONE + TWO, only=[name]).models if each)
        prior = recipe.parameters(plan(ONE + TWO).datasets[name].observations)["stellar_mass_to_light"].prior
        return np.log(prior.high / prior.low) ** 2 / 12

    assert variance("One") - variance("Two") == pytest.approx((0.2 * 0.4 * np.log(10)) ** 2, rel=0.03)


def test_only_some_systems_are_fitted_and_to_the_same_stars():
    whole, some = plan(ONE + TWO), plan(ONE + TWO, only=["one"])
    assert (list(some.fits), some.skipped) == (["One"], {})
    np.testing.assert_equal(*(each.datasets["One"].observations.stars.velocity for each in (whole, some)))
    Path("job.toml").write_text(some.file.text)
    assert list(plan_job(Path("job.toml")).fits) == ["One"]
    with pytest.raises(InputError, match=r'no system named "Onw". Did you mean One'):
        plan(ONE, only=["Onw"])
    with pytest.raises(InputError, match=r"Three: .* no stars lie near it"):
        plan(ONE, only=["Three"])
    with pytest.raises(InputError, match="needs --catalogue"):
        plan_job({"stars": "stars.csv", "only": ("One",)})


def test_a_system_with_too_few_stars_is_skipped():
    found = plan(ONE + TWO[:4])
    assert "too few stars" in found.skipped["Two"] and not found.failed


def test_a_system_with_a_bad_cell_fails_and_the_neighbour_that_gets_its_stars_is_in_doubt():
    Path("lvdb.csv").write_text(LIST.replace("One,10,", "One,ten,"))
    found = plan(ONE + TWO[:4])
    assert 'line 2, column "rhalf": "ten" is not a number' in found.failed["One"]
    assert "claim no stars by position: One." in found.warnings[-1]
    assert "another system" in found.datasets["Two"].inspection["headline_warnings"][0]


def test_names_of_stars_are_no_names_of_systems():
    found = plan([[f"star {number}", *row] for number, row in enumerate(ONE)], ["Name", *HEADER])
    assert list(found.fits) == ["One"]


def test_names_of_systems_are_used_and_a_stray_one_is_pointed_out():
    found = plan([["One", *row] for row in ONE] + [["Too", *row] for row in TWO], ["name", *HEADER])
    assert (list(found.fits), list(found.skipped)) == (["One"], ["Two", "Three", "Four"])
    assert found.warnings[-1].endswith("rows are unused: too.")


def test_stars_at_another_velocity_than_the_databases_make_the_fit_doubtful():
    def doubts(velocity):
        return plan(stars_of(359.98, 10, 10, velocity, 40, 1)).datasets["One"].inspection["headline_warnings"]

    assert doubts(103) == doubts(0) == []
    assert "but the Local Volume Database gives 100.0" in doubts(140)[0]


def test_the_published_motion_takes_the_perspective_out():
    rows = np.array(stars_of(80, -40, 60, 0, 40, 4, sigma=1.5))
    speed = units.km / units.s
    motion = {"pm_ra_cosdec": 2 * units.mas / units.yr, "pm_dec": -1 * units.mas / units.yr}
    centre = SkyCoord(80 * units.deg, -40 * units.deg, 50 * units.kpc, radial_velocity=200 * speed, **motion)
    directions = SkyCoord(rows[:, 0], rows[:, 1], unit="deg").cartesian.xyz.value
    own = rows[:, 2].copy()
    rows[:, 2] += centre.velocity.d_xyz.to_value(speed) @ directions
    dataset = plan(rows.tolist()).datasets["Three"]
    at_rest = dataset.observations.stars.velocity[0][np.argsort(dataset.star_rows)]
    assert np.std(rows[:, 2]) > 5 and at_rest == pytest.approx(own - own.mean(), abs=0.02)


def test_a_small_system_keeps_its_stars_in_front_of_a_large_one_that_was_not_surveyed():
    patches = {"large": Patch((0.1, 0.0), np.radians(4)), "small": Patch((0.0, 0.0), np.radians(0.05))}
    ra = np.array([0, 0.02, 0.04, 0.1, 0.9, np.nan])
    rows = share_out(patches, ra, np.zeros(6))
    assert {name: each.tolist() for name, each in rows.items()} == {"small": [0, 1, 2, 3, 4]}


def test_a_list_of_our_own_needs_each_centre_to_split_by_position():
    Path("lvdb.csv").write_text("name,centre,half_light_radius\nA,359.98 10,8arcmin\nB,,2arcmin\nC,5 5,2arcmin\n")
    found = plan(ONE, distance="80kpc")
    assert (list(found.fits), list(found.skipped)) == (["A"], ["C"])
    assert "line 3" in found.failed["B"] and "Give this system's `centre`" in found.failed["B"]


def test_inspect_takes_a_catalogue_and_loads_no_model():
    write_csv(Path("stars.csv"), [HEADER, *ONE, *TWO])
    flags = ["inspect", "--catalogue", "lvdb.csv", "--stars", "stars.csv"]
    code = "import sys; from mpijeans.cli import main; main(sys.argv[1:], standalone_mode=False);"
    code += "print('numba' in sys.modules)"
    text = subprocess.check_output([sys.executable, "-c", code, *flags], text=True)
    assert "5 +0.5 -0.4" in text and "< 3" in text and "Skipped: Three, Four" in text and text.endswith("False\n")
    assert "A quick look at Two" in CliRunner().invoke(main, [*flags, "--only", "two"]).stdout
    numbers = json.loads(CliRunner().invoke(main, [*flags, "--json"]).stdout)
    assert {name: each["stars"] for name, each in numbers.items()} == {"One": 60, "Two": 20}


def test_the_published_list_of_dwarfs_finds_its_galaxies_among_the_keck_stars():
    tables = {"catalogue": public_data("as-published/lvdb-dwarf_mw.csv"), "stars": public_data("dwarfs/keck-stars.csv")}
    found = plan_job(tables | {"system": "dwarf"})
    assert (len(found.fits), len(found.skipped), found.failed) == (11, 57, {})
    for name, dataset in found.datasets.items():
        velocity = float(found.job.data[name].systemic_velocity.split()[0])
        assert dataset.inspection["systemic"] == pytest.approx(velocity, abs=2.5), name
    # The database itself gives 193.3 pc for Draco's circularised radius.
    assert found.datasets["Draco"].observations.size.radius == pytest.approx(193.3, abs=0.2)


def test_the_published_list_of_clusters_takes_tables_by_name():
    tables = {kind: public_data(f"milky-way/{kind}.csv") for kind in ("brightness", "dispersion")}
    listed = {"catalogue": public_data("as-published/lvdb-gc_harris.csv"), "only": ["NGC 6809", "NGC 104", "Pyxis"]}
    found = plan_job(tables | listed | {"system": "cluster"})
    assert (list(found.fits), list(found.skipped), found.failed) == (["NGC 104", "NGC 6809"], ["Pyxis"], {})
    m55 = found.datasets["NGC 6809"]
    assert m55.observations.size is None and 0 < m55.distance_error < 0.05 * m55.distance
