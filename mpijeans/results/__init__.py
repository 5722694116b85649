"""Stored results, as scripts and notebooks see them. docs/results.md lists every key."""

import os
from pathlib import Path

from ..engine import FolderError, Record, StoreError, read_record
from .fit import PERCENTILES, Fit
from .quantities import symbol

__all__ = ["FORMAT", "PERCENTILES", "RESULTS_FILE", "Fit", "Results", "load", "symbol"]

FORMAT = 1
RESULTS_FILE = "results.h5"


class Results:
    """All that a run has finished. `unfinished` names what it has not."""

    def __init__(self, record: Record) -> None:
        self.data: dict[str, Record] = record["data"]
        self.trainings: dict[str, Record] = record["trainings"]
        self.fits = {name: Fit(name, fit, self.data[fit["data"]]) for name, fit in record["fits"].items()}
        self.calibrations: dict[str, dict[str, Record]] = record["calibrations"]
        self.unfinished: list[str] = record["unfinished"]
        self.warnings: list[str] = record["warnings"]
        self.job: Record = record["job"]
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
    record = read_record(path)
    if record["format"] > FORMAT:
        raise StoreError(f"{path} has format {record['format']}, from a later mpijeans. Upgrade mpijeans to read it.")
    return Results(record)
