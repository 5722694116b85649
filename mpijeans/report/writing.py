"""Decides which files a report has, and writes them. Start with `write_report`.

The report of a run is drawn whole each time. That of a catalogue has a folder for each system, and an index of them
all. Drawing is slow, so each of its folders holds a stamp: a hash of the results and of the code that it was drawn
from. A folder is drawn again only if its stamp would change, or if one of its files is missing.
"""

import functools
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from mpijeans.engine import Record, encode
from mpijeans.errors import InputError
from mpijeans.report.exports import catalogue_files, chain_files, map_files, table_files
from mpijeans.report.figures import figure_files
from mpijeans.report.figures.catalogue import catalogue_figures
from mpijeans.report.figures.fit import data_figure, factor_figure, profile_figure
from mpijeans.report.figures.inspection import inspection_figure
from mpijeans.report.figures.marginals import corner_figure
from mpijeans.report.figures.populations import population_figure
from mpijeans.report.figures.summaries import calibration_figure, training_figure
from mpijeans.report.folder import clear_subfolders, file_names, holds, make_folder, replace_files
from mpijeans.report.pages import embedded, render_page
from mpijeans.report.tables import Table, summaries
from mpijeans.report.tables.catalogue import describe_skipped, dispersion_table
from mpijeans.report.tables.populations import population_table
from mpijeans.report.tables.ranking import ranking_table
from mpijeans.results import Fit, Results

PathLike = str | os.PathLike[str]

_PAGE = "index.html"
_SYSTEMS_FOLDER = "systems"
_STAMP_FILE = "drawn-from.sha256"
_UNNAMED = "system"  # A data set that was given by flags has this name.
_UNFINISHED_NOTE = "The run is unfinished, so this table may yet change."


def write_report(
    results: Results, folder: PathLike, *, coefficient_bands: bool = False, title: str | None = None
) -> Path:
    """Write the page, figures, tables, maps and chains of all that is finished, and return the page's path.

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
    _check_coefficient_bands(results, coefficient_bands)
    make_folder(folder)  # A bad folder should fail now, and not after the slow drawing.
    if results.job["catalogue"]:
        CatalogueReport(results, folder, coefficient_bands).finish(title or "Catalogue")
    else:
        if len(results.data) == 1 and _UNNAMED not in results.data:
            (title,) = results.data
        replace_files(folder, _run_files(results, title or "Jeans models", coefficient_bands), "report")
        clear_subfolders(folder / _SYSTEMS_FOLDER, "system", kept=())  # An earlier report may have been a catalogue's.
    return folder / _PAGE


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


def _check_coefficient_bands(results: Results, coefficient_bands: bool) -> None:
    """Raise an InputError if coefficient bands are asked for, and none of the finished fits has them."""
    if coefficient_bands and results.fits and all(fit["system"] != "paper" for fit in results.fits.values()):
        raise InputError("Only the paper's models have coefficient bands. Leave out --coefficient-bands.")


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
        "masses": add_table(summaries.mass_table(fits), "masses"),
        "ranking": add_table(ranking_table(fits), "ranking"),
        "recovery": add_table(summaries.recovery_table(fits), "recovery"),
        "hyperpriors": add_table(summaries.hyperprior_table(results.trainings), "hyperpriors"),
    }
    add_table(population_table(fits), "populations")
    calibrations = {}
    for name, stem in file_names(results.calibrations).items():
        models = results.calibrations[name]
        table = summaries.calibration_table(name, models, _declarations(results, models))
        calibrations[name] = add_table(table, f"calibrations/{stem}/coverage")
    for name, stem in file_names(results.fits).items():
        fit = results.fits[name]
        exported = chain_files(fit) | table_files(fit, coefficient_bands) | map_files(fit)
        files |= {f"fits/{stem}/{path}": content for path, content in exported.items()}
    images = {}
    for kind, name, stem, figure in _figures(results, coefficient_bands):
        files |= figure_files(figure, stem)
        images[kind, name] = embedded(files[f"{stem}.png"])
    # The page is written last, so that a folder that has one is whole.
    shown = {"tables": tables, "calibrations": calibrations, "images": images}
    files[_PAGE] = render_page("run.html", title=title, results=results, coefficient_bands=coefficient_bands, **shown)
    return files


def _figures(results: Results, coefficient_bands: bool) -> Iterator[tuple[str, str, str, Figure]]:
    """Draw the figures one at a time, to spare memory.

    Each comes after its kind, the name of what it shows, and its path without a suffix.
    """
    for name, stem in file_names(results.fits).items():
        for kind, figure in _fit_figures(results.fits[name], coefficient_bands):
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


def _fit_figures(fit: Fit, coefficient_bands: bool) -> Iterator[tuple[str, Figure]]:
    """Draw the figures of a fit that need no chains, one at a time. Each comes after its kind."""
    coefficient_bands = coefficient_bands and fit["system"] == "paper"
    yield "data", data_figure(fit, coefficient_bands)
    yield "profiles", profile_figure(fit, coefficient_bands)
    if "angle" in fit:
        yield "factors", factor_figure(fit)
    if fit["populations"]:
        yield "populations", population_figure(fit)


def _declarations(results: Results, models: Mapping[str, Record]) -> dict[str, Record]:
    """The labels and symbols of a calibration's quantities. They come from its fits, which may not be finished yet."""
    fits = (results.fits[name] for name in models if name in results.fits)
    return {name: declared for fit in fits for name, declared in fit.declarations.items()}


