"""What a run writes when a user's component cannot be part of a task's key."""

import json
from dataclasses import dataclass, field

import pytest

import mpijeans
from mpijeans.components import Component

JOB = """
[mock.m]
system = "cluster"
parameters = {half_light_radius = 3, dispersion = 6}

[fit.f]
data = "m"
system = "cluster"
components = "odd"
"""


@dataclass(frozen=True)
class Odd(Component):
    state: object = field(default_factory=object)


def test_a_component_that_cannot_be_hashed_fails_its_fit_and_not_the_whole_run(tmp_path, monkeypatch):
    monkeypatch.setitem(Component.registry, "odd", Odd())
    (tmp_path / "job.toml").write_text(JOB)
    with pytest.raises(mpijeans.EngineError, match="cannot hold a value of type object"):
        mpijeans.run(tmp_path / "job.toml", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["unfinished"] == ["fit f"]
