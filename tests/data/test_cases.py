"""Small invented tables, each with one habit of published ones, and the values that they should give."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from mpijeans.cli import main

CASES = sorted(path for path in (Path(__file__).parent / "cases").iterdir() if path.is_dir())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case(case):
    result = CliRunner().invoke(main, ["inspect", str(case / "job.toml"), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    found, expected = json.loads(result.stdout)["system"], json.loads((case / "expected.json").read_text())
    assert list(found) == ["stars", "members", "systemic", "sigma", "points"]
    assert found["sigma"] == pytest.approx(expected.pop("sigma"), rel=expected.pop("within"))
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1)
