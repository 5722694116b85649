"""The report of a catalogue: a folder for each system, and an index of them all.

Drawing is slow, so each folder holds a stamp: a hash of the results and of the code that it was drawn from.
A folder is drawn again only if its stamp would change, or if one of its files is missing.
"""

import functools
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import matplotlib

from mpijeans.engine import Record, encode
from mpijeans.report.exports import catalogue_files, table_files
from mpijeans.report.figures.fit import check_coefficient_bands, fit_figures
from mpijeans.report.figures.inspection import inspection_figure
from mpijeans.report.figures.overview import overview_figure
from mpijeans.report.figures.style import figure_files
from mpijeans.report.folder import clear_subfolders, file_names, holds, replace_files
from mpijeans.report.pages.rendering import PAGE, catalogue_page, embedded, system_page
from mpijeans.report.tables.summaries import calibration_table, catalogue_table
from mpijeans.results import Fit, Results

_SYSTEMS_FOLDER = "systems"
_STAMP_FILE = "drawn-from.sha256"


class CatalogueReport:
    """Draws the `results` of a catalogue into `folder`. `coefficient_bands` is as for `write_report`.

    Several processes may draw at once, if each is given other systems. One of them then calls `finish`.
    """

    def __init__(self, results: Results, folder: Path, coefficient_bands: bool) -> None:
        check_coefficient_bands(results, coefficient_bands)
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

    def stale(self, names: Iterable[str]) -> list[str]:
        """Those of the named systems whose files are missing, or were drawn from other results or by other code."""
        return [
            name
            for name in names
            if not holds(self._folder / self._subfolders[name], "system", _STAMP_FILE, self._stamp(name))
        ]

    def draw(self, name: str) -> None:
        """Write the page, the figures and the tables of the system with this name."""
        fit = self._fit(name)
        files = table_files(fit, self._coefficient_bands)
        figures = {(kind, name): figure for kind, figure in fit_figures(fit, self._coefficient_bands)}
        if inspection := inspection_figure(fit["data"], fit.data):
            figures["inspection", fit["data"]] = inspection
        images = {}
        for (kind, subject), figure in figures.items():
            files |= figure_files(figure, kind, for_screen=True)
            images[kind, subject] = f"{kind}.png"
        calibrations = [
            calibration_table(calibration, {name: scores}, fit.declarations)
            for calibration, scores in self._calibrations[name].items()
        ]
        files[PAGE] = system_page(fit, calibrations, images, self._coefficient_bands)
        files[_STAMP_FILE] = self._stamp(name)
        replace_files(self._folder / self._subfolders[name], files, "system")

    def finish(self, title: str) -> None:
        """Draw any system that is still stale, and then the index, which `title` heads."""
        for name in self.stale(self._results.fits):
            self.draw(name)
        stamp = self._index_stamp(title)
        if not holds(self._folder, "report", _STAMP_FILE, stamp):
            replace_files(self._folder, self._index_files(title) | {_STAMP_FILE: stamp}, "report")
        remove_systems(self._folder, kept=self._subfolders.values())

    def _index_files(self, title: str) -> dict[str, bytes]:
        results = self._results
        table = catalogue_table(results, {name: f"{place}/{PAGE}" for name, place in self._subfolders.items()})
        files = table.files("catalogue") | catalogue_files(results)
        overview = None
        if results.fits:
            files |= figure_files(overview_figure(list(results.fits.values())), "overview")
            overview = embedded(files["overview.png"])
        return files | {PAGE: catalogue_page(results, title, table, overview)}

    def _fit(self, name: str) -> Fit:
        """What a system's folder is drawn from: its fit, without the chains or anything that other systems change."""
        fit = self._results.fits[name]
        data = fit.data | {"inputs": list(map(_own_rows, fit.data["inputs"]))}
        return Fit(name, {key: fit[key] for key in fit if key != "chains"}, data)

    def _system_stamp(self, name: str) -> bytes:
        fit = self._fit(name)
        sources = {"name": name, "fit": dict(fit), "data": fit.data, "calibrations": self._calibrations[name]}
        return _stamp(sources | {"coefficient_bands": self._coefficient_bands})

    def _index_stamp(self, title: str) -> bytes:
        results = self._results
        sources = {key: getattr(results, key) for key in ("failed", "unfinished", "warnings", "job_text", "versions")}
        sources["title"] = title
        sources["systems"] = [self._stamp(name).decode() for name in results.fits]
        sources["inputs"] = {name: data["inputs"] for name, data in results.data.items()}
        sources["trainings"] = {name: [each["alpha"], each["converged"]] for name, each in results.trainings.items()}
        return _stamp(sources)


def remove_systems(folder: Path, kept: Iterable[str] = ()) -> None:
    """Remove the systems that an earlier report drew in `folder`, except those whose relative paths are `kept`."""
    clear_subfolders(folder / _SYSTEMS_FOLDER, "system", {folder / path for path in kept})


def _own_rows(table: Record) -> Record:
    """The account of an input file without its checksum or the rows of other systems, which may share the file."""
    dropped = {why: count for why, count in table["dropped"].items() if why != "not selected"}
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
