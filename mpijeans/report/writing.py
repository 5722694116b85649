"""Which files a report has, and the calls that write them."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from mpijeans.engine import Record
from mpijeans.report.catalogue_report import CatalogueReport, remove_systems
from mpijeans.report.chain_files import chain_files
from mpijeans.report.coverage import calibration_figure
from mpijeans.report.escaping import file_names
from mpijeans.report.fit_files import check_bands, fit_figures, table_files
from mpijeans.report.folder import prepare, replace_files
from mpijeans.report.formats import Table
from mpijeans.report.inspection_figure import inspection_figure
from mpijeans.report.marginals import corner_figure
from mpijeans.report.page import COEFFICIENT_BANDS, run_page
from mpijeans.report.ranking import ranking_table
from mpijeans.report.style import figure_files
from mpijeans.report.summary_tables import calibration_table, hyperprior_table, mass_table, recovery_table
from mpijeans.report.sweeps import training_figure
from mpijeans.results import Results

PathLike = str | os.PathLike[str]

_PAGE = "index.html"
_UNNAMED = "system"  # a data set that was given by flags


def write_report(
    results: Results, folder: PathLike, *, coefficient_bands: bool = False, title: str | None = None
) -> Path:
    """Write the page, figures, tables and chains of all that is finished, and return the page's path.

    With `coefficient_bands` the bands of the paper's models fix the mass model at its best, as in the paper.
    `title` heads the page, unless the run is of one system with a name of its own. A catalogue gets an index
    and a lighter page for each system, of which only those that have changed are drawn again.
    """
    folder = Path(folder)
    check_bands(results, coefficient_bands)
    prepare(folder)  # fail before the slow part
    if results.job["catalogue"]:
        CatalogueReport(results, folder, coefficient_bands).finish(title or "Catalogue")
        return folder / _PAGE
    if len(results.data) == 1 and _UNNAMED not in results.data:
        (title,) = results.data
    replace_files(folder, _run_files(results, title or "Jeans models", coefficient_bands), "report")
    remove_systems(folder)
    return folder / _PAGE


def write_tables(tables: Mapping[str, Table], folder: PathLike) -> None:
    """Write each table as Markdown, CSV and LaTeX, in place of those of an earlier call."""
    parts = (tables[name].files(stem) for name, stem in file_names(tables).items())
    replace_files(Path(folder), {name: part[name] for part in parts for name in part}, "tables")


def write_figures(figures: Mapping[str, Figure], folder: PathLike) -> None:
    """Write each figure as PNG and PDF, in place of those of an earlier call."""
    parts = (figure_files(figures[name], stem) for name, stem in file_names(figures).items())
    replace_files(Path(folder), {name: part[name] for part in parts for name in part}, "figures")


def _run_files(results: Results, title: str, coefficient_bands: bool) -> dict[str, bytes]:
    tables, images = _tables(results), {}
    stems = {
        f"calibration {name}": f"calibrations/{stem}/coverage"
        for name, stem in file_names(results.calibrations).items()
    }
    files: dict[str, bytes] = {}
    for name, table in tables.items():
        files |= table.files(stems.get(name, name)) if table.rows else {}
    for name, stem in file_names(results.fits).items():
        own = chain_files(results.fits[name], "chains") | table_files(results.fits[name], coefficient_bands)
        files |= {f"fits/{stem}/{path}": content for path, content in own.items()}
    for subject, stem, figure in _figures(results, coefficient_bands):
        files |= figure_files(figure, stem)
        images[subject] = files[f"{stem}.png"]
    # The page is written last, so that a folder that has one is whole.
    return files | {_PAGE: run_page(results, title, tables, images, [COEFFICIENT_BANDS] * coefficient_bands)}


def _declarations(results: Results, models: Mapping[str, Record]) -> dict[str, Record]:
    """Those of the calibrated fits, which may not be finished yet."""
    fits = (results.fits[name] for name in models if name in results.fits)
    return {name: declared for fit in fits for name, declared in fit.declarations.items()}


def _tables(results: Results) -> dict[str, Table]:
    fits = list(results.fits.values())
    tables = {
        "masses": mass_table(fits),
        "ranking": ranking_table(fits),
        "recovery": recovery_table(fits),
        "hyperpriors": hyperprior_table(results.trainings),
    }
    for name, models in results.calibrations.items():
        tables[f"calibration {name}"] = calibration_table(name, models, _declarations(results, models))
    caution = ["The run is unfinished, so this table may yet change."] * bool(results.unfinished)
    return {name: replace(table, notes=[*caution, *table.notes]) for name, table in tables.items()}


def _figures(results: Results, coefficient_bands: bool) -> Iterator[tuple[tuple[str, str], str, Figure]]:
    """One at a time, to spare memory: its kind and subject, its path without a suffix, and the figure."""
    for name, stem in file_names(results.fits).items():
        for kind, figure in fit_figures(results.fits[name], coefficient_bands):
            yield (kind, name), f"fits/{stem}/{kind}", figure
        yield ("corner", name), f"fits/{stem}/corner", corner_figure(results.fits[name])
    for name, stem in file_names(results.data).items():
        if look := inspection_figure(name, results.data[name]):
            yield ("inspection", name), f"data/{stem}/inspection", look
    for name, stem in file_names(results.trainings).items():
        yield ("training", name), f"trainings/{stem}/sweep", training_figure({name: results.trainings[name]})
    for name, stem in file_names(results.calibrations).items():
        models = results.calibrations[name]
        figure = calibration_figure(name, models, _declarations(results, models))
        yield ("calibration", name), f"calibrations/{stem}/coverage", figure
