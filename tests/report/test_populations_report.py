"""What is shown of a dwarf's populations and of the odds of a core. The populations are grafted on a real fit."""

import csv
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import mpijeans
from mpijeans import InputError, Results
from mpijeans.quantities.registry import QUANTITIES, declaration_of
from mpijeans.report import ranking_table
from mpijeans.report.exports import catalogue_files, table_files
from mpijeans.report.figures.populations import population_figure
from mpijeans.report.tables import cores
from mpijeans.report.tables.populations import population_table
from mpijeans.report.tables.summaries import catalogue_table, mass_table
from mpijeans.report.tables.system import factor_conditions
from mpijeans.report.terminal import describe_results

SHARES = (0.2, 0.3, 0.5)
MASS = "mass_within_half_light"


@pytest.fixture
def mixed(flexible):
    """A record whose dwarf has three populations. Each value of population k is k times that of all the stars."""
    del flexible["fits"]["cluster"], flexible["data"]["cluster"]
    fit = flexible["fits"]["dwarf"]
    fit["converged"] = True
    sources = {"mass_slope": "sigma_los"}
    for name, each in QUANTITIES.items():
        if each.per_population and "dwarf" in each.systems:
            sources |= {f"{name}_{k}": name if name in fit["posterior"] else "sigma_los" for k in (1, 2, 3)}
    for name, source in sources.items():
        factor = int(name[-1]) if name[-1].isdigit() else 1
        fit["declarations"][name] = declaration_of(name).record(counts=True)
        for key in ("posterior", "if_spherical"):
            fit[key][name] = {level: factor * value for level, value in fit[key][source].items()}
    bins, stars = fit["goodness"]["kinematics"], flexible["data"]["dwarf"]["stars"]
    points = np.linspace(-3, 3, 7)
    fit["populations"] = {
        "count": 3,
        "called_for": True,
        "p_value": 2e-4,
        "radius_sigmas": -4.0,
        "speed_sigmas": 0.5,
        "chances": np.outer(SHARES, fit["stars"]["membership"]),
        "metallicity": np.where(stars["row"] == 7, np.nan, stars["row"] / 100),
        "bands": [{name: k * fit["bands"][name] for name in ("brightness", "sigma2_los", "beta")} for k in (1, 2, 3)],
        "kinematics": [bins | {"observed": k * bins["observed"]} for k in (1, 2, -3)],
        "gradient": bins | {"observed": bins["observed"] / 100},
        "histogram": {"edges": points, "counts": np.ones(6), "metallicity": points, "curves": np.ones((3, 7))},
    }
    return flexible


def with_odds(record, odds, prior_odds, **changes):
    found = {"radius": 150.0, "divide": -0.75, "odds": odds, "prior_odds": prior_odds, "draws": 4000}
    record["fits"]["dwarf"] |= {"core_odds": found | changes, "ess": 1000.0}
    return Results(record).fits["dwarf"]


def printed(record):
    return " ".join(describe_results(Results(record)).split())


def read(content):
    return Table.read(content.decode(), format="ascii.ecsv")


def test_each_population_has_its_own_row_and_leaves_the_main_table_alone(mixed):
    fit = Results(mixed).fits["dwarf"]
    rows = list(csv.DictReader(population_table([fit]).csv().splitlines()))
    assert [row["Population"] for row in rows] == ["1, metal-rich", "2, intermediate", "3, metal-poor"]
    for key, stored in ((MASS, "posterior"), (f"{MASS}_if_spherical", "if_spherical")):
        assert [float(row[f"{key} [Msun] p50"]) for row in rows] == [k * fit[stored][MASS]["p50"] for k in (1, 2, 3)]
    assert [float(row["members"]) for row in rows] == pytest.approx(np.multiply(SHARES, fit["members"]))
    main = mass_table([fit]).csv()
    assert "mass_slope p50" in main and f"{MASS}_1" not in main and f"{MASS}_1" not in printed(mixed)
    assert "more central (4.0 sigma), and not clearly colder or hotter" in printed(mixed)


