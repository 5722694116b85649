"""How the report shows a dwarf with and without its shape, and the error budget of any flexible fit."""

import csv
import io

import numpy as np
import pytest
from astropy.table import Table

from mpijeans import Results
from mpijeans.report import shape
from mpijeans.report.exports import catalogue_files, chain_files, table_files
from mpijeans.report.figures.fit import factor_figure, profile_figure
from mpijeans.report.tables.budget import advice, budget_table
from mpijeans.report.tables.summaries import calibration_table, mass_table
from mpijeans.report.tables.system import factor_table, parameter_tables
from mpijeans.report.terminal import describe_results

MASS, J = "mass_within_half_light", "log10_j_0.5deg"
NO_SHARES = dict.fromkeys(("data", "orbits", "mass_profile", "shape", "distance"), 0.0)


def levels(median, error):
    return {key: median + step * error for step, key in enumerate(("p2.5", "p16", "p50", "p84", "p97.5"), -2)}


def csv_rows(table):
    return list(csv.DictReader(io.StringIO(table.csv())))


@pytest.fixture
def dwarf(flexible):
    """The dwarf's record, with numbers that are easy to find in a text."""
    fit = flexible["fits"]["dwarf"]
    fit["converged"] = True
    fit["posterior"] |= {MASS: levels(2e7, 5e6), J: levels(18.5, 0.4), "sigma_los": levels(9.481, 1)}
    fit["if_spherical"] |= {MASS: levels(3e7, 2e6), J: levels(18.75, 0.11)}
    fit["shape"] |= {"ellipticity": 0.33, "ellipticity_error": 0.02, "source": "positions", "share_error": None}
    fit["error_budget"][MASS] = NO_SHARES | {"data": 0.2, "mass_profile": 0.05, "shape": 0.75}
    fit["error_budget"][J] = NO_SHARES | {"data": 0.3, "orbits": 0.06, "mass_profile": 0.64}
    return fit


def test_one_fit_has_its_sphere_beside_it(flexible, dwarf, system_page):
    del flexible["fits"]["cluster"]
    results = Results(flexible)
    fit, printed = results.fits["dwarf"], " ".join(describe_results(results).split())
    assert "dwarf if spherical" in printed and "(2.00 +0.50 -0.50)e7 (3.00 +0.20 -0.20)e7" in printed
    assert "18.50 +0.40 -0.40 18.75 +0.11 -0.11" in printed
    page = system_page(fit)
    opening = page[: page.index("<h2>Results")]
    assert opening.index("<th>if spherical</th>") < opening.rindex('"20000000.0"') < opening.index('"30000000.0"')
    row = csv_rows(factor_table(fit))[2]
    assert (row["log10_j [dex(GeV^2/cm^5)] p50"], row["log10_j_if_spherical p50"]) == ("18.5", "18.75")
    for text in (printed, page, factor_table(fit).csv()):
        assert "ellipticity of 0.330 +- 0.020, measured from the positions" in text
    for text in (printed, parameter_tables(fit)[0].csv(), chain_files(fit)["chains_1.txt"].decode()):
        assert "describe the sphere that was fitted" in text
    assert "assumed to be spherical" not in page and "assumed to be spherical" not in printed


def test_several_fits_have_their_spheres_below_them(flexible, dwarf):
    lines = [line.split() for line in describe_results(Results(flexible)).splitlines()]
    below = lines[[line[:1] for line in lines].index([MASS]) + 1]
    assert below == ["if", "spherical", "-", "(3.00", "+0.20", "-0.20)e7"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"source": "given"}, "given ellipticity of 0.33, which is taken to be good to 0.02"),
        ({"source": "none", "ellipticity": None}, "those of the prior"),
        ({"share_error": 0.1}, "The proper motions narrow"),
        ({"share_error": 2.0}, "too noisy"),
    ],
)
def test_what_is_known_of_the_shape_is_stated(flexible, dwarf, changes, words):
    dwarf["shape"] |= changes
    assert words in shape.statement(Results(flexible).fits["dwarf"])


def test_new_columns_follow_those_of_an_older_fit(flexible, dwarf, system_page):
    def tables():
        results = Results(flexible)
        catalogue = Table.read(catalogue_files(results)["catalogue.ecsv"].decode(), format="ascii.ecsv")
        return csv_rows(mass_table(list(results.fits.values()))), catalogue

    masses, catalogue = tables()
    assert [row["Shape"] for row in masses] == ["taken as a sphere", "allowed for"]
    assert [row[f"{MASS}_if_spherical [Msun] p50"] for row in masses] == ["", "30000000.0"]
    assert catalogue[f"{J}_if_spherical_p50"].tolist() == [None, 18.75] and catalogue["ellipticity"][1] == 0.33
    assert catalogue["allows_for_shape"].tolist() == [False, True]
    for key in ("shape", "if_spherical", "error_budget", "spherical_bands", "spherical_angle_bands", "core_odds"):
        del dwarf[key]
    old_masses, old_catalogue = tables()
    released = [heading for heading in old_masses[0] if heading != "Notes"]
    assert list(masses[0])[: len(released)] == released and "Shape" not in released
    assert catalogue.colnames[: len(old_catalogue.colnames)] == old_catalogue.colnames
    old = Results(flexible).fits["dwarf"]
    page = system_page(old)
    assert "assumed to be spherical" in page and "if spherical" not in page and "Error budget" not in page
    assert "taken as a sphere" in describe_results(Results(flexible))
    assert np.array_equal(old.factors(if_spherical=True)["log10_j_p50"], dwarf["angle_bands"]["log10_j"][2])