class CatalogueReport:
    """Draws the `results` of a catalogue into `folder`. `coefficient_bands` is as for `write_report`.

    Several processes may draw at once, if each is given other systems. One of them then calls `finish`.
    """

    def __init__(self, results: Results, folder: Path, coefficient_bands: bool) -> None:
        _check_coefficient_bands(results, coefficient_bands)
        self._results = results
        self._folder = folder
        self._coefficient_bands = coefficient_bands
        self._subfolders = {name: f"{_SYSTEMS_FOLDER}/{stem}" for name, stem in file_names(results.fits).items()}
        # The results hold the scores by calibration and then by system. A system's page needs the other order.
        self._calibrations: dict[str, Record] = defaultdict(dict)
        for calibration, models in results.calibrations.items():
            for name, scores in models.items():
                self._calibrations[name][calibration] = dict(scores)
        self._stamp = functools.cache(self._system_stamp)

    def is_stale(self, name: str) -> bool:
        """Whether the files of the named system are missing, or were drawn from other results or by other code."""
        return not holds(self._folder / self._subfolders[name], "system", _STAMP_FILE, self._stamp(name))

    def draw(self, name: str) -> None:
        """Write the page, the figures, the tables and the maps of the system with this name."""
        fit = self._fit(name)
        files = table_files(fit, self._coefficient_bands) | map_files(fit)
        figures = {(kind, name): figure for kind, figure in _fit_figures(fit, self._coefficient_bands)}
        if inspection := inspection_figure(fit["data"], fit.data):
            figures["inspection", fit["data"]] = inspection
        images = {}
        for (kind, subject), figure in figures.items():
            files |= figure_files(figure, kind, for_screen=True)
            images[kind, subject] = f"{kind}.png"
        calibrations = [
            summaries.calibration_table(calibration, {name: scores}, fit.declarations)
            for calibration, scores in self._calibrations[name].items()
        ]
        shown = {"fit": fit, "calibrations": calibrations, "images": images}
        files[_PAGE] = render_page("system.html", title=name, coefficient_bands=self._coefficient_bands, **shown)
        files[_STAMP_FILE] = self._stamp(name)
        replace_files(self._folder / self._subfolders[name], files, "system")

    def finish(self, title: str) -> None:
        """Draw any system that is still stale, and then the index, which `title` heads."""
        for name in filter(self.is_stale, self._results.fits):
            self.draw(name)
        stamp = self._index_stamp(title)
        if not holds(self._folder, "report", _STAMP_FILE, stamp):
            replace_files(self._folder, self._index_files(title) | {_STAMP_FILE: stamp}, "report")
        kept = {self._folder / subfolder for subfolder in self._subfolders.values()}
        clear_subfolders(self._folder / _SYSTEMS_FOLDER, "system", kept)

    def _index_files(self, title: str) -> dict[str, bytes]:
        results = self._results
        table = summaries.catalogue_table(results)
        files = table.files("catalogue") | catalogue_files(results)
        dispersions = dispersion_table(results)
        for stem, other in (("populations", population_table(results.fits.values())), ("dispersions", dispersions)):
            if other.rows:
                files |= other.files(stem)
        images = {}
        for stem, figure in catalogue_figures(results).items():
            files |= figure_files(figure, stem)
            images[stem] = embedded(files[f"{stem}.png"])
        pages = {name: f"{subfolder}/{_PAGE}" for name, subfolder in self._subfolders.items()}
        checksums = {file["path"]: file["sha256"] for data in results.data.values() for file in data["inputs"]}
        shown = {"systems": table, "pages": pages, "images": images, "checksums": checksums}
        shown |= {"dispersions": dispersions, "skipped": describe_skipped(results.skipped)}
        return files | {_PAGE: render_page("catalogue.html", title=title, results=results, **shown)}

    def _fit(self, name: str) -> Fit:
        """What a system's folder is drawn from: its fit, without the chains or anything that other systems change."""
        fit = self._results.fits[name]
        data = fit.data | {
            "inputs": list(map(_own_rows, fit.data["inputs"])),
            "centre": fit.centre and list(fit.centre),
        }
        return Fit(name, {key: fit[key] for key in fit if key != "chains"}, data)

    def _system_stamp(self, name: str) -> bytes:
        fit = self._fit(name)
        sources = {"name": name, "fit": dict(fit), "data": fit.data, "calibrations": self._calibrations[name]}
        return _stamp(sources | {"coefficient_bands": self._coefficient_bands})

    def _index_stamp(self, title: str) -> bytes:
        results = self._results
        keys = ("failed", "skipped", "unfinished", "warnings", "job_text", "versions")
        sources = {key: getattr(results, key) for key in keys}
        sources["title"] = title
        sources["systems"] = [self._stamp(name).decode() for name in results.fits]
        sources["inputs"] = {name: data["inputs"] for name, data in results.data.items()}
        sources["trainings"] = {name: [each["alpha"], each["converged"]] for name, each in results.trainings.items()}
        return _stamp(sources)


def _own_rows(table: Record) -> Record:
    """The account of an input file without its checksum or the rows of other systems, which may share the file."""
    dropped = {why: count for why, count in table["dropped"].items() if why not in ("not selected", "other systems")}
    rows = table["used"] + sum(dropped.values())
    return {"role": table["role"], "path": table["path"], "rows": rows, "used": table["used"], "dropped": dropped}


def _stamp(sources: Record) -> bytes:
    return hashlib.sha256(drawing_code_hash() + encode(sources)).hexdigest().encode() + b"\n"


@functools.cache
def drawing_code_hash(package: Path = Path(__file__).parents[1]) -> bytes:
    """A hash of matplotlib's version, and of every source file and template of ours that can change a report."""
    digest = hashlib.sha256(matplotlib.__version__.encode())
    for part in ("report", "results"):
        for path in sorted((package / part).rglob("[!.]*")):
            if path.is_file() and path.parent.name != "__pycache__":
                digest.update(path.read_bytes())
    return digest.digest()
