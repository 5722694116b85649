"""What a table lacks: small gaps are bridged aloud, and the rest are all listed at once."""

import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from mpijeans.cli import main
from mpijeans.errors import InputError

N = 20
_rng = np.random.default_rng(4)
RA, DEC, V = _rng.normal(0, 0.02, N) % 360, _rng.normal(-30, 0.02, N), _rng.normal(80, 4, N)
STARS = {"R [pc]": np.arange(1.0, N + 1), "v [km/s]": V, "error [km/s]": 1}
LIGHT = {"R [pc]": [1, 2, 4, 8, 16, 32], "mu [mag/arcsec2]": [18, 18.2, 19, 20, 22, 25]}


def said(loaded):
    return " ".join(loaded.warnings + loaded.inspection["notes"])


@pytest.mark.parametrize(
    ("yes", "no", "unknown"), [(1, 0, -999), ("1.0", "0.0", "-1"), ("Y", "N", 99), (1, 0, "unseen")]
)
def test_a_placeholder_among_the_flags_of_variables_keeps_its_star(load, as_csv, yes, no, unknown):
    flags = [yes] * 9 + [no] * 2 + [unknown] * 9
    loaded = load(stars={"content": as_csv(STARS | {"flag_var": flags}), "placeholders": ["unseen"]})
    assert loaded.observations.stars.radius.tolist() == list(range(10, N + 1))
    assert f'{unknown} is read as "not known", in 9 of the rows' in said(loaded)


@pytest.mark.parametrize(("yes", "no", "unknown"), [(1, 0, -999), (1, 0, 99), ("Y", "N", -1), ("M", "NM", -99)])
def test_a_placeholder_among_the_flags_of_members_is_no_member(load, as_csv, yes, no, unknown):
    loaded = load(stars=as_csv(STARS | {"member": [yes] * 14 + [no, unknown] * 3}))
    assert loaded.observations.stars.radius.tolist() == list(range(1, 15))
    assert f'{unknown} is read as "not' in said(loaded)


def test_a_few_errors_of_zero_lose_only_their_rows(load, as_csv):
    loaded = load(
        stars=as_csv(STARS | {"error [km/s]": [0, 0, *[1] * (N - 2)]}),
        brightness=as_csv(LIGHT | {"error [mag]": [0, *[0.1] * 5]}),
        dispersion=as_csv({"R [pc]": [1, 2, 3, 4, 5], "sigma [km/s]": 4, "error [km/s]": [1, 1, 1, 1, 0]}),
    )
    assert [each["rows"] - each["used"] for each in loaded.inputs] == [1, 1, 2]
    assert said(loaded).count("an error of zero") == 3


def test_brightness_with_no_errors_is_read_as_with_equal_weights(load, as_csv, assert_same):
    bare = load(brightness=as_csv(LIGHT))
    assert_same(bare.observations.tracer, load(brightness=as_csv(LIGHT | {"weight": 1})).observations.tracer)
    assert "there are no errors" in said(bare) and bare.warnings == []
    assert '"rms": this is not taken as the error' in load(brightness=as_csv(LIGHT | {"rms": 0.1})).warnings[0]
    counts = load(brightness=as_csv({"R [pc]": LIGHT["R [pc]"], "density [1/pc2]": [9, 8, 5, 2, 1, -0.1]}))
    assert counts.inputs[0]["dropped"] == {"not positive, with no error": 1}


def test_a_name_shows_logarithms_unless_they_are_natural(load, as_csv):
    light = {"mu [mag/arcsec2]": LIGHT["mu [mag/arcsec2]"], "weight": 1}
    loaded = load(brightness=as_csv({"log_R_pc": np.log10(LIGHT["R [pc]"])} | light))
    np.testing.assert_allclose(loaded.observations.tracer.radius, LIGHT["R [pc]"])
    assert "logarithms to base 10" in loaded.warnings[0]
    with pytest.raises(InputError, match="suggests logarithms"):
        load(brightness={"content": as_csv({"lnR [pc]": range(6)} | light), "columns": {"radius": "lnR"}})


@pytest.mark.parametrize(("listed", "serves"), [("brightness.csv", True), ("other.dat", False)])
def test_a_readme_names_the_columns_of_its_own_table(load, tmp_path, listed, serves):
    (tmp_path / "ReadMe").write_text(
        f"Byte-by-byte Description of file: {listed}\n   Bytes Format Units Label Explanations\n"
        "   1-  3  F3.1 [pc]        logr  Radius\n   5-  6  I2   mag/arcsec2 muV   Brightness\n"
    )
    rows = "0.0 18\n1.0 19\n2.0 22\n3.0 26\n"
    if serves:
        assert load(brightness=rows).observations.tracer.radius.tolist() == [1, 10, 100, 1000]
    else:
        with pytest.raises(InputError, match="No header"):
            load(brightness=rows)


@pytest.mark.parametrize("tables", [["a.csv"], ["a.csv", "b.csv"]])
def test_one_message_lists_all_that_is_missing_and_its_flags_work(tmp_path, monkeypatch, as_csv, tables):
    monkeypatch.chdir(tmp_path)
    motions = {"pmra": V / 40, "pmdec": V[::-1] / 40, "pmra_err": 0.01, "pmdec_err": 0.01}
    (tmp_path / "a.csv").write_text(as_csv({"ra": RA, "dec": DEC} | motions))
    (tmp_path / "b.csv").write_text(as_csv({"ra": RA, "dec": DEC, "RV": V, "e_RV": 1}))
    (tmp_path / "light.csv").write_text(as_csv({"R": LIGHT["R [pc]"], "mu": LIGHT["mu [mag/arcsec2]"], "err": 0.1}))
    command = [
        "inspect",
        "--json",
        "--brightness",
        "light.csv",
        *(word for name in tables for word in ("--stars", name)),
    ]
    message = CliRunner().invoke(main, command, catch_exceptions=False).stderr
    assert f"In all, {7 + 2 * len(tables)} things are missing" in message
    flags = shlex.split(message.splitlines()[-1])
    ra, dec = map(float, flags[flags.index("--centre") + 1].split())
    assert np.hypot((ra + 180) % 360 - 180, dec + 30) < 0.02
    result = CliRunner().invoke(main, command + flags, catch_exceptions=False)
    assert json.loads(result.stdout)["system"]["stars"] == N * len(tables)


def test_missing_columns_are_listed_with_the_rest(load):
    with pytest.raises(InputError, match=r"(?s)3 things.*columns = \{sigma = \.\.\., error = \.\.\.\}.*--distance"):
        load(dispersion="R [pc],a [km/s],b [km/s]\n1,2,3\n", distance=None)
