"""Stored results, as scripts and notebooks see them. docs/results.md lists every key."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .engine import FolderError, Record, StoreError, read_record

FORMAT = 1
RESULTS_FILE = "results.h5"


class Fit(Mapping[str, Any]):
    """One fitted model: a read-only mapping of all that is stored of it."""

    def __init__(self, name: str, record: Record, data: Record) -> None:
        self.name = name
        self.data = data
        self._record = record

    def __getitem__(self, key: str) -> Any:
        return self._record[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record)

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        return f"<Fit {self.name!r}{'' if self['converged'] else ', UNCONVERGED'}>"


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
        raise StoreError(
            f"{path} has format {record['format']}, from a later mpijeans. Upgrade mpijeans to read it."
        )
    return Results(record)