def test_exports_and_figures_hold_both_bands(flexible):
    fit = Results(flexible).fits["dwarf"]
    files = table_files(fit, False)
    panels = {"profiles": profile_figure(fit, False).axes[2], "factors": factor_figure(fit).axes[0]}
    for stem, key, name in (("profiles", "bands", "mass"), ("factors", "angle_bands", "log10_j")):
        shaped, sphere = (
            Table.read(files[f"{stem}{end}.ecsv"].decode(), format="ascii.ecsv") for end in ("", "-if-spherical")
        )
        assert shaped.meta["shape"].startswith("allowed for") and sphere.meta["shape"] == "taken as a sphere"
        assert np.array_equal(shaped[f"{name}_p16"], fit[key][name][1])
        assert np.array_equal(sphere[f"{name}_p16"], fit[f"spherical_{key}"][name][1])
        (line,) = (line for line in panels[stem].lines if line.get_label() == "68% if spherical")
        assert np.array_equal(line.get_ydata(), sphere[f"{name}_p16"])


def test_a_limit_stays_one_for_a_sphere_and_has_no_budget(unresolved):
    fit = Results(unresolved).fits["dwarf"]
    assert csv_rows(mass_table([fit]))[0][f"{MASS}_if_spherical [Msun] p50"] == "< 66600000.0"
    assert np.isnan(fit.factors(if_spherical=True)["log10_j_p50"]).all()
    assert [line.get_label() for line in factor_figure(fit).axes[0].lines] == [
        "97.5% upper limit",
        "limit if spherical",
    ]
    assert MASS not in budget_table(fit).csv() and f"Variance of {MASS}" not in describe_results(Results(unresolved))


def test_the_budget_tells_a_fixed_part_from_a_small_one(flexible, dwarf, system_page):
    for shares in dwarf["error_budget"].values():
        shares["orbits"] = 0.0
    cluster, fit = Results(flexible).fits.values()
    row = csv_rows(budget_table(fit))[0]
    assert (row["Quantity"], row["Half-width"], row["Relative"]) == (f"{MASS} [Msun]", "5000000.0", "0.25")
    assert [row[part] for part in NO_SHARES] == ["0.2", "0.0", "0.05", "0.75", "held fixed"]
    assert {row["shape"] for row in csv_rows(budget_table(cluster))} == {"not allowed for"}
    assert "M/L profile" in budget_table(cluster).markdown() and "Halo form" in budget_table(fit).markdown()
    assert '<span class="shape" style="width: 75.0%"' in system_page(fit)
    assert table_files(fit, False)["error-budget.csv"].decode() == budget_table(fit).csv()


def test_the_budget_of_an_unconverged_fit_is_marked(flexible, dwarf, system_page):
    del flexible["fits"]["cluster"]
    dwarf["converged"] = False
    results = Results(flexible)
    printed = " ".join(describe_results(results).split())
    assert f"{MASS} in dwarf (UNCONVERGED chains): shape 75%, data 20%, halo form 5%, orbits 0%; distance" in printed
    assert "Error budget of dwarf (UNCONVERGED chains)" in system_page(results.fits["dwarf"])
    assert {row["Status"] for row in csv_rows(budget_table(results.fits["dwarf"]))} == {"UNCONVERGED chains"}


@pytest.mark.parametrize(
    ("system", "name", "part", "remedy"),
    [
        # At 80 kpc, 1 mas/yr is 379 km/s.
        ("dwarf", MASS, "shape", "Proper motions with errors below the dispersion (0.025 mas/yr)"),
        ("dwarf", MASS, "data", "More or better velocities"),
        ("dwarf", J, "distance", "A better distance"),
        ("dwarf", "density_at_150pc", "mass_profile", "More velocities near the centre"),
        ("cluster", "total_mass", "mass_profile", "More velocities far out"),
        ("cluster", "total_mass", "orbits", "More proper motions"),
        ("cluster", "half_light_radius", "data", "A better brightness profile"),
    ],
)
def test_the_advice_follows_the_largest_part(flexible, dwarf, system, name, part, remedy):
    flexible["fits"][system]["error_budget"][name] = dict.fromkeys(NO_SHARES, 0.0625) | {part: 0.75}
    # A quarter of the variance is half of the width.
    assert advice(name, Results(flexible).fits[system]).startswith(f"{remedy} would narrow it most, by about 50% at")


def test_noisy_proper_motions_call_for_better_ones(flexible, dwarf):
    dwarf["goodness"]["kinematics"]["component"][0] = 1
    dwarf["shape"] |= {"share_error": 2.0, "position_angle": 90.0}
    assert advice(MASS, Results(flexible).fits["dwarf"]).startswith("More proper motions, with errors below")
    dwarf["shape"]["share_error"] = 0.1
    assert advice(MASS, Results(flexible).fits["dwarf"]).startswith("More proper motions would")


def test_a_calibration_of_a_dwarf_says_that_its_mocks_are_round(record):
    models = record["calibrations"]["check"]
    assert "are round" not in calibration_table("check", models, {}).csv()
    models["plain"]["system"] = "dwarf"
    for text in (calibration_table("check", models, {}).csv(), describe_results(Results(record))):
        assert "The mock dwarfs are round" in text
