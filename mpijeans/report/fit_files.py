"""The tables and the figures that are written for each fit."""

import io
from collections.abc import Iterator

from astropy.table import Table
from matplotlib.figure import Figure

from mpijeans.errors import InputError
from mpijeans.report.factor_tables import factor_table
from mpijeans.report.fit_figures import data_figure, factor_figure, profile_figure
from mpijeans.results import Fit, Results


def ecsv(table: Table) -> bytes:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def check_bands(results: Results, coefficient_bands: bool) -> None:
    if coefficient_bands and results.fits and all(fit["system"] != "paper" for fit in results.fits.values()):
        raise InputError("Only the paper's models have coefficient bands. Leave out --coefficient-bands.")


def table_files(fit: Fit, coefficient_bands: bool) -> dict[str, bytes]:
    tables = {"profiles": fit.profiles(coefficient_bands=coefficient_bands and fit["system"] == "paper")}
    tables |= {f"residuals-{part}": fit.residuals(part) for part in fit["goodness"]}
    if "stars" in fit:
        tables["membership"] = fit.membership()
    if "angle" in fit:
        tables["factors"] = fit.factors()
    files = {f"{name}.ecsv": ecsv(table) for name, table in tables.items()}
    return files | (factor_table(fit).files("factor-table") if "angle" in fit else {})


def fit_figures(fit: Fit, coefficient_bands: bool) -> Iterator[tuple[str, Figure]]:
    """One at a time, to spare memory. None of them reads the chains."""
    coefficient_bands = coefficient_bands and fit["system"] == "paper"
    yield "data", data_figure(fit, coefficient_bands)
    yield "profiles", profile_figure(fit, coefficient_bands)
    if "angle" in fit:
        yield "factors", factor_figure(fit)
