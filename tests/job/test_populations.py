"""The ways to ask for several populations. Nothing here is fitted."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from mpijeans import InputError
from mpijeans.cli import main
from mpijeans.closures.flexible.recipe import DEFAULT_HALO
from mpijeans.components.halos import HALOS
from mpijeans.halo_names import built_in_halos
from mpijeans.job.checks import CheckedJob
from mpijeans.job.file import JobFile
from mpijeans.job.options import standard_job
from mpijeans.stages.run import plan_job

DWARF = {"stars": "stars.csv", "half_light_radius": "200pc", "system": "dwarf", "populations": 2}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    columns = [np.linspace(20, 500, 25), rng.normal(0, 8, 25), np.ones(25), rng.normal(-2, 0.4, 25)]
    np.savetxt("stars.csv", np.transpose(columns), delimiter=",", header="R [pc],v [km/s],error [km/s],feh")
    Path("dispersion.csv").write_text("R [pc],sigma [km/s],error [km/s]\n50,8,1\n100,8,1\n200,7,1\n")


def check(file):
    return CheckedJob(file.parse(), file, lambda: None)


def test_a_fit_has_the_populations_and_its_training_has_one():
    job = check(standard_job(DWARF | {"train": True}))
    assert job.candidates["flexible"][0].recipe.populations == 2
    assert job.sweeps["smoothing"].sweep.recipe.populations == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"populations": 4}, "less than or equal to 3"),
        ({"system": "cluster"}, 'only system = "dwarf"'),
        ({"stars": None, "dispersion": "dispersion.csv"}, "needs a table of `stars`"),
        ({"select": ["R<=385"]}, "and there are 19"),
        ({"columns": ["metallicity=false"]}, "--column stars:metallicity="),
    ],
)
def test_data_that_cannot_show_populations_are_refused(change, words):
    with pytest.raises(InputError, match=f"^populations: .*{words}"):
        check(standard_job(DWARF | change))


def test_a_mock_is_refused():
    mock = '[mock.m]\nsystem = "dwarf"\nstars = 50\nparameters = {half_light_radius = 200, dispersion = 8}\n'
    file = JobFile(f'{mock}[fit.f]\ndata = "m"\nsystem = "dwarf"\npopulations = 2', Path("job.toml"))
    with pytest.raises(InputError, match=r"line 8, fit\.f\.populations: the stars of a \[mock\]"):
        check(file)


def test_a_catalogue_gives_each_system_its_own_number():
    rows = ["A,dwarf,2", "B,dwarf,", "C,cluster,1", "D,cluster,2"]
    Path("systems.csv").write_text("name,system,populations,stars\n" + "".join(f"{row},stars.csv\n" for row in rows))
    plan = plan_job({"catalogue": "systems.csv", "half_light_radius": "200pc"})
    assert [plan.job.fit[name].populations for name in "ABC"] == [2, 1, 1]
    assert list(plan.failed) == ["D"]
    assert 'line 5, column "populations": only system' in plan.failed["D"]


def test_the_help_names_our_halos_and_the_default():
    text = " ".join(CliRunner().invoke(main, ["fit", "--help"]).output.split())
    ours = [name for name in HALOS if name in built_in_halos()]
    assert f"none, {', '.join(ours)}. [default: {DEFAULT_HALO['dwarf']} for a dwarf" in text
