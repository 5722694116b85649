"""Fills the templates of the three pages: a run, a catalogue's index, and one system of a catalogue.

Jinja escapes every value that a template shows, so a user's text stays text. Nothing is ever marked as safe: the
only markup on a page is what the templates themselves hold.
"""

import base64
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jinja2

from mpijeans.report import findings, notation
from mpijeans.report.pages import assumptions
from mpijeans.report.tables.fit import factor_table, goodness_table, parameter_tables
from mpijeans.report.tables.inspection import inspection_tables, row_table
from mpijeans.report.tables.ranking import comparable_groups
from mpijeans.report.tables.rendering import Row, Table
from mpijeans.report.tables.summaries import convergence_table, hyperprior_table, mass_table
from mpijeans.results import Fit, Results

PAGE = "index.html"

# This holds the address of each image, by the kind of figure and the name of what it shows, such as ("corner", "M55").
Images = Mapping[tuple[str, str], str]

_MOST_SIDE_BY_SIDE = 3  # A page opens with the answers of at most this many fits to one data set.
_ALARMS = ("UNCONVERGED", "DOUBTFUL", "FAILED")


def run_page(
    results: Results,
    title: str,
    tables: Mapping[str, Table],
    calibrations: Mapping[str, Table],
    images: Images,
    coefficient_bands: bool,
) -> bytes:
    """The page of a run that is not a catalogue.

    Parameters
    ----------
    tables
        The run's "masses", "ranking" and "hyperpriors".
    calibrations
        The table of each calibration, by its name.
    coefficient_bands
        Whether the figures were drawn with coefficient bands, of which the page then warns.
    """
    fits = list(results.fits.values())
    fits_by_data = defaultdict(list)
    for fit in fits:
        fits_by_data[fit["data"]].append(fit)
    return _render(
        "run.html",
        title=title,
        results=results,
        alerts=_run_alerts(results),
        warnings=_general_warnings(results),
        fits=fits,
        fits_by_data=fits_by_data,
        has_rivals=any(len(group) > 1 for group in comparable_groups(fits)),
        has_evidence=any(fit["ln_z"] is not None for fit in fits),
        tables=tables,
        calibrations=calibrations,
        images=images,
        coefficient_bands=coefficient_bands,
    )


def system_page(fit: Fit, calibrations: Iterable[Table], images: Images, coefficient_bands: bool) -> bytes:
    """The page of one system of a catalogue. It says nothing of the others, so it stays valid when they change."""
    return _render(
        "system.html",
        title=fit.name,
        fit=fit,
        calibrations=calibrations,
        images=images,
        coefficient_bands=coefficient_bands and fit["system"] == "paper",
    )


def catalogue_page(results: Results, title: str, systems: Table, overview: str | None) -> bytes:
    """The index of a catalogue. `systems` is its `catalogue_table`, and `overview` the address of its figure."""
    checksums = {file["path"]: file["sha256"] for data in results.data.values() for file in data["inputs"]}
    files: list[Row] = [{"File": path, "SHA-256": checksum} for path, checksum in checksums.items()]
    return _render(
        "catalogue.html",
        title=title,
        results=results,
        alerts=_run_alerts(results),
        warnings=_general_warnings(results),
        overview=overview,
        # The notes after the first give the causes of failures, which have their own place on the page.
        systems=replace(systems, title="Click a heading to sort, or a name for its page", notes=systems.notes[:1]),
        trainings=hyperprior_table(results.trainings),
        checksums=Table("Files", files),
    )


def embedded(png: bytes) -> str:
    """An address that holds a whole PNG image, so that a page can be sent to a colleague as one file."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _render(template: str, **values: Any) -> bytes:
    # A file's name may hold bytes that are not valid text, and that should not stop a report.
    return TEMPLATES.get_template(template).render(values).encode(errors="replace")


def _run_alerts(results: Results) -> list[str]:
    """What a reader must know before anything else: that the run is unfinished, or that parts did not converge."""
    alerts = []
    if results.unfinished:
        alerts.append(f"This run is unfinished. Still missing: {', '.join(results.unfinished)}.")
    unconverged = [f"fit {name}" for name, fit in results.fits.items() if fit.status != "converged"]
    for name, training in results.trainings.items():
        if findings.training_status(training) == "UNCONVERGED":
            unconverged.append(f"training {name}")
    for name, models in results.calibrations.items():
        if any(map(findings.unconverged_mocks, models.values())):
            unconverged.append(f"mocks of calibration {name}")
    if unconverged:
        alerts.append(f"UNCONVERGED, and not to be quoted: {', '.join(unconverged)}.")
    return alerts


def _general_warnings(results: Results) -> list[str]:
    """The warnings that belong to no fit: those of the run, of its trainings, and of data that are not fitted yet."""
    fitted = {fit["data"] for fit in results.fits.values()}
    records = [(f"data {name}", results.data[name]) for name in results.data if name not in fitted]
    records += [(f"training {name}", training) for name, training in results.trainings.items()]
    sources = findings.warning_sources(records)
    return [*results.warnings, *(f"{warning} ({', '.join(names)})" for warning, names in sources.items())]


def _opening_warnings(fits: Sequence[Fit], general: Sequence[str]) -> list[str]:
    """The warnings of some fits to one data set, then the `general` ones, and then those of the data."""
    sources = findings.warning_sources((fit.name, fit) for fit in fits)
    own = [f"{warning} ({', '.join(names)})" if len(fits) > 1 else warning for warning, names in sources.items()]
    doubts = findings.headline_warnings(fits[0])  # The page shows these apart, as alerts.
    return [*own, *general, *(warning for warning in fits[0].data["warnings"] if warning not in doubts)]


def _main_quantities(fits: Sequence[Fit]) -> Table:
    """The table that opens a page. It needs no count of the warnings, since they stand just above it."""
    masses = mass_table(fits)
    return Table("Main quantities", [row | {"Warnings": None} for row in masses.rows], masses.notes).transposed()


def _is_alarming(row: Sequence[str | notation.Number]) -> bool:
    return any(word in cell for cell in row if isinstance(cell, str) for word in _ALARMS)


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("mpijeans.report.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
# The templates may use these names, besides the values that each page is given.
TEMPLATES.globals.update(
    MOST_SIDE_BY_SIDE=_MOST_SIDE_BY_SIDE,
    assumptions=assumptions,
    findings=findings,
    notation=notation,
    convergence_table=convergence_table,
    factor_table=factor_table,
    goodness_table=goodness_table,
    inspection_tables=inspection_tables,
    main_quantities=_main_quantities,
    opening_warnings=_opening_warnings,
    parameter_tables=parameter_tables,
    row_table=row_table,
)
TEMPLATES.tests.update(alarming=_is_alarming, instance_of=isinstance)
