"""The job-file tables that name the data, and the lengths in them."""

import subprocess
import sys
import tomllib

import pytest
import tomli_w
from pydantic import ValidationError

from mpijeans.data.sources import DataSource
from mpijeans.data.units import parse_length
from mpijeans.errors import InputError


def test_a_source_survives_toml():
    stars = {"file": "s", "columns": {"x": 1, "y": "Y", "vx": False}, "select": {"1": 104, "k": ["a", 1.5]}}
    source = DataSource.model_validate({"distance": "1kpc", "brightness": "b.csv", "stars": stars})
    text = tomli_w.dumps(source.model_dump(mode="json", exclude_none=True))
    assert DataSource.model_validate(tomllib.loads(text)) == source


@pytest.mark.parametrize(
    "keys",
    [
        {"distnace": "1kpc"},
        {"extinction": float("nan")},
        {"stars": {"file": "s", "columns": {"x": 0}}},
        {"stars": {"file": "s", "columns": {"x": True}}},
        {"dispersion": {"file": "s", "bins": 3}},
    ],
)
def test_bad_keys(keys):
    with pytest.raises(ValidationError):
        DataSource.model_validate(keys)


@pytest.mark.parametrize(("text", "pc"), [("5.3kpc", 5300), (" 1e2 PC", 100), ("1'", 0.2908882), (".8 Mpc", 8e5)])
def test_lengths(text, pc):
    assert parse_length(text, 1000, what="length") == pytest.approx(pc)


@pytest.mark.parametrize("text", ["5.3", "5,3kpc", "kpc", "-1pc", "1e999pc", "3 km/s", "0.8mpc", "1arcmin"])
def test_bad_lengths(text):
    with pytest.raises(InputError, match=r"^length: "):
        parse_length(text, what="length")


def test_light_modules_leave_astropy_unloaded():
    code = "import sys; from mpijeans.data import profiles, sources, units; print('astropy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_trend_that_fits_use_loads_no_reader():
    code = "import sys, mpijeans.data.reduction.moments; print('astropy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
