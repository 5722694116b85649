"""The report and the terminal's summary of a cluster and a dwarf."""

import csv
import io

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

from mpijeans import InputError, Results
from mpijeans.report import recovery_table, write_report
from mpijeans.report.exports import table_files
from mpijeans.report.figures.fit import data_figure, factor_figure, profile_figure
from mpijeans.report.figures.summaries import calibration_figure
from mpijeans.report.tables.summaries import calibration_table, mass_table
from mpijeans.report.tables.system import factor_table, parameter_tables
from mpijeans.report.terminal import describe_results


@pytest.fixture(scope="module")
def written(flexible_stored, tmp_path_factory):
    dwarf = flexible_stored | {"fits": {"dwarf": flexible_stored["fits"]["dwarf"]}}
    return write_report(Results(dwarf), tmp_path_factory.mktemp("written")).parent


def titles(figure):
    return [title for axes in figure.axes if (title := axes.get_title("left").split(",")[0])]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_each_system_has_its_own_panels(flexible):
    cluster, dwarf = Results(flexible).fits.values()
    assert titles(data_figure(cluster, False)) == ["Surface brightness", "Variance", "Variance"]
    assert titles(profile_figure(cluster, False)) == [
        "Local mass-to-light ratio",
        "Enclosed mass",
        "Density",
        "Anisotropy",
    ]
    assert titles(data_figure(dwarf, False)) == ["Surface brightness", "Variance", "Kurtosis", "Velocities"]
    profiles = profile_figure(dwarf, False)
    assert titles(profiles) == ["Dark density", "Slope of the dark density", "Enclosed mass", "Anisotropy"]
    assert "prior, 95%" in legend(profiles) and "prior, 95%" in legend(factor_figure(dwarf))


def test_factors_come_with_their_units_priors_and_edge(written, flexible):
    fit, table = flexible["fits"]["dwarf"], Table.read(written / "fits/dwarf/factors.ecsv")
    assert table["log10_j_p50"].unit == units.dex(units.GeV**2 / units.cm**5)
    at_half_a_degree = np.interp(np.log(0.5), np.log(table["angle"].value), table["log10_j_p50"].value)
    assert at_half_a_degree == pytest.approx(fit["posterior"]["log10_j_0.5deg"]["p50"], abs=0.03)
    rows = list(csv.DictReader((written / "fits/dwarf/factor-table.csv").read_text().splitlines()))
    assert [float(row["angle [deg]"]) for row in rows] == [0.1, 0.2, 0.5, 1]
    assert float(rows[3]["log10_d [dex(GeV/cm^2)] p50"]) == fit["posterior"]["log10_d_1deg"]["p50"]
    assert float(rows[0]["log10_j prior p16"]) == fit["prior"]["log10_j_0.1deg"]["p16"]
    for text in (rows[0]["Notes"], (written / "index.html").read_text(), describe_results(Results(flexible))):
        assert "ends at 10000 pc" in text and "inner_slope uniform in its cube root, 0 to 1.5" in " ".join(text.split())


def test_each_star_keeps_its_own_membership(flexible):
    stars, fit = flexible["data"]["dwarf"]["stars"], Results(flexible).fits["dwarf"]
    stars["row"] = np.arange(200, 0, -1)
    fit["stars"]["membership"][:] = stars["row"] / 200
    table = Table.read(table_files(fit, False)["membership.ecsv"].decode(), format="ascii.ecsv")
    assert list(table["row"]) == list(range(1, 201))
    assert np.allclose(table["membership"], table["row"] / 200)
    assert np.allclose(table["radius"], stars["radius"][::-1])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_and_getdist_load_the_chains(written, flexible):
    import arviz
    import getdist

    name = "log10_j_0.5deg"
    draws = flexible["fits"]["dwarf"]["chains"][name]
    loaded = arviz.from_netcdf(written / "fits/dwarf/chains.nc").posterior[name]
    assert np.array_equal(loaded, draws) and loaded.units == "dex(GeV^2/cm^5)"
    samples = getdist.loadMCSamples(str(written / "fits/dwarf/chains"), no_cache=True)
    assert np.allclose(samples[name], draws.ravel())
    assert name in samples.paramNames.getDerivedNames() and "orbits_1" not in samples.paramNames.getDerivedNames()


