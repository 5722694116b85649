"""Invented systems, each observed once cleanly and once with a flaw that real data have. The two fits must agree."""

import json
import shutil
from pathlib import Path

import pytest
from needs import slow

import mpijeans

MASS = "mass_within_half_light"
QUICK = ("membership-is-a-p-value", "noisy-bins", "two-instruments", "uninformative-bin", "unresolved")
TWINS = sorted(path.parent.name for path in Path(__file__).parent.glob("*/job.toml"))


@pytest.mark.parametrize("name", [pytest.param(name, marks=[] if name in QUICK else [slow]) for name in TWINS])
def test_a_flaw_does_not_change_the_answer(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / name, tmp_path / name)
    expected, job = json.loads((folder / "expected.json").read_text()), folder / "job.toml"
    job.write_text(job.read_text().replace("\nsystem = ", "\nchains = 2\ness = 200\nsystem = "))
    fits = mpijeans.run(job, out=tmp_path / "out", serial=True).fits
    limited = {twin: MASS in fit["upper_limits"] for twin, fit in fits.items()}
    assert limited == expected.get("upper_limit", {"clean": False, "rough": False})
    if "within" in expected:
        clean, rough = (fits[twin]["posterior"][expected.get("quantity", MASS)]["p50"] for twin in ("clean", "rough"))
        assert rough == pytest.approx(clean, rel=expected["within"])
    rests_on_errors = [twin for twin, fit in fits.items() if "rests on the scale" in "".join(fit["warnings"])]
    assert rests_on_errors == (["rough"] if name in ("understated-errors", "unresolved") else [])
    if name == "understated-errors":
        assert fits["rough"]["posterior"]["motion_error_scale"]["p50"] == pytest.approx(1.2, abs=0.06)
