"""The files that other programs read, and the libraries that a report loads."""

import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

from mpijeans import Fit


def test_profiles_reach_the_file_with_their_units(report, make_fit):
    table, fit = Table.read(report / "fits/plain/profiles.ecsv"), make_fit()
    assert np.array_equal(table["mass_p84"], fit["bands"]["mass"][3])
    assert table["density_p50"].unit == units.Msun / units.pc**3
    assert table["sigma2_tt_p2.5"].unit == (units.km / units.s) ** 2
    assert table["brightness_p50"].unit == units.Lsun / units.pc**2
    assert table.meta["status"] == "converged"


def test_coefficient_bands_fix_the_mass(make_fit):
    full, fixed = make_fit().profiles(), make_fit().profiles(coefficient_bands=True)
    assert np.all(full["mass_p84"] > full["mass_p16"])
    assert np.all(fixed["mass_p84"] == fixed["mass_p16"])
    assert "coefficients only" in fixed.meta["bands"]


@pytest.mark.parametrize("part", ["tracer", "kinematics"])
def test_residuals_follow_from_the_other_columns(report, part):
    table = Table.read(report / f"fits/plain/residuals-{part}.ecsv")
    assert np.allclose((table["observed"] - table["model"]) / table["error"], table["residual"])


def test_a_fit_of_format_1_gains_what_later_fits_store(record, make_fit):
    fit, data = make_fit(), record["data"]["cluster"]
    old = {key: fit[key] for key in fit if key not in ("system", "declarations", "upper_limits", "implied_distance")}
    old["goodness"] = {
        part: {key: test[key] for key in ("model", "residuals")} for part, test in old["goodness"].items()
    }
    migrated = Fit("plain", old, data)
    assert (migrated["system"], migrated["upper_limits"]) == ("paper", [])
    for name, declared in fit.declarations.items():
        for key in ("symbol", "unit", "role", "prior"):
            assert migrated.declarations[name].get(key) == declared.get(key), (name, key)
    for part in ("tracer", "kinematics"):
        assert np.array_equal(migrated.residuals(part), fit.residuals(part))
    data["tracer"]["quantity"] = "counts"
    assert Fit("plain", old, data).residuals("tracer")["observed"].unit == units.pc**-2


def test_released_headings_are_kept(report):
    headings = (report / "masses.csv").read_text().splitlines()[0].split(",")
    assert headings[:3] == ["Fit", "Status", "stellar_mass [Msun] p2.5"]
    assert {"mass_within_half_light [Msun] p50", "mass_to_light [Msun/Lsun] p84", "Warnings"} <= set(headings)
    assert ",stellar_mass [Msun]," in (report / "recovery.csv").read_text()
    assert "Fit,Quantity,Bias," in (report / "calibrations/check/coverage.csv").read_text()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_loads_the_chains(report, make_fit):
    import arviz

    fit, loaded = make_fit(), arviz.from_netcdf(report / "fits/plain/chains.nc")
    assert np.array_equal(loaded.posterior["stellar_mass"], fit["chains"]["stellar_mass"])
    assert np.array_equal(loaded.sample_stats["lp"], fit["log_posterior"])
    assert float(arviz.rhat(fit.to_arviz(), var_names=["rho0"])["rho0"]) < 1.05


def test_getdist_loads_the_chains(report, make_fit):
    import getdist

    fit, loaded = make_fit(), getdist.loadMCSamples(str(report / "fits/plain/chains"), no_cache=True)
    assert np.allclose(loaded["stellar_mass"], fit["chains"]["stellar_mass"].ravel())
    assert np.allclose(loaded.loglikes, -fit["log_posterior"].ravel())
    assert len(loaded.getSeparateChains()) == 4
    assert (loaded.getLower("mass_to_light"), loaded.getUpper("mass_to_light")) == (0.5, 8)
    assert loaded.paramNames.getDerivedNames()[0] == "stellar_mass"


def test_the_summary_loads_no_heavy_library():
    code = "import sys, mpijeans.report.terminal; print({'matplotlib', 'astropy', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_report_loads_no_compiler():
    code = "import sys, mpijeans.report.writing, mpijeans.report.figures.marginals as m; m.import_corner()"
    code += "; print({'numba', 'arviz', 'corner'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
