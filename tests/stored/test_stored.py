"""The two promises: stored results open whole, and what programs rely on keeps working."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from astropy import units

import mpijeans
import mpijeans.components
import mpijeans.report
from mpijeans.cli import main
from mpijeans.job.file import JobFile
from mpijeans.job.schema import Job
from mpijeans.stages.plan import Plan

HERE = Path(__file__).parent
each_format = pytest.mark.parametrize("folder", sorted(HERE.glob("format-*")), ids=lambda folder: folder.name)


def assert_holds(whole, part):
    if isinstance(part, dict):
        for key in part:
            assert_holds(whole[key], part[key])
    else:
        assert (whole.tolist() if isinstance(whole, np.ndarray) else whole) == part


@each_format
def test_stored_results_open_whole_and_can_be_reported(folder, tmp_path):
    results, summary = mpijeans.load(folder), json.loads((folder / "summary.json").read_text())
    for group in ("trainings", "fits", "calibrations", "data", "versions"):
        assert summary[group]
        assert_holds(getattr(results, group), summary[group])
    for fit in results.fits.values():
        for name, draws in fit["chains"].items():
            assert np.median(draws) == pytest.approx(fit["posterior"][name]["p50"])
    assert [fit.status for fit in results.fits.values()] == ["converged", "UNCONVERGED chains"]
    assert "UNCONVERGED" in mpijeans.report.write_report(results, tmp_path).read_text()


@each_format
def test_its_job_is_still_valid(folder):
    assert list(Plan(JobFile.read(folder / "job.toml")).fits) == list(mpijeans.load(folder).fits)


@pytest.mark.parametrize("name", ["dwarf", "cluster"])
def test_a_stored_model_still_predicts_what_its_fit_stored(name):
    fit = mpijeans.load(HERE / "with-models").fits[name]
    draws = [0, 50, -1]
    radii = fit["chains"]["half_light_radius"].ravel()[draws]
    masses = fit.predict(radii * units.pc, draws=draws)["mass"].to_value("Msun").diagonal()
    assert masses == pytest.approx(fit["chains"]["mass_within_half_light"].ravel()[draws], rel=1e-3)
    assert fit.model().log_likelihood(fit.draw(50)) == pytest.approx(fit["log_likelihood"].ravel()[50], abs=1e-3)


def public_names():
    names = set()
    for module in (mpijeans, mpijeans.components, mpijeans.report):
        for name in module.__all__:
            item = getattr(module, name)
            members = inspect.signature(item).parameters if inspect.isfunction(item) else vars(item)
            if inspect.ismodule(item):
                members = [member for member in members if member.isupper()]
            names |= {f"{module.__name__}.{name} {member}" for member in ["", *members] if member[:1] != "_"}
    for name, command in main.commands.items():
        names |= {f"command {name} {flag}" for parameter in command.params for flag in parameter.opts}
    schema = Job.model_json_schema()
    for table in (schema, *schema["$defs"].values()):
        names |= {f"job {table['title']} {key}" for key in table["properties"]}
    return {name.strip() for name in names}


def test_no_released_name_has_gone():
    released = set((HERE / "released-names.txt").read_text().splitlines())
    assert released - public_names() == set()
