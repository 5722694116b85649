"""Invented systems, each observed once cleanly and once with a flaw that real data have. The two fits must agree."""

import json
import tomllib
from pathlib import Path

import pytest
from needs import slow

import mpijeans

MASS = "mass_within_half_light"
COSTLY = ("understated-errors", "receding-motions", "rotating-cluster", "membership-from-velocity", "stars-dominate")
TWINS = sorted(path.parent.name for path in Path(__file__).parent.glob("*/job.toml"))


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] if name in COSTLY else []) for name in TWINS])
def test_a_flaw_does_not_change_the_answer(name, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / name)
    job, expected = tomllib.loads(Path("job.toml").read_text()), json.loads(Path("expected.json").read_text())
    fits = {}
    for twin, keys in job["fit"].items():
        options = job["data"][keys.pop("data")] | keys | {"chains": 2, "ess": 200}
        (fits[twin],) = mpijeans.fit(**options, out=tmp_path / twin, serial=True).fits.values()
    limited = {twin: MASS in fit["upper_limits"] for twin, fit in fits.items()}
    assert limited == expected.get("upper_limit", {"clean": False, "rough": False})
    if "within" in expected:
        clean, rough = (fits[twin]["posterior"][expected.get("quantity", MASS)]["p50"] for twin in ("clean", "rough"))
        assert rough == pytest.approx(clean, rel=expected["within"])
    rests_on_errors = [twin for twin, fit in fits.items() if "rests on the scale" in "".join(fit["warnings"])]
    assert rests_on_errors == (["rough"] if name in ("understated-errors", "unresolved") else [])
    if name == "understated-errors":
        assert fits["rough"]["posterior"]["motion_error_scale"]["p50"] == pytest.approx(1.2, abs=0.06)
