"""Stored results, as scripts, notebooks and the report see them. docs/results.md lists every key.

`load` opens a run's results file and returns `Results`. fit.py holds `Fit`, which is one fitted model among them.
format_1.toml describes the quantities in fits of the first format. The file itself is read by the engine.
"""

import functools
import os
from collections.abc import Mapping
from pathlib import Path

from mpijeans.engine import FolderError, OnDemand, Record, open_record, require_format
from mpijeans.results.fit import PERCENTILES, Fit  # noqa: F401 (other packages import these from here)
from mpijeans.results.format_1 import symbol  # noqa: F401

FORMAT = 2
RESULTS_FILE = "results.h5"


class Results:
    """All that a run has finished. A fit or a data set is read from the file only when it is asked for.

    Attributes
    ----------
    fits, data, trainings
        Each `Fit`, data set and training, by its name.
    calibrations
        The record of each calibration, by its name and then by the name of the fit that it tests.
    unfinished
        The names of the parts that the run has not finished.
    warnings
        The warnings that concern several fits. Each fit has its own too.
    failed
        In a catalogue, the cause for each system that could not be finished, by its name.
    skipped
        In a catalogue, the reason for each system that has no data to fit, by its name. This is no failure.
    job, job_text
        The job with its defaults filled in, and as it was written.
    versions
        The versions of mpijeans, Python and the libraries that made the results.
    """

    def __init__(self, record: Record) -> None:
        fits = record["fits"]
        data = record["data"]
        datasets = OnDemand(data, functools.cache(lambda name: dict(data[name])))

        def open_fit(name: str) -> Fit:
            fit = fits[name]
            return Fit(name, fit, datasets[fit["data"]], record["job"])

        self.data: Mapping[str, Record] = datasets
        self.trainings: dict[str, Record] = record["trainings"]
        self.fits: Mapping[str, Fit] = OnDemand(fits, functools.cache(open_fit))
        self.calibrations: dict[str, dict[str, Record]] = record["calibrations"]
        self.unfinished: list[str] = record["unfinished"]
        self.warnings: list[str] = record["warnings"]
        self.failed: dict[str, str] = record.get("failed", {})
        self.skipped: dict[str, str] = record.get("skipped", {})
        self.job: Record = record["job"] | {"catalogue": record["job"].get("catalogue", False)}
        self.job_text: str = record["job_text"]
        self.versions: dict[str, str] = record["versions"]

    def __repr__(self) -> str:
        parts = [f"trainings={list(self.trainings)}", f"fits={list(self.fits.values())}"]
        if self.unfinished:
            parts.append(f"unfinished={self.unfinished}")
        return f"<Results {', '.join(parts)}>"


def load(folder: str | os.PathLike[str]) -> Results:
    """Open the results in a run's folder, or in one results file. This is safe while the run goes on.

    It raises EngineError if there are no results, or if the file is damaged or from a later mpijeans.
    """
    path = Path(folder) if Path(folder).is_file() else Path(folder, RESULTS_FILE)
    if not path.exists():
        raise FolderError(f"{folder} holds no results.")
    record = open_record(path)
    require_format(path, record["format"], FORMAT)
    return Results(record)
