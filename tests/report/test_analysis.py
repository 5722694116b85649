"""The scripts of analysis/, on copies of one small fit that bear the names of the paper's."""

import csv
import runpy
import sys
import tomllib

import pytest
from needs import ROOT

import mpijeans.report
from mpijeans.engine import write_record


@pytest.fixture
def run_script(monkeypatch):
    def run(name, folder):
        monkeypatch.syspath_prepend(ROOT / "analysis")
        monkeypatch.setattr(sys, "argv", [name, str(folder)])
        runpy.run_path(str(ROOT / "analysis" / name), run_name="__main__")

    return run


@pytest.fixture
def paper(record, tmp_path):
    job = tomllib.loads((ROOT / "jobs/paper.toml").read_text())
    fit = record["fits"].pop("plain") | {"ln_z": -1.0, "ln_z_error": 0.1, "evidence_sampler": "dynesty"}
    for key in ("chains", "declarations"):
        fit[key] |= dict.fromkeys(("w0", "rc", "rho_s", "rs"), fit[key]["rho0"])
    for table, keys in job["fit"].items():
        grid = isinstance(keys["coefficients"], list)
        for count in keys["coefficients"] if grid else [keys["coefficients"]]:
            name = f"{table}-{count}-{keys['penalty']}" if grid else table
            record["fits"][name] = fit | {"coefficients": count, "penalty": keys["penalty"]}
    record["trainings"] = dict.fromkeys(job["training"], record["trainings"]["smoothing"])
    write_record(tmp_path / "results.h5", record)
    return tmp_path


def test_the_tables_list_the_papers_models(paper, run_script):
    run_script("tables.py", paper)
    counts = {1: range(5, 9), 2: range(5, 9), 3: range(5, 11), 4: [*range(8, 13)] * 2}
    for table, expected in counts.items():
        rows = list(csv.DictReader((paper / f"paper/table-{table}.csv").read_text().splitlines()))
        assert [row["Coefficients"] for row in rows] == [f"{count}+1" for count in expected]
        assert {row["Sampler"] for row in rows} == {"dynesty"}


def test_the_figures_are_the_papers(paper, run_script, monkeypatch):
    drawn = {}
    monkeypatch.setattr(mpijeans.report, "write_figures", lambda figures, _: drawn.update(figures))
    run_script("figures.py", paper)
    assert list(drawn) == [f"figure-{number}" for number in range(2, 11)]
    assert [len(figure.axes) for figure in drawn.values()] == [4, 8, 4, 4, 8, 2, 4, 10, 4]


@pytest.mark.parametrize("script", ["tables.py", "figures.py"])
def test_other_folders_are_refused(run_folder, tmp_path, run_script, capsys, script):
    for folder, cause in ((run_folder, "jobs/paper.toml"), (tmp_path, "holds no results")):
        with pytest.raises(SystemExit, match="2"):
            run_script(script, folder)
        assert cause in capsys.readouterr().err
