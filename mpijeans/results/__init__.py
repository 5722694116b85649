"""Stored results, as scripts and notebooks see them. docs/results.md lists every key."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path

from mpijeans.engine import FolderError, OnDemand, Record, StoreError, open_record
from mpijeans.results.fit import PERCENTILES, Fit
from mpijeans.results.format_1_declarations import symbol

__all__ = ["FORMAT", "PERCENTILES", "RESULTS_FILE", "Fit", "Results", "load", "symbol"]

FORMAT = 2
RESULTS_FILE = "results.h5"


class Results:
    """All that a run has finished. `unfinished` names what it has not.

    In a catalogue, `failed` gives the cause for each system that could not be finished, by its name.
    A fit or a data set is read from the file only when it is asked for.
    """

    def __init__(self, record: Record) -> None:
        fits, data = record["fits"], record["data"]
        datasets = OnDemand(data, functools.cache(lambda name: dict(data[name])))

        def open_fit(name: str) -> Fit:
            fit = fits[name]
            return Fit(name, fit, datasets[fit["data"]])

        self.data: Mapping[str, Record] = datasets
        self.trainings: dict[str, Record] = record["trainings"]
        self.fits: Mapping[str, Fit] = OnDemand(fits, functools.cache(open_fit))
        self.calibrations: dict[str, dict[str, Record]] = record["calibrations"]
        self.unfinished: list[str] = record["unfinished"]
        self.warnings: list[str] = record["warnings"]
        self.failed: dict[str, str] = record.get("failed", {})
        self.job: Record = record["job"] | {"catalogue": record["job"].get("catalogue", False)}
        self.job_text: str = record["job_text"]
        self.versions: dict[str, str] = record["versions"]

    def __repr__(self) -> str:
        parts = [f"trainings={list(self.trainings)}", f"fits={list(self.fits.values())}"]
        return f"<Results {', '.join(parts + [f'unfinished={self.unfinished}'] * bool(self.unfinished))}>"


def load(folder: str | os.PathLike[str]) -> Results:
    """The results in a run's folder, or in one results file. Safe while the run goes on."""
    path = Path(folder) if Path(folder).is_file() else Path(folder, RESULTS_FILE)
    if not path.exists():
        raise FolderError(f"{folder} holds no results.")
    record = open_record(path)
    if record["format"] > FORMAT:
        raise StoreError(f"{path} has format {record['format']}, from a later mpijeans. Upgrade mpijeans to read it.")
    return Results(record)
