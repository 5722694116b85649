"""Which tables get a --column, --unit or --log that does not name one."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from mpijeans.cli import main
from mpijeans.job.flags import TABLES, fold_data_flags

FILES = {
    "mu": ("brightness", "R [pc],mu [mag/arcsec2],sig,error [mag]"),
    "Sigma": ("brightness", "Rad,Sigma,Sigma_err,dens"),
    "unknown": ("brightness", "R,dens,spread,error"),
    "los": ("dispersion", "R,sig,spread2,error"),
    "pm": ("proper_motion", "R,sigma [mas/yr],sig,error [mas/yr]"),
    "bare_pm": ("proper_motion", "R,sigma,spread2,error"),
    "two_pm": ("proper_motion", "R,sigma_R,sigma_T,error_R"),
    "stars": ("stars", "R,Vfoo,e_Vfoo,var"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, (_, header) in FILES.items():
        Path(name).write_text(f"{header}\n1,2,3,4\n2,3,4,5\n")


def takers(files, key, *flags, optional=(), **more):
    """The files that get the first of the flags."""
    folded = fold_data_flags({FILES[name][0]: name for name in files.split()} | {key: flags} | more, optional)
    role = flags[0].partition("=")[0]
    return " ".join(table["file"] for kind in TABLES for table in folded.get(kind, ()) if role in table.get(key, ()))


@pytest.mark.parametrize(
    ("files", "key", "flags", "expected"),
    [
        # The dispersion owns the name sigma, even if the brightness has such a column or such a number.
        ("mu los", "columns", "sigma=sig", "los"),
        ("mu los", "columns", "sigma=2", "los"),
        ("mu los", "columns", "sigma_err=4", "los"),
        ("mu los", "columns", "sigma=misspelt", "los"),
        ("unknown los", "columns", "sigma=3 brightness=2", "los"),
        ("Sigma los", "units", "sigma=km/s", "los"),
        ("Sigma los", "log", "sigma", "los"),
        # The brightness keeps what can only be meant for it.
        ("Sigma los", "log", "Sigma", "Sigma"),
        ("Sigma los", "units", "sigma=1/arcmin2", "Sigma"),
        ("Sigma stars", "units", "sigma=1/arcmin2", "Sigma"),
        ("unknown los", "columns", "sigma=dens", "unknown"),
        # Proper motions share it, unless they have their own.
        ("los bare_pm", "units", "sigma=km/s", "los bare_pm"),
        ("los bare_pm", "columns", "sigma=spread2", "los bare_pm"),
        ("los bare_pm", "units", "sigma=km/s sigma_pm=mas/yr", "los"),
        ("los pm", "units", "sigma=km/s", "los"),
        ("los two_pm", "columns", "sigma=2", "los"),
        # A role of several kinds goes to those that its column or its unit suits.
        ("Sigma los stars", "columns", "radius=Rad", "Sigma"),
        ("Sigma los stars", "columns", "radius=1", "Sigma los stars"),
        ("Sigma los stars", "columns", "radius=misspelt", "Sigma los stars"),
        ("Sigma los stars", "units", "R=arcmin", "Sigma los stars"),
        ("unknown los stars", "units", "err=km/s", "los stars"),
        ("unknown los stars", "units", "error=mag", "unknown"),
        ("unknown los bare_pm", "units", "error=mas/yr", "bare_pm"),
        ("los stars", "columns", "var=spread2", "los"),
        ("mu los", "units", "no_role=km/s", "mu los"),
    ],
)
def test_a_flag_goes_to_the_tables_that_it_is_meant_for(files, key, flags, expected):
    assert takers(files, key, *flags.split()) == expected


def test_a_unit_follows_the_column_that_was_chosen():
    assert takers("mu stars", "units", "Vfoo=km/s", columns=["v=Vfoo"]) == "stars"


def test_a_system_without_dispersions_is_spared_their_flag():
    assert takers("mu stars", "columns", "sigma=sig", optional=["dispersion"]) == ""


def test_the_command_reads_both_tables():
    Path("b.csv").write_text("R,mu,error\n" + "".join(f"{R},{16 + R / 2},0.1\n" for R in range(1, 9)))
    Path("d.csv").write_text("R,spread,error\n1,6,0.5\n3,5,0.4\n6,4,0.4\n")
    flags = "--column sigma=spread --unit sigma=km/s --unit dispersion:error=km/s --unit error=mag --unit radius=pc"
    flags += " --unit brightness=mag/arcsec2 --brightness b.csv --dispersion d.csv --json"
    found = CliRunner().invoke(main, ["inspect", *flags.split()])
    assert json.loads(found.stdout)["system"]["sigma"] == pytest.approx(5)
