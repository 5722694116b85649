"""The command `inspect`, its flags, and the tables and figure that reports share with it."""

import json
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from mpijeans.cli import main
from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource
from mpijeans.engine import read_record, write_record
from mpijeans.report.figures.inspection import inspection_figure
from mpijeans.report.pages import TEMPLATES
from mpijeans.report.tables.system import inspection_tables

CASES = Path(__file__).parents[1] / "data" / "cases"
PLACE = ["--centre", "41.25 -62.5", "--distance", "40kpc"]


def inspect(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("quality-cut", "--select 'ruwe<=1.4' --select 'stars:ruwe>=0'"),
        ("two-galaxies", "--select 'ID=Alpha*'"),
        (
            "row-count-line",
            "--column radius=1 --column v=2 --column error=3 --unit radius=arcmin --unit v=km/s --unit error=km/s",
        ),
    ],
)
def test_flags_say_what_a_job_file_says(case, flags):
    stars = next((CASES / case).glob("stars.*"))
    by_flags = inspect("--stars", stars, *PLACE, *shlex.split(flags), "--json")
    assert json.loads(by_flags.stdout) == json.loads(inspect(CASES / case / "job.toml", "--json").stdout)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_file_may_come_from_a_windows_editor(tmp_path, encoding):
    job = shutil.copytree(CASES / "quality-cut", tmp_path / "case") / "job.toml"
    expected = json.loads(inspect(job, "--json").stdout)
    job.write_text(job.read_text(), encoding)
    assert json.loads(inspect(job, "--json").stdout) == expected


def test_the_printed_cure_works_as_a_flag_and_as_a_line(tmp_path):
    text = (CASES / "flag-as-text" / "stars.csv").read_text().replace(",Y", ",Bob's").replace(",N", ",MW")
    (tmp_path / "stars.csv").write_text(text)
    flags = ["--stars", tmp_path / "stars.csv", *PLACE, "--json"]
    refusal = inspect(*flags)
    assert refusal.exit_code == 2
    line, flag = refusal.stderr.split("as in ")[1].split("). ")[0].split(" (or ")
    job = f'[data.a]\ncentre = "41.25 -62.5"\ndistance = "40kpc"\n[data.a.stars]\nfile = "stars.csv"\n{line}\n'
    (tmp_path / "job.toml").write_text(job + "[fit.unfinished]\nnonsense = 1\n")
    assert json.loads(inspect(*flags, *shlex.split(flag)).stdout)["system"]["members"] == 40
    assert json.loads(inspect(tmp_path / "job.toml", "--json").stdout)["a"]["members"] == 40


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "either a job file or"),
        ("absent.toml", "Cannot read the job file"),
        ("--stars s --select Mm", "cannot read 'Mm'"),
        ("--stars s --select 'a<=b'", "cannot read"),
        ("--stars s --select a=1 --select a=2", "given twice"),
        ("--stars s --column dispersion:radius=1", "Add --dispersion"),
        ("--stars s --column v=0", "counted from 1"),
        ("--dispersion s --keep-gradient", "such as --stars"),
        ("--stars s --plot s.gif", "ends in .png or .pdf"),
    ],
)
def test_bad_flags(flags, message):
    result = inspect(*shlex.split(flags))
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_account_and_its_quick_mass_need_no_heavy_module():
    code = (
        "import sys; from mpijeans.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "print({'numba', 'matplotlib', 'mpi4py'} & set(sys.modules))"
    )
    job = CASES / "foreground-flagged" / "job.toml"
    text = " ".join(subprocess.check_output([sys.executable, "-c", code, "inspect", job], text=True).split())
    assert text.endswith("set()")
    assert "stars RV v km/s" in text and "80: zero membership" in text
    # Wolf et al. (2010) give 930 sigma^2 R, and 6 arcmin at 40 kpc is 69.8 pc.
    assert float(text.split("[Msun] ")[1].split()[0]) == pytest.approx(930 * 4.15**2 * 69.8, rel=0.03)


def test_the_half_light_radius_of_a_brightness_table(tmp_path):
    radius = np.geomspace(0.1, 1000, 60)
    light = (1 + (radius / 10) ** 2) ** -2
    columns = np.column_stack([radius, light, light / 10])
    header = "R [pc],I [Lsun/pc2],error [Lsun/pc2]"
    np.savetxt(tmp_path / "light.csv", columns, delimiter=",", header=header, comments="")
    (tmp_path / "sigma.csv").write_text("R [pc],sigma [km/s],error [km/s]\n1,6,0.5\n2,5,0.5\n3,4.5,0.5\n4,3,0.5\n")
    source = DataSource(brightness={"file": "light.csv"}, dispersion={"file": "sigma.csv"}, distance="10kpc")
    assert load_data(source, tmp_path).inspection["half_light_radius"] == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("case", ["row-count-line", "signed-lower-error"])
def test_plot(case, tmp_path):
    assert inspect(CASES / case / "job.toml", "--plot", tmp_path / "look.png").exit_code == 0
    assert (tmp_path / "look.png").read_bytes().startswith(b"\x89PNG")


def test_a_stored_record_gives_the_tables_and_the_figure(tmp_path):
    case = CASES / "repeat-epochs"
    loaded = load_data(DataSource(**tomllib.loads((case / "job.toml").read_text())["data"]["system"]), case)
    write_record(tmp_path / "data.h5", {"inputs": loaded.inputs, "inspection": loaded.inspection})
    record, name = read_record(tmp_path / "data.h5"), r"<b>$\bad$"
    as_html = TEMPLATES.get_template("parts.html").module.table
    page = "".join(map(as_html, inspection_tables(name, record)))
    assert "4 binary or variable" in page and "<b>" not in page
    figure = inspection_figure(name, record)
    figure.draw_without_rendering()
    assert [len(points.get_offsets()) for points in figure.axes[0].collections] == [46, 4]
    assert (inspection_tables(name, {"inputs": []}), inspection_figure(name, {"inspection": {}})) == ([], None)


def test_the_outline_is_printed_and_drawn(tmp_path):
    case = CASES / "repeat-epochs"
    text = inspect("--stars", case / "stars.csv", *PLACE, "--ellipticity", 0.5, "--position-angle", "60deg").stdout
    assert "Ellipticity 0.50 +- 0.05 1 - b/a, as given Position angle [deg] 60" in " ".join(text.split())
    keys = tomllib.loads((case / "job.toml").read_text())["data"]["system"]
    look = load_data(DataSource(**keys, ellipticity=0.5, position_angle="60deg"), case).inspection
    east, north = inspection_figure("a", {"inspection": look}).axes[0].lines[0].get_data()
    radius = np.hypot(east, north)
    assert (radius.min() / radius.max(), east[radius.argmax()] / north[radius.argmax()]) == pytest.approx(
        (0.5, np.sqrt(3)), rel=0.01
    )


def test_four_stars_are_too_few_to_count_but_can_still_be_inspected(tmp_path):
    (tmp_path / "stars.csv").write_text("R [pc],v [km/s],error [km/s]\n10,1,1\n20,-2,1\n30,3,1\n40,0,1\n")
    run = inspect("--stars", tmp_path / "stars.csv")
    assert (run.exit_code, "these data give none" in run.stdout) == (0, True)
