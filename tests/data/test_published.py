"""Published tables, read unedited."""

import csv
import re
import tomllib

import numpy as np
import pytest
from needs import ROOT, public_data

from mpijeans.data.layouts import opening
from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource
from mpijeans.errors import InputError


def documented(role, name):
    """The manual's example for a published file."""
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "tables.md").read_text(), re.DOTALL)
    (system,) = tomllib.loads(next(block for block in blocks if name in block))["data"].values()
    return system[role] | {"file": str(public_data(f"as-published/{name}"))}


def tidy(name):
    return {"file": str(public_data(name))}


def test_trager(load, assert_same):
    table = documented("brightness", "trager1995-excerpt.dat")
    raw = load(brightness=table)
    by_readme = load(brightness={"file": table["file"], "select": {"name": "ngc6809"}})
    assert_same(by_readme.observations.tracer, raw.observations.tracer)
    clean = load(brightness=tidy("clusters/m55-brightness.csv"))
    assert_same(raw.observations.tracer, clean.observations.tracer, rtol=1e-5)
    assert raw.inputs[0]["dropped"] == {"not selected": 206, "zero weight": 10}


def test_baumgardt_with_the_name_as_one_column_or_two(load, assert_same):
    table = documented("dispersion", "baumgardt-excerpt.dat")
    clean = load(dispersion=tidy("clusters/47tuc-dispersion.csv")).observations.kinematics
    assert_same(load(dispersion=table).observations.kinematics, clean)
    table["columns"] = {role: number + 1 for role, number in table["columns"].items()}
    table["select"] = {"2": 104, "7": ["RV", "K18"]}
    assert_same(load(dispersion=table).observations.kinematics, clean)


def test_a_forgotten_selection_is_noticed(load):
    table = documented("dispersion", "baumgardt-excerpt.dat") | {"select": None}
    with pytest.raises(InputError, match="same radius"):
        load(dispersion=table)
    table["columns"] = {role: number + 1 for role, number in table["columns"].items()}
    assert "column 2 holds 2 names" in load(dispersion=table).warnings[0]


def test_two_surveys_of_m55_have_one_shape(load):
    gaia = load(brightness=documented("brightness", "deboer2019-m55.txt")).observations.tracer
    hubble = load(brightness=documented("brightness", "miocchi2013-m55.dat")).observations.tracer
    assert (len(gaia.radius), gaia.noise, len(hubble.radius), hubble.noise) == (100, "linear", 17, "log")
    assert gaia.quantity == hubble.quantity == "counts"
    ratio = np.interp(hubble.radius, gaia.radius, gaia.value)[2:12] / hubble.value[2:12]
    assert np.abs(np.log2(ratio / np.median(ratio))).max() < 1
    assert 1 / 3 < np.median(ratio) < 3  # the surveys differ in depth


def test_sculptor(load):
    loaded = load(
        distance="86kpc", stars=tidy("dwarfs/sculptor-stars.csv"), positions=tidy("dwarfs/sculptor-positions.csv")
    )
    tracer, points = loaded.observations.tracer, loaded.observations.kinematics
    assert np.average(points.variance, weights=points.error**-2) ** 0.5 == pytest.approx(9.0, abs=0.2)
    counts = tracer.value / tracer.error
    half_light = np.interp(counts.sum() / 2, np.cumsum(counts) - counts / 2, tracer.radius)
    assert half_light == pytest.approx(242, rel=0.02)
    assert loaded.warnings == []


@pytest.mark.parametrize(
    ("galaxy", "file", "select"),
    [
        ("Hydrus I", "koposov2018-table2.csv", None),
        ("Carina II", "li2018-table4.csv", {"Mm": 2}),
        ("Antlia II", "ji2021-table4.csv", None),
        ("Sculptor", "walker2009-stars.csv", {"Target": {"prefix": "Scl"}}),
        ("Carina", "walker2009-stars.csv", {"Target": {"prefix": "Car"}}),
        ("Grus I", "chiti2022-apjac96edt2_ascii.txt", None),
        ("Centaurus I", "heiger2024-apjad0cf7t4_mrt.txt", None),
        ("Reticulum II", "koposov2015-apj519209t2_ascii.txt", {"Object": {"prefix": "Reti"}}),
        ("Horologium I", "koposov2015-apj519209t2_ascii.txt", {"section": "Horologium 1"}),
    ],
)
def test_dwarfs_have_their_published_dispersions(galaxy, file, select):
    with public_data("dwarfs/reference.csv").open() as stream:
        known = {
            key.split()[0]: value
            for row in csv.DictReader(stream)
            if row["name"] == galaxy
            for key, value in row.items()
        }
    keys = {"centre": f"{known['ra']} {known['dec']}", "distance": f"{known['distance']}kpc"}
    keys |= {"stars": tidy(f"as-published/{file}") | {"select": select}}
    look = load_data(DataSource.model_validate(keys), ROOT, for_fit=False).inspection
    assert -2 * float(known["sigma_down"]) < look["sigma"] - float(known["sigma"]) < 2 * float(known["sigma_up"])
    assert look["systemic"] == pytest.approx(float(known["systemic"]), abs=1.5)
    assert (look["gradient"] is not None) == len(look["headline_warnings"]) == (galaxy == "Antlia II")


