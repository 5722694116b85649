"""The keys that only one closure takes."""

import pytest
from needs import ROOT

import mpijeans
from mpijeans.job.file import JobFile
from mpijeans.stages.plan import Plan

JOB = """
[data.d]
distance = "5kpc"
brightness = "brightness.csv"
dispersion = "dispersion.csv"

[fit.f]
data = "d"
"""


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("point_mass = true", "point_mass: needs `system`"),
        ('tracer = "zhao"', "zhao needs `system`"),
        ('system = "cluster"\npenalty = "none"', "penalty: belongs to the paper's models"),
        ('system = "cluster"\ntracer = "king"', "one of spline, zhao, plummer"),
        ('system = "cluster"\nhalo = "nfw"', "a cluster has none"),
        ('system = "dwarf"\nbinaries = true', "needs a table of stars"),
        ('system = "dwarf"\nhalo_edge = "6kpc"', "before it reaches us"),
        ('system = "dwarf"\nhalo_edge = "2pc"', "the kinematics reach"),
        ('system = "dwarf"\ncomponents = ["gas"]', "no component named 'gas'"),
        ('system = "dwarf"\npriors = {inner_slop = 1}', "Did you mean inner_slope?"),
        ('system = "cluster"\nhyperprior = {alpha = 1, beta = 1}', "it names a training"),
    ],
)
def test_a_key_that_does_not_suit_the_model_is_named(keys, words):
    with pytest.raises(mpijeans.InputError, match=r"job\.toml, line") as error:
        Plan(JobFile(JOB + keys, ROOT / "tests/stored/format-1/job.toml"))
    assert words in str(error.value)