@pytest.mark.parametrize("called_for", [True, False])
def test_the_verdict_goes_wherever_the_numbers_do(mixed, system_page, called_for):
    mixed["fits"]["dwarf"]["populations"]["called_for"] = called_for
    results = Results(mixed)
    fit, files = results.fits["dwarf"], table_files(results.fits["dwarf"], False)
    texts = [printed(mixed), system_page(fit), population_figure(fit).texts[0].get_text()]
    texts += [read(files[name]).meta["populations"] for name in ("membership.ecsv", "profiles-population-2.ecsv")]
    for text in texts:
        assert ("data call for a second" in text, "do NOT call for a second" in text) == (called_for, not called_for)
    mixed["job"]["catalogue"] = True
    for text in (population_table([fit]).latex(), catalogue_table(results).csv(), printed(mixed)):
        assert ("NOT CALLED FOR" in text) != called_for
    (row,) = read(catalogue_files(results)["catalogue.ecsv"])
    assert (row["populations"], row["second_population_called_for"]) == (3, called_for)
    assert row[f"{MASS}_2_p50"] == fit["posterior"][f"{MASS}_2"]["p50"]


def test_limits_and_unconverged_chains_are_marked_among_the_populations(mixed):
    stored = mixed["fits"]["dwarf"]
    stored |= {"converged": False, "upper_limits": [MASS, f"{MASS}_2"]}
    stored["posterior"][f"{MASS}_2"]["upper_limit"] = 7.77e7
    fit = Results(mixed).fits["dwarf"]
    assert "Populations of dwarf (UNCONVERGED chains)" in printed(mixed)
    for text in (printed(mixed), population_table([fit]).markdown()):
        assert "< 7.77e+07" in text and "UNCONVERGED" in text
    figure = population_figure(fit)
    assert "UNCONVERGED" in figure.texts[0].get_text()
    assert 7.77e7 in [line.get_ydata()[0] for line in figure.axes[-1].lines if line.get_marker() == "v"]


def test_the_figure_shows_dispersions_and_not_variances(mixed):
    fit = Results(mixed).fits["dwarf"]
    (axes,) = (each for each in population_figure(fit).axes if each.get_title("left").startswith("Dispersion"))
    models, points = ([line.get_ydata() for line in axes.lines if line.get_marker() == mark] for mark in ("None", "o"))
    assert np.allclose(models[2] ** 2, 2 * fit["bands"]["sigma2_los"][2])
    assert np.allclose(points[1] ** 2, 2 * fit["goodness"]["kinematics"]["observed"])
    assert np.all(points[2] == 0)  # These variances are negative.


def test_exports_keep_each_star_and_population_apart(mixed):
    stars, found = mixed["data"]["dwarf"]["stars"], mixed["fits"]["dwarf"]["populations"]
    stars["row"], found["metallicity"] = stars["row"][::-1], found["metallicity"][::-1]
    fit = Results(mixed).fits["dwarf"]
    files = table_files(fit, False)
    table = read(files["membership.ecsv"])
    assert np.allclose(table["metallicity"], np.where(table["row"] == 7, np.nan, table["row"] / 100), equal_nan=True)
    assert np.allclose(table["population_2"], SHARES[1] * table["membership"])
    assert np.allclose(read(files["profiles-population-3.ecsv"])["beta_p16"], 3 * fit["bands"]["beta"][1])
    whole = fit["goodness"]["kinematics"]["observed"]
    assert np.allclose(read(files["residuals-kinematics-population-2.ecsv"])["observed"], 2 * whole)
    assert np.allclose(read(files["residuals-metallicity.ecsv"])["observed"], whole / 100)
    with pytest.raises(InputError, match=r"no population 0\. It has 1 to 3"):
        fit.profiles(population=0)
    with pytest.raises(InputError, match="Population 1 of fit dwarf has no 'tracer' points"):
        fit.residuals("tracer", population=1)


