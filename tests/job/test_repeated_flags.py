"""Several tables of one kind, by every way in: flags, a job file, Python and a catalogue."""

import json
import tomllib
from pathlib import Path

import pytest
from astropy import units
from astropy.table import Table
from click.testing import CliRunner

from mpijeans import InputError, read_data
from mpijeans.cli import main
from mpijeans.job.file import JobFile
from mpijeans.job.flags import fold_data_flags
from mpijeans.stages.run import plan_job

HEADER = "name,R [pc],sigma [km/s],error [km/s]\n"
OPTIONS = {"system": "cluster", "half_light_radius": "5pc"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(HEADER + "A,1,6,0.5\nA,3,5,0.4\nA,6,4,0.4\n")
    Path("b.csv").write_text(HEADER + "".join(f"{name},{R},5,0.5\n" for name in "AB" for R in (2, 4, 8, 9)))


def inspect(line):
    return CliRunner().invoke(main, ["inspect", "--half-light-radius", "5pc", "--json", *line.split()])


def test_a_repeated_table_flag_gives_every_file():
    found = inspect("--dispersion a.csv --dispersion b.csv --select dispersion2:name=B --systemic-velocity -185km/s")
    assert json.loads(found.stdout)["system"]["points"] == 3 + 4


def test_any_other_repeated_flag_is_warned_of():
    found = inspect("--dispersion a.csv --distance 5kpc --distance 6kpc")
    assert "--distance takes one value, so only the last, 6kpc, is used" in found.stderr
    assert not inspect("--dispersion a.csv --distance 5kpc --select R>=0 --select name=A").stderr


def test_with_one_table_the_last_flag_wins():
    folded = fold_data_flags({"stars": {"file": "a", "units": {"v": "cm/s"}}, "units": ["stars:v=m/s", "v=km/s"]})
    assert folded["stars"][0]["units"] == {"v": "km/s"}


def test_the_flag_for_fewer_tables_wins():
    tables = ["a", "b", {"file": "c", "units": {"v": "cm/s"}}]
    folded = fold_data_flags({"stars": tables, "units": ["stars2:v=m/s", "v=km/s"], "keep_gradient": True})
    assert [table["units"]["v"] for table in folded["stars"]] == ["km/s", "m/s", "cm/s"]
    assert all(table["keep_gradient"] for table in folded["stars"])
    with pytest.warns(UserWarning, match="--column: v is given as both HRV and RV"):
        fold_data_flags({"stars": tables, "columns": ["v=HRV", "v=RV"]})
    with pytest.raises(InputError, match="a table that is not given"):
        fold_data_flags({"stars": tables, "columns": ["stars4:v=HRV"]})


def test_the_job_that_fit_writes_reads_the_same_tables():
    plan = plan_job(OPTIONS | {"dispersion": ("a.csv", "b.csv"), "select": ["name=A"]})
    Path("job.toml").write_text(plan.file.text)
    assert [each["used"] for each in plan_job(Path("job.toml")).datasets["system"].inputs] == [3, 4]
    one = plan_job(OPTIONS | {"dispersion": ("a.csv",)})
    assert tomllib.loads(one.file.text)["data"]["system"]["dispersion"] == {"file": str(Path("a.csv").absolute())}
    assert one.job.data["system"].dispersion.file.endswith("a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[data.x.stars]]\nfile = "a"\n[[data.x.stars]]\nfile = "b"\nbinz = 3', "line 5, data.x.stars.2.binz: .*bins"),
        ('[data.x]\ndispersion = ["a", 3]', "line 2, data.x.dispersion.2: must be a table"),
        ("[data.x]\ndispersion = []", "line 2, data.x.dispersion: must give one table or more"),
    ],
)
def test_a_fault_names_its_table_and_line(text, message):
    with pytest.raises(InputError, match=message):
        JobFile(text, Path("job.toml")).parse()


def test_python_takes_a_list_of_paths_dicts_and_astropy_tables():
    table = Table({"R": [7.0] * units.pc, "sigma": [3.0] * units.km / units.s, "error": [0.3] * units.km / units.s})
    tables = [Path("a.csv"), {"file": "b.csv", "select": {"name": "B"}}, table]
    data = read_data(dispersion=tables, half_light_radius=5 * units.pc, systemic_velocity=-185 * units.km / units.s)
    assert data.observations.kinematics.instrument.tolist() == [0, 1, 0, 1, 0, 2, 1, 1]


def test_a_catalogue_shares_repeated_flags_and_lists_files_in_a_cell():
    Path("systems.csv").write_text("name,dispersion,systemic_velocity [m/s]\nA,,\nB,,-2000\nC,a.csv; b.csv,\n")
    plan = plan_job(OPTIONS | {"catalogue": "systems.csv", "dispersion": ("a.csv", "b.csv")})
    used = {name: [each["used"] for each in dataset.inputs] for name, dataset in plan.datasets.items()}
    assert used == {"A": [3, 4], "B": [4], "C": [3, 8]}
    assert "goes without this table" in plan.datasets["B"].warnings[0]
    # Its cures must still point at the second flag.
    assert plan.datasets["B"].inspection["columns"][0]["table"] == "dispersion2"
    assert plan.job.data["B"].systemic_velocity == "-2000 m/s"
