"""The report of a catalogue: a folder for each system, which is drawn again only if it would change, and an index."""

import functools
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import matplotlib

from mpijeans.engine import Record, encode
from mpijeans.report.catalogue_index import index_files
from mpijeans.report.escaping import file_names
from mpijeans.report.fit_files import check_bands, fit_figures, table_files
from mpijeans.report.folder import folders_with, holds, remove_files, replace_files
from mpijeans.report.inspection_figure import inspection_figure
from mpijeans.report.page import COEFFICIENT_BANDS, system_page
from mpijeans.report.style import figure_files
from mpijeans.report.summary_tables import calibration_table
from mpijeans.results import Fit, Results

_SYSTEMS, _KIND, _STAMP = "systems", "system", "drawn-from.sha256"


class CatalogueReport:
    """Several processes may draw at once, if each is given other systems."""

    def __init__(self, results: Results, folder: Path, coefficient_bands: bool) -> None:
        check_bands(results, coefficient_bands)
        self._results, self._folder, self._coefficient_bands = results, folder, coefficient_bands
        self._places = {name: f"{_SYSTEMS}/{stem}" for name, stem in file_names(results.fits).items()}
        self._calibrations: dict[str, Record] = defaultdict(dict)
        for calibration, models in results.calibrations.items():
            for name, found in models.items():
                self._calibrations[name][calibration] = found
        self._stamp = functools.cache(self._system_stamp)

    def stale(self, names: Iterable[str]) -> list[str]:
        """Those of these systems whose files are missing, or were drawn from other results or by other code."""
        return [
            name for name in names if not holds(self._folder / self._places[name], _KIND, _STAMP, self._stamp(name))
        ]

    def draw(self, name: str) -> None:
        fit, bands = self._fit(name), self._coefficient_bands
        files, images = table_files(fit, bands), {}
        figures = {(kind, name): figure for kind, figure in fit_figures(fit, bands)}
        if look := inspection_figure(fit["data"], fit.data):
            figures["inspection", fit["data"]] = look
        for (kind, subject), figure in figures.items():
            files |= figure_files(figure, kind, for_screen=True)
            images[kind, subject] = f"{kind}.png"
        calibrations = self._calibrations[name].items()
        tables = [calibration_table(each, {name: found}, fit.declarations) for each, found in calibrations]
        alerts = [COEFFICIENT_BANDS] * (bands and fit["system"] == "paper")
        files |= {"index.html": system_page(fit, tables, images, alerts), _STAMP: self._stamp(name)}
        replace_files(self._folder / self._places[name], files, _KIND)

    def finish(self, title: str) -> None:
        """Draws any system that is still stale, and then the index."""
        results = self._results
        for name in self.stale(results.fits):
            self.draw(name)
        stamps = [self._stamp(name).decode() for name in results.fits]
        sources: Record = {key: getattr(results, key) for key in ("failed", "unfinished", "warnings", "job_text")}
        sources |= {"title": title, "versions": results.versions, "systems": stamps}
        sources["inputs"] = {name: data["inputs"] for name, data in results.data.items()}
        sources["trainings"] = {name: [each["alpha"], each["converged"]] for name, each in results.trainings.items()}
        if not holds(self._folder, "report", _STAMP, stamp := _digest(sources)):
            pages = {name: f"{place}/index.html" for name, place in self._places.items()}
            replace_files(self._folder, index_files(results, title, pages) | {_STAMP: stamp}, "report")
        remove_systems(self._folder, kept=self._places.values())

    def _fit(self, name: str) -> Fit:
        """Without its chains, and without what other systems that share its tables would change."""
        fit = self._results.fits[name]
        data = fit.data | {"inputs": list(map(_own_rows, fit.data["inputs"]))}
        return Fit(name, {key: fit[key] for key in fit if key != "chains"}, data)

    def _system_stamp(self, name: str) -> bytes:
        fit, calibrations = self._fit(name), self._calibrations[name].items()
        sources = {"name": name, "fit": dict(fit), "data": fit.data, "coefficient_bands": self._coefficient_bands}
        return _digest(sources | {"calibrations": {each: dict(found) for each, found in calibrations}})


def remove_systems(folder: Path, kept: Iterable[str] = ()) -> None:
    """Removes what an earlier report drew of other systems."""
    for place in set(folders_with(folder / _SYSTEMS, _KIND)) - {folder / each for each in kept}:
        remove_files(place, _KIND)


def _own_rows(table: Record) -> Record:
    dropped = {why: count for why, count in table["dropped"].items() if why != "not selected"}
    rows = table["used"] + sum(dropped.values())
    return {"role": table["role"], "path": table["path"], "rows": rows, "used": table["used"], "dropped": dropped}


def _digest(sources: Record) -> bytes:
    return hashlib.sha256(_drawing_code() + encode(sources)).hexdigest().encode() + b"\n"


@functools.cache
def _drawing_code() -> bytes:
    package = Path(__file__).parents[1]
    sources = (path.read_bytes() for part in ("report", "results") for path in sorted((package / part).glob("*.py")))
    return hashlib.sha256(b"".join([matplotlib.__version__.encode(), *sources])).digest()
