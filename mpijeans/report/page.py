"""The page of a run, and the page of one system of a catalogue."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from html import escape

from mpijeans.engine import Record
from mpijeans.report.answers import answer, distance_check
from mpijeans.report.assumptions import describe_model, measured_and_assumed
from mpijeans.report.factor_tables import factor_table
from mpijeans.report.fit_tables import goodness_table, parameter_tables
from mpijeans.report.formats import Cell, Table
from mpijeans.report.html_parts import document, figure, folded, heading, paragraph, section, warning_list
from mpijeans.report.inspection_tables import inspection_tables, row_table
from mpijeans.report.ranking import comparable_groups
from mpijeans.report.summary_tables import convergence_table, mass_table, transposed
from mpijeans.report.terms import Term
from mpijeans.report.wording import DOUBTFUL, calibration_families, headline_warnings, training_status, warning_sources
from mpijeans.results import Fit, Results

# PNG files or their paths, by the kind of figure and the name of its subject.
Images = Mapping[tuple[str, str], bytes | str]

COEFFICIENT_BANDS = (
    "The bands of the paper's models fix the mass model at its best, so they understate the uncertainty."
)
_SHARED_ROWS = "Rows that were not selected, such as those of other systems, are not counted."
_SIDE_BY_SIDE = 3
_CAPTIONS = {
    "data": "The data and the model. Residuals are from the best model, which need not follow the median.",
    "profiles": "The three-dimensional profiles. Where a band is as wide as the prior's, the data decided nothing.",
    "paper profiles": "The three-dimensional profiles. The tangential variance is the sum of its two components.",
    "factors": "The J-factor and the D-factor inside a cone, against its half-angle.",
    "corner": "The posterior. Smoothed contours hold 68% and 95%; orange lines mark a mock's truth.",
    "inspection": "The data as they were read, before any fit.",
    "training": "The score of each mock against lambda, and the hyperprior fitted to the best lambdas. The "
    "hyperprior leaves out their Gaussian error, so it can be narrower than their histogram.",
    "calibration": "Bias, and the share of mocks whose intervals hold the truth.",
}


def run_page(results: Results, title: str, tables: Mapping[str, Table], images: Images, alerts: list[str]) -> bytes:
    """`tables` has the masses, the ranking, the hyperpriors and each calibration, by its name after "calibration "."""
    fits, by_data = list(results.fits.values()), defaultdict(list)
    for fit in fits:
        by_data[fit["data"]].append(fit)
    alerts = [paragraph(text, "alert") for text in (*run_alerts(results), *alerts)]
    general = general_warnings(results)
    if len(by_data) == 1:
        top = [_opening(heading(1, title) + "".join(alerts), fits, images, general)]
    else:
        top = [heading(1, title), *alerts, warning_list(general)]
        top += [_opening(heading(2, name), group, images, []) for name, group in by_data.items()]
    shown = {group[0].name for group in by_data.values()}
    trainings = [_figure(images, "training", name) for name in results.trainings]
    calibrations = [
        tables[f"calibration {name}"].html() + _figure(images, "calibration", name) for name in results.calibrations
    ]
    sections = [
        section("All fits", [tables["masses"].html() * (len(fits) > _SIDE_BY_SIDE), _ranking(fits, tables["ranking"])]),
        *(section(f"Fit {fit.name}", _fit(fit, images, fit.name not in shown)) for fit in fits),
        section("Convergence", [convergence_table(fits).html()]),
        section("Calibrations", calibrations),
        section("Trainings", [tables["hyperpriors"].html(), *trainings]),
        section("Data", [_data(name, data, images) + _files(name, data) for name, data in results.data.items()]),
        job_and_versions(results),
    ]
    return document(title, [*top, *sections])


def system_page(fit: Fit, calibrations: Iterable[Table], images: Images, alerts: list[str]) -> bytes:
    """It says nothing of the rest of the catalogue, so that it stands when other systems change."""
    top = '<a href="../../index.html">All systems</a>' + heading(1, fit.name)
    parts = [
        _opening(top + "".join(paragraph(text, "alert") for text in alerts), [fit], images, []),
        section("Results", [*_fit(fit, images, False), convergence_table([fit]).html()]),
        section("Calibration", [table.html() for table in calibrations]),
        section(
            "Data", [_data(fit["data"], fit.data, images), paragraph(_SHARED_ROWS, "note") * bool(fit.data["inputs"])]
        ),
    ]
    return document(fit.name, parts)


def run_alerts(results: Results) -> list[str]:
    failed = [f"fit {name}" for name, fit in results.fits.items() if fit.status != "converged"]
    failed += [f"training {name}" for name, each in results.trainings.items() if training_status(each) == "UNCONVERGED"]
    failed += [
        f"mocks of calibration {name}"
        for name, models in results.calibrations.items()
        if any(family["unconverged"] for found in models.values() for family in calibration_families(found).values())
    ]
    alerts = {
        f"This run is unfinished. Still missing: {', '.join(results.unfinished)}.": results.unfinished,
        f"UNCONVERGED, and not to be quoted: {', '.join(failed)}.": failed,
    }
    return [text for text, applies in alerts.items() if applies]


def general_warnings(results: Results) -> list[str]:
    """All that no fit carries."""
    fitted = {fit["data"] for fit in results.fits.values()}
    items = [(f"data {name}", results.data[name]) for name in results.data if name not in fitted]
    items += [(f"training {name}", training) for name, training in results.trainings.items()]
    return [*results.warnings, *(f"{text} ({', '.join(names)})" for text, names in warning_sources(items).items())]


def job_and_versions(results: Results) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    return folded("The job and the versions", paragraph(versions), f"<pre>{escape(results.job_text)}</pre>")


def _opening(top: str, fits: list[Fit], images: Images, more_warnings: list[str]) -> str:
    """The first screen: the answers of the fits to one data set and their warnings, beside the first fit's figure."""
    several, doubts = len(fits) > 1, headline_warnings(fits[0])
    own = warning_sources((fit.name, fit) for fit in fits)
    warnings = [text + f" ({', '.join(names)})" * several for text, names in own.items()]
    warnings += [*more_warnings, *(text for text in fits[0].data["warnings"] if text not in doubts)]
    unseen = len(fits) - _SIDE_BY_SIDE
    text = [
        top,
        *(answer(fit, named=several) for fit in fits[:_SIDE_BY_SIDE]),
        *(paragraph(f"{DOUBTFUL}: {doubt}", "alert") for doubt in doubts),
        paragraph(f"Other fits to these data, listed below: {unseen}.", "note") * (unseen > 0),
        warning_list(warnings),
        _main_quantities(fits[:_SIDE_BY_SIDE]).html(),
    ]
    return f'<div class="opening"><div>{"".join(text)}</div>{_figure(images, "data", fits[0].name)}</div>'


