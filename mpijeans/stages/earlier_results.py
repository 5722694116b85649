"""What becomes of the results that a run finds in its folder."""

import itertools
import sys
from pathlib import Path

from ..engine import FolderError, StoreError, open_record
from ..results import RESULTS_FILE

SUMMARY_FILE = "summary.json"
_SUPERSEDED = "superseded"


class EarlierResults:
    """Results of the same job stay in place until the run has caught up with them. Others are set aside."""

    def __init__(self, folder: Path, code: str, input_digest: str) -> None:
        self._folder = folder
        self._lacking: set[str] | None = None
        self._of_another_job = False
        if not (folder / RESULTS_FILE).exists():
            return
        try:
            found = open_record(folder / RESULTS_FILE)
        except StoreError:
            self._set_aside("unreadable", "cannot be read by this version of mpijeans")
            return
        if found["versions"]["code"] != code:
            self._set_aside(found["versions"]["code"], "were written by another version of mpijeans")
        elif found.get("input_digest") == input_digest:
            self._lacking = set(found["unfinished"])
        else:
            self._of_another_job = any(found[group] for group in ("trainings", "fits", "calibrations"))

    def make_way(self, unfinished: list[str]) -> bool:
        """Says whether results that lack the parts `unfinished` may now be written."""
        if self._of_another_job and unfinished:
            self._set_aside(_SUPERSEDED, "are those of another job or other data", " until this job is complete")
        self._of_another_job = False
        return self._lacking is None or self._lacking.issuperset(unfinished)

    def discard_replaced(self) -> None:
        for name in (RESULTS_FILE, SUMMARY_FILE):
            for path in self._folder.glob(_labelled(name, f"{_SUPERSEDED}*")):
                if path.stem.partition(_SUPERSEDED)[2].strip("-0123456789") == "":
                    path.unlink(missing_ok=True)

    def _set_aside(self, label: str, why: str, how_long: str = "") -> None:
        folder = self._folder
        labels = itertools.chain([label], (f"{label}-{number}" for number in itertools.count(2)))
        label = next(each for each in labels if not (folder / _labelled(RESULTS_FILE, each)).exists())
        try:
            for name in (RESULTS_FILE, SUMMARY_FILE):
                if (folder / name).exists():
                    (folder / name).rename(folder / _labelled(name, label))
        except OSError as error:
            raise FolderError(f"Cannot set aside the results in {folder}: {error.strerror}.") from error
        kept = _labelled(RESULTS_FILE, label)
        print(f"The results in {folder} {why}. They are kept there as {kept}{how_long}.", file=sys.stderr)


def _labelled(name: str, label: str) -> str:
    return name.replace(".", f"-{label}.")
