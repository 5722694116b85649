"""The files of a report that are meant for other programs: ECSV tables, FITS maps, and chains for ArviZ and GetDist.

Functions whose names end in `_files` give the contents of some files, by their names.
"""

import io
from collections.abc import Mapping

import numpy as np
from astropy.table import MaskedColumn, Table

from mpijeans.report.findings import headline_warnings, headlines, system_statuses
from mpijeans.report.notation import Term, one_line
from mpijeans.report.shape import PARAMETER_NOTE, spherical_term
from mpijeans.report.tables import cores
from mpijeans.report.tables.budget import budget_table
from mpijeans.report.tables.populations import short_statement
from mpijeans.report.tables.system import factor_table
from mpijeans.results import PERCENTILES, Fit, Results
from mpijeans.results.factor_maps import FactorMaps, read_grid

# These keys of a fit become columns of a catalogue's table, with these units, if any system has a value for them.
_FIT_KEY_UNITS = {"mass_at": "pc", "halo_edge": "pc", "r_hat": None, "ess": None, "ln_z": None, "ln_z_error": None}
# These columns follow the others, if any system has them. Each value here sets a column's type.
_OPTIONAL_COLUMNS: dict[str, float | str] = {
    "populations": 0,
    "second_population_called_for": False,
    "second_population_p_value": np.nan,
    "core_odds": np.nan,
    "core_odds_is_bound": False,
    "core_prior_odds": np.nan,
    "core_prior_odds_is_bound": False,
    "core_or_cusp": "",
}
_COLUMNS_NOTE = (
    "Each quantity has five percentiles. Where its is_limit column is true they are blank, and upper_limit holds "
    "the 95% limit. A doubtful system has data that the model does not describe, as its warnings say. "
    "Where allows_for_shape is true, a dwarf's values for a sphere are only in the columns with if_spherical. "
    "Where a column of odds is_bound, the draws cannot resolve them, and the true odds are longer."
)


def table_files(fit: Fit, coefficient_bands: bool) -> dict[str, bytes]:
    """A fit's profiles, residuals and error budget, and a dwarf's memberships, populations and J- and D-factors."""
    tables = {"profiles": fit.profiles(coefficient_bands=coefficient_bands and fit["system"] == "paper")}
    tables |= {f"residuals-{part}": fit.residuals(part) for part in fit["goodness"]}
    if "stars" in fit:
        tables["membership"] = fit.membership()
    if "angle" in fit:
        tables["factors"] = fit.factors()
    if fit.allows_for_shape:
        tables["profiles-if-spherical"] = fit.profiles(if_spherical=True)
        if "angle" in fit:
            tables["factors-if-spherical"] = fit.factors(if_spherical=True)
    if fit["populations"]:
        tables["residuals-metallicity"] = fit.residuals("metallicity")
        for number in range(1, fit["populations"]["count"] + 1):
            tables[f"profiles-population-{number}"] = fit.profiles(population=number)
            tables[f"residuals-kinematics-population-{number}"] = fit.residuals("kinematics", population=number)
    files = {f"{name}.ecsv": _ecsv(table) for name, table in tables.items()}
    if "angle" in fit:
        files |= factor_table(fit).files("factor-table")
    if (budget := budget_table(fit)).rows:
        files |= budget.files("error-budget")
    return files


def map_files(fit: Fit) -> dict[str, bytes]:
    """A dwarf's maps of J and D. They come from its stored bands, so they need no chains and no compiled model."""
    if "angle" not in fit:
        return {}
    grid, files = read_grid(centre=fit.centre), {}
    for kind in ("j", "d"):
        content = io.BytesIO()
        FactorMaps(kind, fit.factors(), fit["posterior"], grid).at_percentile(None).writeto(content)
        files[f"{kind}-map.fits" if grid.centre else f"{kind}-map-no-centre.fits"] = content.getvalue()
    return files


