"""What a reader is shown in place of our own keys, and the radius of the mass that scales a model."""

import csv
import re

import pytest

from mpijeans import Results
from mpijeans.job.checks import CheckedJob
from mpijeans.job.file import JobFile
from mpijeans.report.figures import title_lines
from mpijeans.report.findings import term
from mpijeans.report.pages import render_page
from mpijeans.report.tables.summaries import hyperprior_table, mass_table
from mpijeans.report.tables.system import parameter_tables
from mpijeans.report.terminal import describe_results


def renamed(record, system, fit_name, data_name):
    """The results of just that system's fit, under other names."""
    fit = record["fits"][system] | {"data": data_name, "warnings": ["Beware."], "converged": False}
    return Results(record | {"fits": {fit_name: fit}, "data": {data_name: record["data"][system]}})


def words_of(results):
    tables = {"hyperpriors": hyperprior_table({})}
    shown = {"tables": tables, "calibrations": {}, "images": {}, "coefficient_bands": False}
    page = render_page("run.html", title="Title", results=results, **shown).decode().partition("The job and")[0]
    (fit,) = results.fits.values()
    return [page, describe_results(results), mass_table([fit]).markdown(), " ".join(title_lines(fit))]


@pytest.mark.parametrize("system", ["cluster", "dwarf"])
def test_the_names_that_fit_makes_up_are_kept_only_for_scripts(flexible, system):
    results = renamed(flexible, system, "flexible", "system")
    for text in words_of(results):
        assert f"{system} model" in text.lower()
        assert not re.search(r"flexible|(of|at|set) \W?system", text)
    (row,) = csv.DictReader(mass_table(results.fits.values()).csv().splitlines())
    assert row["Fit"] == "flexible"


@pytest.mark.parametrize(("fit_name", "data_name"), [("flexible", "Draco"), ("cusped", "system")])
def test_a_name_that_a_user_chose_stays(flexible, fit_name, data_name):
    for text in words_of(renamed(flexible, "dwarf", fit_name, data_name)):
        assert fit_name in text


def test_the_halos_mass_names_its_radius(flexible):
    file = JobFile(flexible["job_text"])
    (candidate,) = CheckedJob(file.parse(), file, lambda: None).candidates["dwarf"]
    pivot = candidate.untrained_setup().frame.pivot
    results = Results(flexible)
    assert f"Dark mass inside {pivot:.0f} pc" in parameter_tables(results.fits["dwarf"])[0].markdown()
    assert f"dark mass inside {pivot:.0f} pc" in " ".join(describe_results(results).split())
    del flexible["fits"]["dwarf"]["model"]  # Older results lack it.
    found = re.fullmatch(r"Dark mass inside about (\d+) pc", term("halo_mass", Results(flexible).fits["dwarf"]).label)
    assert float(found[1]) == pytest.approx(pivot, rel=0.04)


def test_no_radius_is_read_off_a_profile_that_holds_another_mass(flexible):
    del flexible["fits"]["cluster"]["model"]
    flexible["fits"]["cluster"]["upper_limits"] = []
    assert "inside 1.5 times" in term("pivot_mass", Results(flexible).fits["cluster"]).label


def test_a_system_lists_only_the_parameters_that_it_has(flexible):
    cluster, dwarf = ({row["Key"] for row in parameter_tables(fit)[1].rows} for fit in Results(flexible).fits.values())
    assert "envelope" in cluster and "binary_fraction" in dwarf
    assert not {"envelope", "motion_error_scale"} & dwarf
