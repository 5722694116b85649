"""How a catalogue is read and planned. Nothing here is fitted."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from needs import public_data
from small_systems import CLUSTER, CLUSTER_FLAGS, SHARED, write_csv, write_names, write_shared_tables

from mpijeans import InputError
from mpijeans.cli import main
from mpijeans.stages.run import plan_job

ODD = 'ω "Cen"/[1], a.b\\c'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_shared_tables(tmp_path, {"A": 4, "B": 5, ODD: 6})


def plan(text, **flags):
    Path("systems.csv").write_text(text)
    return plan_job({"catalogue": "systems.csv"} | (flags or CLUSTER))


def test_cells_set_any_flag_and_empty_ones_fall_back():
    text = (
        "name,Distance [kpc],point-mass,mass_at,seed,select,ra [deg],dec [deg],system\n"
        "# a comment\nA,4.5,no,3pc,7,R>=1; dispersion:R<=15,10,-5,\nB,,,,,,,,\n"
    )
    found = plan(text, **CLUSTER, distance="9kpc", point_mass=True, seed=2)
    a, b = found.datasets["A"], found.datasets["B"]
    assert (a.distance, b.distance) == (4500, 9000)
    assert [(fit.point_mass, fit.mass_at) for fit in found.job.fit.values()] == [(False, "3pc"), (True, None)]
    assert (found.job.seed, found.job.seeds, found.job.data["A"].centre) == (2, {"A": 7}, "10.0 -5.0")
    assert [[each["used"] for each in one.inputs] for one in (a, b)] == [[6, 5], [8, 8]]


def test_columns_that_only_look_like_options_are_listed_and_left_alone():
    others = "mass, l, b, n_stars, proper_motion_err, ref_stars"
    assert plan(f"name, {others}\nA,1,1,1,1,1,1\n").warnings[0].endswith(f"unused: {others}.")


def test_a_cell_may_give_priors():
    found = plan('name,prior\nA,"pivot_mass=1e3,1e6; lambda_orbits=2"\nB,\n')
    assert [fit.priors for fit in found.job.fit.values()] == [{"pivot_mass": (1e3, 1e6), "lambda_orbits": 2}, {}]


def test_the_outline_of_a_cluster_is_unused_whatever_its_cells_hold():
    header = "name,spherical,ellipticity,position_angle,ellipticity_em,ell"
    found = plan(f"{header}\nA,yes,0.1,92,0.01,1\nB,no,-999,unknown,,\n")
    assert (found.failed, [fit.spherical for fit in found.job.fit.values()]) == ({}, [True, False])
    for dataset in found.datasets.values():
        assert [each.split(":")[0] for each in dataset.warnings[-2:]] == [
            "ellipticity is not used",
            "position_angle is not used",
        ]
    assert "position_angle" in plan("name,position_angle [E of N]\nA,3\n").warnings[0]


def test_a_cell_may_have_a_typeset_minus_and_a_line_may_end_in_a_comma():
    found = plan("name,position_angle,\nA,\N{MINUS SIGN}73,\n")
    assert found.job.data["A"].position_angle == "-73 deg"


def test_a_dwarfs_cells_give_its_outline_and_its_major_axis():
    header = "name,half_light_major_axis [pc],ellipticity,position_angle [rad],spherical,rhalf"
    flags = {"system": "dwarf", "dispersion": SHARED["dispersion"], "distance": "9kpc", "half_light_radius": "5pc"}
    found = plan(f"{header}\nA,10,0.36,1,yes,3\nB,10,1.2,,,3\n", **flags)
    dataset = found.datasets["A"]
    assert (dataset.observations.size.radius, dataset.outline.position_angle) == pytest.approx((8, 57.29578))
    assert [each for each in dataset.warnings if "not used" in each] == [
        "position_angle is not used: `spherical` is set, so the system is taken as round."
    ]
    assert 'line 3, column "ellipticity": it is 1 - b/a' in found.failed["B"]
    with pytest.raises(InputError, match="Did you mean half_light_major_axis"):
        plan("name,rhalf\nA,3\n", **flags)


def test_the_papers_model_has_one_smoothed_fit_with_its_own_training():
    found = plan("name\nA\nB\n", **SHARED)
    assert list(found.fits) == list(found.trainings) == ["A", "B"]
    assert [fit.hyperprior for fit in found.job.fit.values()] == ["A", "B"]


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("distance [kpc]", "-3", 'line 3, column "distance": "-3 kpc" must be finite'),
        ("distance", "3", 'line 3, column "distance": "3" has no unit'),
        ("extinction", "much", 'line 3, column "extinction": "much" is not a number'),
        ("extinction", "-1", 'line 3, column "extinction": must be greater'),
        ("train", "maybe", 'line 3, column "train": "maybe" is neither'),
        ("halo", "nfw", 'line 3, column "halo": a cluster has none'),
        ("dispersion", "absent.csv", 'line 3, column "dispersion": '),
        ("distance [kpc]", "5,3", "line 3: 3 cells where the table has 2"),
        ("ra", "15", "line 3: give both ra and dec"),
    ],
)
def test_a_bad_cell_fails_its_system_alone(column, cell, cause):
    found = plan(f"name,{column}\nA,\nB,{cell}\n")
    assert list(found.fits) == list(found.datasets) == ["A"]
    assert found.failed["B"].startswith(f"systems.csv, {cause}")


def test_a_bad_row_of_a_shared_table_is_named_by_its_own_line():
    lines = Path("dispersion.csv").read_text().splitlines()
    lines[10] = "B,1.0,fast,0.1"
    Path("dispersion.csv").write_text("\n".join(lines))
    found = plan("name\nA\nB\nC\n")
    assert list(found.fits) == ["A"]
    assert 'dispersion.csv, line 11, column "sigma": "fast" is not a number' in found.failed["B"]
    assert 'brightness.csv, column "name": no row has the name "C"' in found.failed["C"]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("cluster\nA\n", [], "no `name` column"),
        ("name\nA\nB\na\n", [], 'line 4: the name "a" is a duplicate of that in line 2'),
        ("name,distanse [kpc]\nA,1\n", [], "Did you mean distance?"),
        ("name,A_V\nA,1\n", [], "Did you mean extinction?"),
        ("name,distance [mag]\nA,1\n", [], "not a unit of distance"),
        ("name,seed,seed\nA,1,2\n", [], "two columns give seed"),
        ("name,seed\n,1\n", [], "line 2: this row has no name"),
        ('name\n"A\nB\n', [], "line 2: cannot read it"),
        ("name\n", [], "no systems"),
        ("name\nX\nY\n", [], "No system of the catalogue can be fitted"),
        ("name\nA\n", ["--proper-motion=absent.csv"], "there is no file"),
        ("name\nA\n", ["--dispersion=unnamed.csv"], "no `name` column, by which"),
        ("name\nA\nB\n", ["--select=name=A"], "split by `name`"),
        ("name\nA\n", ["--halo=round"], "halo: must be one of"),
    ],
)
def test_a_fault_of_the_whole_catalogue_is_bad_input(text, flags, cause):
    Path("systems.csv").write_text(text)
    Path("unnamed.csv").write_text("R [pc],sigma [km/s],error [km/s]\n1,2,1\n2,2,1\n3,2,1\n")
    done = CliRunner().invoke(main, ["fit", "--catalogue=systems.csv", *CLUSTER_FLAGS, *flags, "--out=out"])
    assert (done.exit_code, Path("out").exists()) == (2, False)
    assert cause in done.output


def test_the_written_job_keeps_odd_names_and_failures_and_names_its_own_lines(tmp_path):
    write_csv(tmp_path / "systems.csv", [["name", "train"], ["A", "maybe"], ["B", ""], [ODD, ""]])
    first = plan_job({"catalogue": "systems.csv"} | CLUSTER)
    job = tmp_path / "job.toml"
    job.write_text(first.file.text)
    again = plan_job(job)
    assert (list(again.fits), again.failed) == (["B", ODD], first.failed)
    job.write_text(first.file.text + 'halo = "nfw"\n')
    assert f"job.toml, line {len(job.read_text().splitlines())}, " in plan_job(job).failed[ODD]
    job.write_text(first.file.text + '[fit.extra]\ndata = "B"\n')
    with pytest.raises(InputError, match="the name of its system"):
        plan_job(job)


def test_a_shared_table_of_stars_gives_what_separate_files_beside_the_catalogue_give(tmp_path):
    random = np.random.default_rng(0)
    header, place = ["x [pc]", "y [pc]", "v [km/s]", "error [km/s]"], tmp_path / "lists"
    stars = {name: [[*row, 1] for row in random.normal(0, [200, 200, 8], (60, 3))] for name in "AB"}
    stars["B"][5][:2] = "", ""  # A row with no position must not pass for a repeat of the star above.
    place.mkdir()
    for name, rows in stars.items():
        write_csv(place / f"{name}.csv", [header, *rows])
    write_csv(tmp_path / "stars.csv", [["name", *header], *([name, *row] for name in stars for row in stars[name])])
    flags = {"system": "dwarf", "half_light_radius": "200pc"}
    shared = plan_job({"catalogue": write_names(tmp_path, "AB"), "stars": "stars.csv"} | flags)
    separate = plan_job({"catalogue": write_csv(place / "all.csv", [["name", "stars"], ["B", "B.csv"]])} | flags)
    # These are what identifies a task, so other systems' rows must leave no trace in them.
    np.testing.assert_equal(*(asdict(each.datasets["B"].observations) for each in (shared, separate)))
    rows = [each.datasets["B"].record()["stars"]["row"] for each in (shared, separate)]
    assert set(rows[0] - rows[1]) == {60}


def test_a_system_may_lack_rows_in_the_shared_proper_motions(tmp_path):
    header = ["name", "R [pc]", "sigma_R [km/s]", "error_R [km/s]", "sigma_T [km/s]", "error_T [km/s]"]
    write_csv(tmp_path / "motions.csv", [header, *(["A", radius, 4, 0.2, 4, 0.2] for radius in (1, 2, 3))])
    a, b = plan("name\nA\nB\n", **CLUSTER, proper_motion="motions.csv").datasets.values()
    assert (len(a.observations.kinematics.radius), len(b.observations.kinematics.radius)) == (14, 8)
    assert not a.warnings
    assert "no proper_motion table" in b.warnings[0]


def test_a_published_list_of_dwarfs_serves_once_it_names_their_tables():
    header, *rows = public_data("dwarfs/reference.csv").read_text().splitlines()
    fornax = next(row for row in rows if row.startswith("Fornax"))
    found = plan(f"{header},stars\n{fornax},{public_data('dwarfs/fornax-stars.csv')}\n", system="dwarf")
    assert found.datasets["Fornax"].observations.size.radius == pytest.approx(695, abs=1)
    assert "unused: systemic, sigma" in found.warnings[0]