def test_the_ranking_tells_fits_apart_by_their_populations(mixed):
    fits = mixed["fits"]
    fits["dwarf"] |= {"ln_z": -10.0, "ln_z_error": 0.1, "evidence_converged": True}
    fits["other"] = fits["dwarf"] | {"ln_z": -20.0}
    assert "only a guide" not in printed(mixed)
    fits["other"]["populations"] = None
    table = ranking_table(Results(mixed).fits.values())
    assert [row["Model"].endswith("3 populations") for row in table.rows] == [True, False]
    assert "only a guide" in table.csv() and "only a guide" in printed(mixed)


@pytest.mark.parametrize(
    ("odds", "prior_odds", "words", "cell"),
    [
        (20, 8, "20 to 1 for a core, where the prior's are 8 to 1 for a core. So the data themselves do not", "20:1"),
        (1, 0.2, "even, where the prior's are 5 to 1 for a cusp. So the data themselves lean to a core", "1:1"),
        (0.08, 1, "12 to 1 for a cusp, where the prior's are even. So the data themselves favour a cusp", "1:12"),
        # A thousand independent draws cannot resolve odds of 8001 to 1.
        (8001, 1, "over 300 to 1 for a core, where the prior's are even. So the data themselves favour", "> 300:1"),
        (1 / 8001, 1 / 900, "the prior's are over 300 to 1 for a cusp. So the data themselves do not", "< 1:300"),
    ],
)
def test_the_verdict_on_a_core_rests_on_how_far_the_odds_moved(flexible, system_page, odds, prior_odds, words, cell):
    fit = with_odds(flexible, odds, prior_odds)
    assert words in printed(flexible) and words in system_page(fit).replace("&#39;", "'")
    assert mass_table([fit]).rows[0][cores.ODDS].text == cell
    cluster, dwarf = read(catalogue_files(Results(flexible))["catalogue.ecsv"])
    assert np.ma.is_masked(cluster["core_odds"]) and dwarf["core_odds_is_bound"] == (cell[0] in "<>")
    assert dwarf["core_odds"] == pytest.approx(np.clip(odds, 1 / 300, 300))


def test_odds_outside_the_kinematics_are_called_extrapolated(flexible):
    for radius, is_outside in ((150.0, False), (1e-3, True), (1e5, True)):
        fit = with_odds(flexible, 2, 1, radius=radius)
        for text in (printed(flexible), mass_table([fit]).csv()):
            assert ("extrapolated" in text) == is_outside


def test_a_slope_without_odds_is_still_called_extrapolated(flexible, system_page):
    flexible["fits"]["dwarf"]["core_odds"] = None
    assert "There are no odds" in printed(flexible) and "extrapolated" not in printed(flexible)
    flexible["data"]["dwarf"]["stars"]["radius"] /= 1000
    flexible["fits"]["dwarf"]["goodness"]["kinematics"]["radius"] /= 1000
    cluster, dwarf = Results(flexible).fits.values()
    assert "slope there is extrapolated" in printed(flexible) and "slope there is extrapolated" in system_page(dwarf)
    assert "Core or cusp" not in system_page(cluster)


def test_a_free_form_halo_states_its_smoothing_beside_j(flexible):
    fit = flexible["fits"]["dwarf"]
    fit["parameters"].append("lambda_halo")
    fit["declarations"]["lambda_halo"] = fit["declarations"]["lambda_orbits"]
    conditions = factor_conditions(Results(flexible).fits["dwarf"])
    assert (
        "; lambda_halo (" in conditions and "inverse gamma, shape" in conditions and "lambda_orbits" not in conditions
    )


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_older_results_have_one_population_and_no_odds(folder):
    fit, _ = mpijeans.load(Path(__file__).parents[1] / "stored" / folder).fits.values()
    assert fit["populations"] is None and fit["core_odds"] is None
    with pytest.raises(InputError, match="has one population"):
        fit.profiles(population=1)
