"""Which files a report has, and the calls that write them."""

import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from ..results import Fit, Results
from .chains import chain_files
from .coverage import calibration_figure
from .escaping import file_names
from .fit_figures import data_figure, profile_figure
from .folder import prepare, replace_files
from .formats import Table
from .marginals import corner_figure
from .page import page
from .ranking import ranking_table
from .style import figure_files
from .sweeps import training_figure
from .tables import calibration_table, hyperprior_table, mass_table, recovery_table

PathLike = str | os.PathLike[str]

_PAGE = "index.html"


def write_report(results: Results, folder: PathLike, *, coefficient_bands: bool = False) -> Path:
    """Write the page, figures, tables and chains of all that is finished, and return the page's path.

    With `coefficient_bands` the bands fix the mass model at its best, as in the paper.
    """
    folder = Path(folder)
    prepare(folder)  # fail before the slow part
    tables, images = _tables(results), {}
    files: dict[str, bytes] = {}
    for stem, table in tables.items():
        files |= table.files(stem) if table.rows else {}
    for name, stem in file_names(results.fits).items():
        files |= _data_files(results.fits[name], f"fits/{stem}", coefficient_bands)
    for subject, stem, figure in _figures(results, coefficient_bands):
        files |= figure_files(figure, stem)
        images[subject] = files[f"{stem}.png"]
    # The page is written last, so that a folder that has one is whole.
    files[_PAGE] = page(results, tables, images, coefficient_bands).encode()
    replace_files(folder, files, "report")
    return folder / _PAGE


def write_tables(tables: Mapping[str, Table], folder: PathLike) -> None:
    """Write each table as Markdown, CSV and LaTeX, in place of those of an earlier call."""
    parts = (tables[name].files(stem) for name, stem in file_names(tables).items())
    replace_files(Path(folder), {name: part[name] for part in parts for name in part}, "tables")


def write_figures(figures: Mapping[str, Figure], folder: PathLike) -> None:
    """Write each figure as PNG and PDF, in place of those of an earlier call."""
    parts = (figure_files(figures[name], stem) for name, stem in file_names(figures).items())
    replace_files(Path(folder), {name: part[name] for part in parts for name in part}, "figures")


def _tables(results: Results) -> dict[str, Table]:
    fits = list(results.fits.values())
    tables = {
        "masses": mass_table(fits),
        "ranking": ranking_table(fits),
        "recovery": recovery_table(fits),
        "hyperpriors": hyperprior_table(results.trainings),
    }
    for name, stem in file_names(results.calibrations).items():
        tables[f"calibrations/{stem}/coverage"] = calibration_table(name, results.calibrations[name])
    caution = ["The run is unfinished, so this table may yet change."] * bool(results.unfinished)
    return {stem: replace(table, notes=[*caution, *table.notes]) for stem, table in tables.items()}


def _data_files(fit: Fit, place: str, coefficient_bands: bool) -> dict[str, bytes]:
    tables = {
        "profiles": fit.profiles(coefficient_bands=coefficient_bands),
        "residuals-tracer": fit.residuals("tracer"),
        "residuals-kinematics": fit.residuals("kinematics"),
    }
    files = chain_files(fit, f"{place}/chains")
    for name, table in tables.items():
        text = io.StringIO()
        table.write(text, format="ascii.ecsv")
        files[f"{place}/{name}.ecsv"] = text.getvalue().encode()
    return files


def _figures(results: Results, coefficient_bands: bool) -> Iterator[tuple[tuple[str, str], str, Figure]]:
    """One at a time, to spare memory: its kind and subject, its path without a suffix, and the figure."""
    for name, stem in file_names(results.fits).items():
        fit = results.fits[name]
        yield ("data", name), f"fits/{stem}/data", data_figure(fit, coefficient_bands)
        yield ("profiles", name), f"fits/{stem}/profiles", profile_figure(fit, coefficient_bands)
        yield ("corner", name), f"fits/{stem}/corner", corner_figure(fit)
    for name, stem in file_names(results.trainings).items():
        yield ("training", name), f"trainings/{stem}/sweep", training_figure({name: results.trainings[name]})
    for name, stem in file_names(results.calibrations).items():
        figure = calibration_figure(name, results.calibrations[name])
        yield ("calibration", name), f"calibrations/{stem}/coverage", figure
