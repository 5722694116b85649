"""The files of `mpijeans example`. tests/docs/run_commands.sh fits them."""

import functools
import re
import shlex

import numpy as np
import pytest
from astropy import units as u
from astropy.constants import G, c
from astropy.coordinates import SkyCoord
from astropy.table import Table
from click.testing import CliRunner
from scipy.integrate import quad

from mpijeans.cli import examples, main
from mpijeans.stages.run import plan_job

files_of = functools.cache(examples.example_files)


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs the command in the test's folder. Each example is made only once."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(examples, "example_files", files_of)
    return lambda kind, folder=".": CliRunner().invoke(main, ["example", kind, folder])


def table(kind, name):
    return Table.read(files_of(kind)[name], format="ascii.csv")


def truth(kind):
    return dict(table(kind, "truth.csv").iterrows("quantity", "truth"))


@pytest.mark.parametrize("kind", examples.KINDS)
def test_the_commands_that_it_prints_can_be_pasted(example, kind):
    printed = example(kind, "it's mine").stdout
    inspect, fit, report = (shlex.split(line) for line in re.findall(r"^    mpijeans (.*)", printed, re.MULTILINE))
    for words in (inspect, [*fit, "--dry-run"]):
        done = CliRunner().invoke(main, words)
        assert (done.exit_code, "Warning:" in done.output) == (0, False), done.output
    assert report == ["report", fit[-1]] == ["report", "it's mine/results"]


@pytest.mark.parametrize(("kind", "fits"), [("cluster", 1), ("dwarf", 4), ("catalogue", 1)])
def test_the_settings_that_a_job_offers_are_valid(example, tmp_path, kind, fits):
    example(kind)
    job = tmp_path / "job.toml"
    text, count = re.subn(r"^# (\[[\w.-]+\]$|\w+ = )", r"\1", job.read_text(), flags=re.MULTILINE)
    job.write_text(text)
    assert count and len(plan_job(job).fits) == fits


def test_the_catalogues_job_holds_the_data_of_its_command(example, tmp_path):
    example("catalogue")
    of_job = plan_job(tmp_path / "job.toml")
    of_flags = plan_job({"catalogue": "dwarfs.csv", "stars": ["stars.csv"], "system": "dwarf"})
    assert list(of_job.fits) == list(of_flags.fits) == ["Mock I", "Mock II", "Mock III"]
    for name, dataset in of_job.datasets.items():
        ours, theirs = dataset.observations, of_flags.datasets[name].observations
        assert ours.size == theirs.size
        np.testing.assert_array_equal(ours.stars.radius, theirs.stars.radius)


@pytest.mark.parametrize("is_link", [False, True])
def test_nothing_is_written_if_any_name_is_taken(example, tmp_path, is_link):
    mine = tmp_path / "truth.csv"
    if is_link:
        mine.symlink_to("absent")
    else:
        mine.write_text("mine")
    done = example("cluster")
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [mine])
    assert "truth.csv" in done.stderr
    assert is_link or mine.read_text() == "mine"


def test_a_file_in_place_of_the_folder_is_refused(example, tmp_path):
    (tmp_path / "file").touch()
    done = example("cluster", "file/below")
    assert (done.exit_code, "Cannot write file/below" in done.stderr) == (2, True)


def test_an_example_is_the_same_every_time():
    assert examples.example_files("dwarf") == files_of("dwarf")


def test_the_clusters_light_and_motions_give_its_true_mass_and_mass_to_light_ratio():
    light, true = table("cluster", "brightness.csv"), truth("cluster")
    radius = np.r_[0, (light["R [arcsec]"] * u.arcsec).to_value(u.rad) * 5000]
    surface = 10 ** (0.4 * (26.40 + 0.1 - light["mu [mag/arcsec2]"]))
    luminosity = np.trapezoid(2 * np.pi * radius * np.r_[0, surface], radius)
    assert luminosity == pytest.approx(true["total_mass"] / true["mass_to_light"], rel=0.05)
    # Wolf et al. (2010)
    bins = table("cluster", "dispersion.csv")
    weight = bins["R [arcsec]"] ** 2 * np.interp(bins["R [arcsec]"], light["R [arcsec]"], surface)
    variance = np.average(bins["sigma [km/s]"] ** 2, weights=weight) * (u.km / u.s) ** 2
    mass = (3 * variance * true["half_light_radius"] * u.pc / G).to_value(u.Msun)
    assert mass == pytest.approx(true["mass_within_half_light"], rel=0.25)


def test_the_dwarfs_truth_is_that_of_its_halo_and_its_stars():
    def density(radius):
        return 0.35 / (1 + radius / 700) ** 3

    def ring(angle):
        across = 80e3 * np.sin(angle)
        return 4 * np.pi * np.sin(angle) * quad(lambda z: density(np.hypot(across, z)) ** 2, 0, 1e4)[0]

    true = truth("dwarf")
    mass = quad(lambda radius: 4 * np.pi * radius**2 * density(radius), 0, true["half_light_radius"])[0]
    factor = quad(ring, 0, np.radians(0.5))[0] * u.Msun**2 / u.pc**5 * c**4
    assert true["mass_within_half_light"] == pytest.approx(mass, rel=1e-3)
    assert true["log10_j_0.5deg"] == pytest.approx(np.log10(factor.to_value("GeV2/cm5")), abs=0.01)

    stars = table("dwarf", "stars.csv")
    members = stars[stars["P_mem"] > 0.5]
    places = SkyCoord(members["RA [deg]"], members["Dec [deg]"], unit="deg")
    radius = 80e3 * places.separation(SkyCoord(40, -35, unit="deg")).rad
    # These allow three times the sampling errors of 500 stars.
    assert np.std(members["v_hel [km/s]"]) == pytest.approx(true["sigma_los"], rel=0.1)
    assert np.median(radius) == pytest.approx(0.76 * true["half_light_radius"], rel=0.15)
    assert 0.15 < 1 - len(members) / len(stars) < 0.25