def test_an_upper_limit_is_one_everywhere(unresolved, html_of, system_page):
    results = Results(unresolved)
    fit = results.fits["dwarf"]
    for table in (mass_table([fit]), recovery_table([fit]), parameter_tables(fit)[0]):
        assert "< 7.77e+07" in table.markdown() and "< 77700000.0" in table.csv()
        assert r"$<7.77\times10^{7}$" in table.latex() and "&lt; 7.77&times;10<sup>7</sup>" in html_of.table(table)
        assert str(fit["posterior"]["mass_within_half_light"]["p50"]) not in table.csv()
    assert factor_table(fit).markdown().count("< 19.25") == 8
    assert "< 7.77e+07" in describe_results(results) and "< 19.25" in describe_results(results)
    assert system_page(fit).count("(95% upper limit)") == 2
    for table, name in ((fit.profiles(), "mass"), (fit.factors(), "log10_j")):
        assert np.isnan(table[f"{name}_p50"]).all() and np.isfinite(table[f"{name}_p97.5"]).all()
    assert np.isfinite(fit.profiles()["beta_p50"]).all()
    assert "median" not in legend(factor_figure(fit))
    assert fit.to_xarray()["posterior"]["mass_within_half_light"].upper_limit == 7.77e7


def test_a_new_quantity_needs_only_its_declaration(flexible, html_of):
    fit = flexible["fits"]["cluster"]
    declared = {"symbol": "v_e", "unit": "km^2/s^2", "label": "Escape & co", "meaning": "", "role": "headline"}
    fit["declarations"]["escape"], fit["posterior"]["escape"] = declared, fit["posterior"]["total_mass"]
    results = Results(flexible)
    table = mass_table(list(results.fits.values()))
    assert "escape [km^2/s^2] p50" in table.csv() and "escape [km^2/s^2]" in describe_results(results)
    assert r"Escape \& co [$\mathrm{km^{2}/s^{2}}$]" in table.latex()
    assert "Escape &amp; co" in html_of.table(table) and "km<sup>2</sup>/s<sup>2</sup>" in html_of.table(table)


def test_doubts_about_the_data_stand_beside_the_mass(flexible, system_page):
    flexible["data"]["dwarf"]["inspection"] = {"headline_warnings": ["Two populations."]}
    flexible["fits"].pop("cluster")
    results = Results(flexible)
    lines = describe_results(results).splitlines()
    assert lines[lines.index("  DOUBTFUL: Two populations.") - 1].startswith("mass_within_half_light")
    page = system_page(results.fits["dwarf"])
    assert page.index('class="answer"') < page.index("DOUBTFUL: Two populations.") < page.index("<table")
    assert "DOUBTFUL" in mass_table([results.fits["dwarf"]]).csv()


def test_the_implied_distance_is_called_a_check_and_marked_if_unconverged(flexible, system_page):
    flexible["fits"]["cluster"]["implied_distance"]["converged"] = False
    flexible["fits"]["cluster"]["converged"] = flexible["fits"]["dwarf"]["converged"] = True
    results = Results(flexible)
    for text in (describe_results(results), system_page(results.fits["cluster"])):
        assert "only a check" in text and "UNCONVERGED" in text


def test_a_fit_with_only_a_size_has_no_light_to_draw(flexible):
    del flexible["fits"]["dwarf"]["goodness"]["tracer"]
    fit = Results(flexible).fits["dwarf"]
    assert titles(data_figure(fit, False)) == ["Variance", "Kurtosis", "Velocities"]
    assert "residuals-tracer.ecsv" not in table_files(fit, False)
    with pytest.raises(InputError, match="no 'tracer' points"):
        fit.residuals("tracer")


def test_what_a_fit_lacks_is_refused_plainly(flexible, tmp_path):
    results = Results(flexible)
    for call in (results.fits["cluster"].membership, results.fits["cluster"].factors):
        with pytest.raises(InputError, match="--system"):
            call()
    with pytest.raises(InputError, match="Leave out --coefficient-bands"):
        write_report(results, tmp_path / "report", coefficient_bands=True)
    assert not list(tmp_path.iterdir())


def test_harder_mocks_are_shown_beside_the_usual(record):
    found = record["calibrations"]["check"]["plain"]
    scores = {name: score | {"bias": 0.42} for name, score in found["quantities"].items()}
    found["harder"] = {"samples": 7, "unconverged": 3, "quantities": scores}
    models = record["calibrations"]["check"]
    row = next(csv.DictReader(io.StringIO(calibration_table("check", models, {}).csv())))
    assert (row["Harder: Bias"], row["Harder: Mocks"], row["Mocks"], row["Status"]) == (
        "0.42",
        "7",
        "2",
        "3 UNCONVERGED",
    )
    assert "7 harder (3 UNCONVERGED)" in describe_results(Results(record))
    assert "7 harder mocks" in calibration_figure("check", models, {}).axes[0].get_yticklabels()[1].get_text()