def chain_files(fit: Fit) -> dict[str, bytes]:
    """A fit's chains, as one netCDF file for ArviZ and as the text files that GetDist loads."""
    samples = fit.to_getdist()
    files = {
        "chains.nc": bytes(fit.to_xarray().to_netcdf(engine="h5netcdf")),
        "chains.paramnames": str(samples.paramNames).encode(),
        "chains.ranges": str(samples.ranges).encode(),
    }
    limits = [f"upper limit: {name} < {fit['posterior'][name]['upper_limit']:.6g}" for name in fit["upper_limits"]]
    headings = " ".join(["weight", "minus_log_posterior", *samples.paramNames.list()])
    shape = [f"shape: allowed for in the derived quantities. {PARAMETER_NOTE}"] if fit.allows_for_shape else []
    populations = [f"populations: {short_statement(fit)}."] if fit["populations"] else []
    header = "\n".join([f"status: {fit.status}", *shape, *populations, *limits, headings])
    for index, chain in enumerate(samples.getSeparateChains(), 1):
        text = io.BytesIO()
        np.savetxt(text, np.column_stack([chain.weights, chain.loglikes, chain.samples]), "%.9g", header=header)
        files[f"chains_{index}.txt"] = text.getvalue()
    return files


def catalogue_files(results: Results) -> dict[str, bytes]:
    """A table with a row for each system of a catalogue. What a system lacks is masked."""
    statuses = system_statuses(results)
    rows = [_catalogue_row(results.fits[name]) if name in results.fits else {} for name in statuses]
    table = Table({"name": list(map(one_line, statuses)), "status": list(statuses.values())})
    table.meta |= {"columns": _COLUMNS_NOTE, "unfinished": list(results.unfinished)}

    def add_column(key: str, blank: float | str, **described: str | None) -> None:
        """`blank` lies under the mask, and sets the column's type."""
        values = [row.get(key, blank) for row in rows]
        table[key] = MaskedColumn(values, mask=[key not in row for row in rows], dtype=type(blank), **described)

    def add_quantity(name: str, heading: Term) -> None:
        for suffix in (*PERCENTILES, "upper_limit"):
            add_column(f"{name}_{suffix}", np.nan, unit=heading.unit or None, description=heading.label)
        add_column(f"{name}_is_limit", False)

    table["converged"] = np.array([status == "converged" for status in statuses.values()], bool)
    terms = headlines(results.fits.values(), of_populations=True)
    for name, heading in terms.items():
        add_quantity(name, heading)
    for key, unit in _FIT_KEY_UNITS.items():
        if any(key in row for row in rows):
            add_column(key, np.nan, unit=unit)
    add_column("doubtful", False)
    add_column("warning_count", 0)
    add_column("warnings", "")
    table["cause"] = np.array([one_line(results.failed.get(name, "")) for name in statuses], str)
    add_column("allows_for_shape", False)
    if any("ellipticity" in row for row in rows):
        add_column("ellipticity", np.nan)
    for name, heading in terms.items():
        if any(f"{name}_if_spherical_is_limit" in row for row in rows):
            add_quantity(f"{name}_if_spherical", spherical_term(heading, name))
    for key, blank in _OPTIONAL_COLUMNS.items():
        if any(key in row for row in rows):
            add_column(key, blank)
    return {"catalogue.ecsv": _ecsv(table)}


def _catalogue_row(fit: Fit) -> dict[str, float | str]:
    row = {key: fit.get(key) for key in _FIT_KEY_UNITS}
    for name, levels in fit["posterior"].items():
        row |= _quantity_cells(name, levels)
    for name, levels in (fit.get("if_spherical") or {}).items():
        row |= _quantity_cells(f"{name}_if_spherical", levels)
    row["allows_for_shape"] = fit.allows_for_shape
    row["ellipticity"] = fit["shape"]["ellipticity"] if fit.allows_for_shape else None
    row["doubtful"] = bool(headline_warnings(fit))
    row["warning_count"] = len(fit.warnings)
    row["warnings"] = one_line(" | ".join(fit.warnings))
    if found := fit["populations"]:
        row["populations"] = found["count"]
        row |= {f"second_population_{key}": found[key] for key in ("called_for", "p_value")}
    if fit["core_odds"]:
        for key in ("odds", "prior_odds"):
            row |= {f"core_{key}": cores.resolved_odds(fit, key), f"core_{key}_is_bound": cores.is_bound(fit, key)}
        row["core_or_cusp"] = cores.cells(fit)[cores.VERDICT]
    return {key: value for key, value in row.items() if value is not None}


def _quantity_cells(name: str, levels: Mapping[str, float]) -> dict[str, float]:
    is_limit = "upper_limit" in levels
    keys = ("upper_limit",) if is_limit else PERCENTILES
    return {f"{name}_is_limit": is_limit} | {f"{name}_{key}": levels[key] for key in keys}


def _ecsv(table: Table) -> bytes:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue().encode()
