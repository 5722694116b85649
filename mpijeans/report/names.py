"""What the report calls a fit, its data and its model.

`mpijeans fit` makes up names for what it puts in a job, such as the data set "system" and the fit "flexible". Those
mean nothing to a reader, who is shown plain words instead. Names that a user chose stay, and so do all keys and files.
"""

from collections.abc import Mapping
from typing import Any

from mpijeans.report.notation import Term
from mpijeans.results import Fit, Results

UNNAMED_DATA = "system"
_UNNAMED_FIT = "flexible"
_PAPER_FITS = ("smoothed", "unsmoothed")
# A user's own halo or light is called by its key.
_HALOS = {
    "nfw": "NFW",
    "gnfw": "generalised NFW",
    "burkert": "Burkert",
    "zhao": "Zhao",
    "einasto": "Einasto",
    "corenfw": "coreNFW",
    "spline": "free-form",
}
_LIGHTS = {
    "king": "a King model",
    "plummer": "a Plummer sphere",
    "zhao": "a double power law",
    "spline": "a smooth spline",
}


def label_of(name: str, record: Mapping[str, Any]) -> str:
    """What heads the row or the column of the fit `name`, such as "dwarf model" or "M55".

    `record` is the fit, or its scores in a calibration.
    """
    if name == _UNNAMED_FIT and record["data"] == UNNAMED_DATA and record.get("system", "paper") != "paper":
        return f"{record['system']} model"
    return name


def phrase_of(name: str, record: Mapping[str, Any]) -> str:
    """What a sentence or a title calls the same fit, such as "the dwarf model", "the smoothed fit" or "M55"."""
    if (label := label_of(name, record)) != name:
        return f"the {label}"
    return f"the {name} fit" if name in _PAPER_FITS and record["data"] == UNNAMED_DATA else name


def fit_label(fit: Fit) -> str:
    """The `label_of` a fit."""
    return label_of(fit.name, fit)


def is_unnamed(fit: Fit) -> bool:
    """Whether this is the one fit that `mpijeans fit --system` makes."""
    return fit_label(fit) != fit.name


def fit_cell(fit: Fit) -> Term:
    """A fit's label as a cell of a table. A CSV file still gives the fit's key."""
    return Term(fit.name, fit_label(fit))


def fit_phrase(fit: Fit) -> str:
    """The `phrase_of` a fit."""
    return phrase_of(fit.name, fit)


def data_phrase(name: str) -> str:
    """What a sentence or a title calls the data set of this name."""
    return "the data" if name == UNNAMED_DATA else name


def unfinished_parts(results: Results) -> list[str]:
    """What to call each part that a run has yet to finish."""
    plain = {f"fit {_UNNAMED_FIT}": "the fit"} if UNNAMED_DATA in results.data else {}
    return [plain.get(part, part) for part in results.unfinished]


def halo_name(fit: Fit) -> str:
    """A fit's halo in words, such as "generalised NFW halo"."""
    return f"{_HALOS.get(fit['halo'], fit['halo'])} halo"


def light_name(fit: Fit) -> str:
    """The form of a fit's light in words, such as "a King model"."""
    return _LIGHTS.get(fit["tracer"], f'the profile "{fit["tracer"]}"')
