"""The public calls that write files, and the list of the files that the report of a run has."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from mpijeans.engine import Record
from mpijeans.report.catalogue import CatalogueReport, remove_systems
from mpijeans.report.exports import chain_files, table_files
from mpijeans.report.figures.fit import check_coefficient_bands, fit_figures
from mpijeans.report.figures.inspection import inspection_figure
from mpijeans.report.figures.marginals import corner_figure
from mpijeans.report.figures.mocks import calibration_figure, training_figure
from mpijeans.report.figures.style import figure_files
from mpijeans.report.folder import file_names, make_folder, replace_files
from mpijeans.report.pages.rendering import PAGE, embedded, run_page
from mpijeans.report.tables.ranking import ranking_table
from mpijeans.report.tables.rendering import Table
from mpijeans.report.tables.summaries import calibration_table, hyperprior_table, mass_table, recovery_table
from mpijeans.results import Results

PathLike = str | os.PathLike[str]

_UNNAMED = "system"  # A data set that was given by flags has this name.
_UNFINISHED_NOTE = "The run is unfinished, so this table may yet change."


def write_report(
    results: Results, folder: PathLike, *, coefficient_bands: bool = False, title: str | None = None
) -> Path:
    """Write the page, figures, tables and chains of all that is finished, and return the page's path.

    A catalogue gets an index and a lighter page for each system, of which only those that have changed are drawn again.

    Parameters
    ----------
    results
        The results of a run, from `mpijeans.load`.
    folder
        Where to write. An earlier report there is replaced, and other files are left alone.
    coefficient_bands
        Whether the bands of the paper's models fix the mass model at its best, as in the paper.
    title
        The heading of the page, unless the run is of one system with a name of its own.
    """
    folder = Path(folder)
    check_coefficient_bands(results, coefficient_bands)
    make_folder(folder)  # A bad folder should fail now, and not after the slow drawing.
    if results.job["catalogue"]:
        CatalogueReport(results, folder, coefficient_bands).finish(title or "Catalogue")
        return folder / PAGE
    if len(results.data) == 1 and _UNNAMED not in results.data:
        (title,) = results.data
    replace_files(folder, _run_files(results, title or "Jeans models", coefficient_bands), "report")
    remove_systems(folder)
    return folder / PAGE


def write_tables(tables: Mapping[str, Table], folder: PathLike) -> None:
    """Write each table as Markdown, CSV and LaTeX files, named by its key, in place of those of an earlier call."""
    files: dict[str, bytes] = {}
    for name, stem in file_names(tables).items():
        files |= tables[name].files(stem)
    replace_files(Path(folder), files, "tables")


def write_figures(figures: Mapping[str, Figure], folder: PathLike) -> None:
    """Write each figure as PNG and PDF files, named by its key, in place of those of an earlier call."""
    files: dict[str, bytes] = {}
    for name, stem in file_names(figures).items():
        files |= figure_files(figures[name], stem)
    replace_files(Path(folder), files, "figures")


def _run_files(results: Results, title: str, coefficient_bands: bool) -> dict[str, bytes]:
    """The contents of every file of a run's report, by its path."""
    files: dict[str, bytes] = {}

    def add_table(table: Table, stem: str) -> Table:
        if results.unfinished:
            table = replace(table, notes=[_UNFINISHED_NOTE, *table.notes])
        if table.rows:
            files.update(table.files(stem))
        return table

    fits = list(results.fits.values())
    tables = {
        "masses": add_table(mass_table(fits), "masses"),
        "ranking": add_table(ranking_table(fits), "ranking"),
        "recovery": add_table(recovery_table(fits), "recovery"),
        "hyperpriors": add_table(hyperprior_table(results.trainings), "hyperpriors"),
    }
    calibrations = {}
    for name, stem in file_names(results.calibrations).items():
        models = results.calibrations[name]
        table = calibration_table(name, models, _declarations(results, models))
        calibrations[name] = add_table(table, f"calibrations/{stem}/coverage")
    for name, stem in file_names(results.fits).items():
        exported = chain_files(results.fits[name]) | table_files(results.fits[name], coefficient_bands)
        files |= {f"fits/{stem}/{path}": content for path, content in exported.items()}
    images = {}
    for kind, name, stem, figure in _figures(results, coefficient_bands):
        files |= figure_files(figure, stem)
        images[kind, name] = embedded(files[f"{stem}.png"])
    # The page is written last, so that a folder that has one is whole.
    files[PAGE] = run_page(results, title, tables, calibrations, images, coefficient_bands)
    return files


def _figures(results: Results, coefficient_bands: bool) -> Iterator[tuple[str, str, str, Figure]]:
    """Draw the figures one at a time, to spare memory.

    Each comes after its kind, the name of what it shows, and its path without a suffix.
    """
    for name, stem in file_names(results.fits).items():
        for kind, figure in fit_figures(results.fits[name], coefficient_bands):
            yield kind, name, f"fits/{stem}/{kind}", figure
        yield "corner", name, f"fits/{stem}/corner", corner_figure(results.fits[name])
    for name, stem in file_names(results.data).items():
        if inspection := inspection_figure(name, results.data[name]):
            yield "inspection", name, f"data/{stem}/inspection", inspection
    for name, stem in file_names(results.trainings).items():
        yield "training", name, f"trainings/{stem}/sweep", training_figure({name: results.trainings[name]})
    for name, stem in file_names(results.calibrations).items():
        models = results.calibrations[name]
        figure = calibration_figure(name, models, _declarations(results, models))
        yield "calibration", name, f"calibrations/{stem}/coverage", figure


def _declarations(results: Results, models: Mapping[str, Record]) -> dict[str, Record]:
    """The labels and symbols of a calibration's quantities. They come from its fits, which may not be finished yet."""
    fits = (results.fits[name] for name in models if name in results.fits)
    return {name: declared for fit in fits for name, declared in fit.declarations.items()}