@pytest.mark.parametrize(
    ("file", "select", "centre", "distance", "sigma", "error"),
    [
        ("bruce2023-apjacc943t3_mrt.txt", None, "338.4813 -9.3274", "108kpc", 4.7, 1.2),
        # The cluster's published profile has this value at the stars' median radius, 360 arcsec.
        ("baumgardt-stars-excerpt.txt", {"Cluster": "NGC 104"}, "6.0238 -72.0813", "4.43kpc", 7.53, 0.45),
    ],
)
def test_other_systems_have_their_published_dispersions(load, file, select, centre, distance, sigma, error):
    loaded = load(stars=tidy(f"as-published/{file}") | {"select": select}, centre=centre, distance=distance)
    assert loaded.inspection["sigma"] == pytest.approx(sigma, abs=error)


def test_the_keck_archive_reads_with_no_warning_but_of_its_variables(load):
    leo_2 = {"RA": {"min": 168, "max": 169}, "DEC": {"min": 21.5, "max": 22.5}}
    loaded = load(stars=tidy("dwarfs/keck-stars.csv") | {"select": leo_2}, centre="168.3627 22.1529", distance="233kpc")
    assert loaded.inspection["sigma"] == pytest.approx(7.53, abs=0.4)
    (warning,) = loaded.warnings
    assert "variables are left out" in warning


def test_bootes_3_has_its_dispersion_and_lacks_the_gradient_of_its_perspective(load):
    loaded = load(stars=tidy("as-published/s5-bootes3.csv"), centre="209.557 26.553", distance="48.5kpc")
    assert loaded.inspection["sigma"] == pytest.approx(1.7, abs=0.2)
    (warning,) = loaded.inspection["headline_warnings"]
    assert "rivals the dispersion" in warning


def test_the_mixture_finds_the_members_that_the_authors_found(load):
    stars = tidy("as-published/koposov2018-table2.csv")
    keys = {"centre": "37.389 -79.3089", "distance": "27.54kpc", "brightness": None, "half_light_radius": "6.6arcmin"}
    given, fitted = (load(stars=stars | {"columns": one}, **keys).inspection for one in (None, {"membership": False}))
    assert fitted["membership_source"] == "fitted"
    assert 2.7 - 2 * 0.43 < fitted["sigma"] < 2.7 + 2 * 0.51  # two published errors
    assert fitted["members"] == pytest.approx(given["members"], rel=0.2)


@pytest.mark.parametrize("file", ["mock-dwarfs/mock17-stars.csv", "gaia-challenge/core-1000-1.csv"])
def test_heavy_tails_are_left_alone_and_a_foreground_is_not(load, as_csv, file):
    for columns in (None, {"vx": False}):
        clean = load(stars=tidy(file) | {"columns": columns})
        look = clean.inspection
        assert (look["membership_source"], look["gradient"], look["headline_warnings"]) == ("none", None, [])
    sample, rng = clean.observations.stars, np.random.default_rng(0)
    radius = np.append(sample.radius, np.quantile(sample.radius, 0.95) * np.sqrt(rng.random(300)))
    velocity = np.append(sample.velocity[0], rng.normal(0, 50, 300))
    mixed = load(stars=as_csv({"R [pc]": radius, "v [km/s]": velocity, "error [km/s]": 2})).inspection
    assert (mixed["membership_source"], mixed["members"]) == ("fitted", pytest.approx(1000, rel=0.1))


def test_a_table_of_many_clusters_is_parsed_once(load, monkeypatch):
    parsed, read_text = [], opening.read_text
    monkeypatch.setattr(opening, "read_text", lambda *given: parsed.append(given[1].label) or read_text(*given))
    table = tidy("milky-way/proper-motion.csv")
    looks = [load(proper_motion=table | {"select": {"name": name}}).inspection for name in ("NGC 104", "NGC 362")]
    assert looks[0]["points"] == 39 != looks[1]["points"]
    assert parsed.count(table["file"]) == 1
