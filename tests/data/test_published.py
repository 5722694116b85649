"""Published tables, read unedited."""

import re
import tomllib

import numpy as np
import pytest
from needs import ROOT, public_data

from mpijeans.errors import InputError


def documented(role, name):
    """The manual's example for a published file."""
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "tables.md").read_text(), re.DOTALL)
    (system,) = tomllib.loads(next(block for block in blocks if name in block))["data"].values()
    return system[role] | {"file": str(public_data(f"as-published/{name}"))}


def tidy(name):
    return {"file": str(public_data(name))}


def test_trager(load, assert_same):
    raw = load(brightness=documented("brightness", "trager1995-excerpt.dat"))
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