def _main_quantities(fits: list[Fit]) -> Table:
    table = mass_table(fits)
    # The warnings themselves stand just above.
    return transposed(Table("Main quantities", [row | {"Warnings": None} for row in table.rows], table.notes))


def _ranking(fits: list[Fit], table: Table) -> str:
    if any(len(group) > 1 for group in comparable_groups(fits)):
        return table.html()
    has_evidence = any(fit["ln_z"] is not None for fit in fits)
    return folded("Evidences, and why none is ranked", table.html()) * has_evidence


def _fit(fit: Fit, images: Images, with_data: bool) -> list[str]:
    physical, others = parameter_tables(fit)
    return [
        paragraph(fit.status, "alert") * (fit.status != "converged"),
        paragraph(describe_model(fit)),
        f"<p><b>Measured and assumed.</b> {escape(measured_and_assumed(fit))}</p>",
        _figure(images, "data", fit.name) * with_data,
        _figure(images, "profiles", fit.name, "paper profiles" * (fit["system"] == "paper")),
        factor_table(fit).html(),
        _figure(images, "factors", fit.name),
        physical.html(),
        distance_check(fit),
        paragraph(f"The memberships add up to {fit.get('members', 0):.1f} stars.") * ("members" in fit),
        folded("Coefficients, nuisance parameters and fixed parameters", others.html()),
        goodness_table(fit).html(),
        _figure(images, "corner", fit.name),
    ]


def _data(name: str, data: Record, images: Images) -> str:
    if not data["inputs"]:
        return paragraph(f"{name} is a mock, which the job defines.")
    tables = [
        replace(table, rows=[row | {"Quantity": _with_unit(row.get("Quantity"))} for row in table.rows])
        for table in inspection_tables(name, data)
    ]
    return "".join([_figure(images, "inspection", name), *(table.html() for table in tables)])


def _with_unit(cell: Cell) -> Cell:
    found = re.fullmatch(r"(.*) \[(.*)\]", cell) if isinstance(cell, str) else None
    return Term(found[1], found[1], found[2]) if found else cell


def _files(name: str, data: Record) -> str:
    table = row_table(name, data, checksums=True).html()
    return folded("Checksums of the files", table) if data.get("inspection") else table


def _figure(images: Images, kind: str, name: str, caption: str = "") -> str:
    source = images.get((kind, name))
    return figure(source, f"{kind} figure of {name}", _CAPTIONS[caption or kind]) if source else ""
