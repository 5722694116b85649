"""The arguments of `mpijeans.fit`, which may be astropy objects. Nothing here is fitted."""

import inspect
import re

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from astropy.utils.masked import Masked

import mpijeans
from mpijeans.cli import main
from mpijeans.job.options import PythonArguments
from mpijeans.stages.run import plan_job


def planned(out, **arguments):
    return plan_job(PythonArguments({"catalogue": None, "system": "dwarf"} | arguments, out).as_options())


def test_astropy_objects_say_what_files_and_text_say(tmp_path):
    random = np.random.default_rng(1)
    ra, dec, speed = random.normal([15, -33, 100], [0.1, 0.1, 9], (80, 3)).T
    blank, kind = np.arange(80) == 3, np.arange(80) % 8
    rows = zip(ra, dec, np.where(blank, np.nan, speed), kind, strict=True)
    header = "ra [deg],dec [deg],v [km/s],kind,error [km/s]\n"
    (tmp_path / "stars.csv").write_text(header + "".join(",".join(map(str, row)) + ",2\n" for row in rows))
    text = {"distance": "80kpc", "half_light_radius": "9arcmin", "centre": "15 -33", "luminosity": 2e6}
    from_file = planned(tmp_path, stars=tmp_path / "stars.csv", select="kind<=6", **text)
    table = QTable({"place": SkyCoord(ra, dec, unit="deg").galactic, "kind": kind})
    table["v"], table["error"] = Masked(speed * 1000 * units.m / units.s, blank), 2 * units.km / units.s
    objects = {"distance": 0.08 * units.Mpc, "half_light_radius": 0.15 * units.deg, "luminosity": 2e6 * units.Lsun}
    objects |= {"centre": SkyCoord(15, -33, unit="deg").galactic}
    in_memory = planned(tmp_path, stars={"file": table, "select": {"kind": {"max": np.int64(6)}}}, **objects)
    one, other = (plan.datasets["system"] for plan in (from_file, in_memory))
    assert one.inputs[0]["used"] == other.inputs[0]["used"] == 69
    np.testing.assert_allclose(one.observations.kinematics.variance, other.observations.kinematics.variance, 1e-6)
    assert other.observations.size.radius == pytest.approx(one.observations.size.radius)
    assert in_memory.job.fit["flexible"].luminosity == 2e6
    planned(tmp_path, stars=table.copy(), **objects)
    assert len(list((tmp_path / "tables").iterdir())) == 1


@pytest.mark.parametrize(
    ("key", "value"),
    [("stars", np.ones(3)), ("distance", [1, 2] * units.kpc), ("extinction", 1 * units.pc), ("distance", 5.3)],
)
def test_a_bad_argument_is_named(tmp_path, key, value):
    with pytest.raises(mpijeans.InputError, match=f"^{key}: "):
        mpijeans.fit(out=tmp_path / "out", **{"stars": Table({"v": [1]}), key: value})


def test_every_flag_is_a_documented_argument():
    flags = {each.name for each in main.commands["fit"].params} - {"time_limit", "dry_run"}
    assert flags <= set(inspect.signature(mpijeans.fit).parameters)
    for function in (mpijeans.fit, mpijeans.run):
        assert re.findall(r"^ *(\w+) : ", function.__doc__, re.MULTILINE) == list(
            inspect.signature(function).parameters
        )


@pytest.mark.parametrize("heading", ["name", "#name", "# name"])
@pytest.mark.parametrize("form", ["#{}", "# {}", " #{}", '#"{}", a', "%{}"])
def test_names_that_look_like_comments_are_kept(tmp_path, heading, form):
    number = np.arange(1, 81)
    table = QTable({heading: [form.format(each) if each % 2 else f"star {each}" for each in number]})
    table["R"] = 5 * number * units.pc
    table["v"] = ((7 * number) % 23 - 11) * units.km / units.s
    table["error"] = 2 * units.km / units.s
    dataset = planned(tmp_path, stars=table, half_light_radius="200pc").datasets["system"]
    assert dataset.inputs[0]["used"] == 80
    assert not [each for each in dataset.warnings if "comment" in each]
    (saved,) = (tmp_path / "tables").iterdir()
    assert list(Table.read(saved)[heading]) == [name.strip() for name in table[heading]]
