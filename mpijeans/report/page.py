"""The HTML page, which holds its own images and needs no network."""

import base64
from collections.abc import Iterable, Mapping
from html import escape

from ..results import Fit, Results
from .details import goodness_table, input_table, parameter_table
from .formats import Table
from .tables import calibration_table, convergence_table
from .wording import measured_and_assumed, spline_name, training_status, warning_sources

Images = Mapping[tuple[str, str], bytes]  # PNG files, by the kind of figure and the name of its subject

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>mpijeans report</title><style>
body {font: 15px/1.45 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em}
h2 {border-bottom: 1px solid #999; margin-top: 2em} img {width: 100%; max-width: 56em}
.wide, pre {overflow-x: auto} pre {background: #f4f4f4; padding: 1em}
table {border-collapse: collapse; margin: 1em 0 .5em} caption {text-align: left; font-weight: bold}
th, td {padding: .25em .7em; text-align: left; border-bottom: 1px solid #ddd}
.number {white-space: nowrap} .note, figcaption {font-size: .87em; color: #444; margin: .3em 0}
.errors {display: inline-block; font-size: .72em; line-height: 1.1; vertical-align: middle; margin: 0 .25em}
.alert {background: #fde8e8; color: #900} p.alert {padding: .6em; font-weight: bold} figure {margin: 1.5em 0}
</style></head><body><h1>mpijeans report</h1>"""
_CAPTIONS = {
    "data": "The data, with residuals from the best model, which need not follow the median.",
    "profiles": "The intrinsic profiles. The tangential variance is the sum of its two components.",
    "corner": "The mass model. Smoothed contours hold 68% and 95%; orange lines mark a mock's truth.",
    "training": "The score of each mock against lambda, and the hyperprior fitted to the best lambdas. The "
    "hyperprior leaves out their Gaussian error, so it can be narrower than their histogram.",
    "calibration": "Bias, and the share of mocks whose intervals hold the truth.",
}


def page(results: Results, tables: Mapping[str, Table], images: Images, coefficient_bands: bool) -> str:
    fits = list(results.fits.values())
    trainings = [_figure(images, "training", name) for name in results.trainings]
    calibrations = [
        calibration_table(name, models).html() + _figure(images, "calibration", name)
        for name, models in results.calibrations.items()
    ]
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    sections = {
        "Results": [tables["masses"].html()],
        "Warnings": [_list(_warnings(results)) or "<p>None.</p>"],
        "Convergence": [convergence_table(fits).html()],
        "Model ranking": [tables["ranking"].html()],
        "Fits": [_fit(fit, images) for fit in fits],
        "Trainings": [tables["hyperpriors"].html(), *trainings],
        "Calibrations": calibrations,
        "Data": [input_table(name, data).html() or _mock(name) for name, data in results.data.items()],
        "Job and versions": [f"<p>{escape(versions)}</p><pre>{escape(results.job_text)}</pre>"],
    }
    sections = {title: parts for title, parts in sections.items() if any(parts)}
    links = " | ".join(f'<a href="#s{index}">{title}</a>' for index, title in enumerate(sections))
    lines = [_HEAD, f"<nav>{links}</nav>", *map(_alert, _alerts(results, coefficient_bands))]
    for index, (title, parts) in enumerate(sections.items()):
        lines += [f'<h2 id="s{index}">{title}</h2>', *parts]
    return "\n".join([*lines, "</body></html>\n"])


def _alerts(results: Results, coefficient_bands: bool) -> list[str]:
    failed = [f"fit {name}" for name, fit in results.fits.items() if fit.status != "converged"]
    failed += [f"training {name}" for name, each in results.trainings.items() if training_status(each) == "UNCONVERGED"]
    failed += [
        f"mocks of calibration {name}"
        for name, models in results.calibrations.items()
        if any(found["unconverged"] for found in models.values())
    ]
    alerts = {
        f"This run is unfinished. Still missing: {', '.join(results.unfinished)}.": results.unfinished,
        f"UNCONVERGED, and not to be quoted: {', '.join(failed)}.": failed,
        "The bands fix the mass model at its best, so they understate the uncertainty.": coefficient_bands,
    }
    return [text for text, applies in alerts.items() if applies]


def _warnings(results: Results) -> list[str]:
    groups: dict[str, Mapping] = {"data": results.data, "training": results.trainings, "fit": results.fits}
    sources = warning_sources(
        (f"{kind} {name}", item) for kind, group in groups.items() for name, item in group.items()
    )
    return [*results.warnings, *(f"{warning} ({', '.join(names)})" for warning, names in sources.items())]


def _fit(fit: Fit, images: Images) -> str:
    model = (
        f"Data {fit['data']}; {fit['tracer']} tracer; {fit['halo'].replace('none', 'no')} halo; "
        f"{spline_name(fit)}; spline of order {fit['order']} with {fit['knots']} knots; "
        f"constraints {'on' if fit['constraints'] else 'off'}."
    )
    parts = [
        f"<h3>{escape(fit.name)}</h3>",
        _alert(fit.status) * (fit.status != "converged"),
        f"<p>{escape(model)}</p>",
        f"<p><b>Measured and assumed.</b> {escape(measured_and_assumed(fit))}</p>",
        _list([*fit["warnings"], *fit.data["warnings"]]),
        parameter_table(fit).html(),
        goodness_table(fit).html(),
        *(_figure(images, kind, fit.name) for kind in ("data", "profiles", "corner")),
    ]
    return "\n".join(parts)


def _mock(name: str) -> str:
    return f"<p>{escape(name)} is a mock, which the job below defines.</p>"


def _figure(images: Images, kind: str, name: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(images[kind, name]).decode()}"
    image = f'<img alt="{kind} figure of {escape(name)}" src="{source}">'
    return f"<figure>{image}<figcaption>{_CAPTIONS[kind]}</figcaption></figure>"


def _alert(text: str) -> str:
    return f'<p class="alert">{escape(text)}</p>'


def _list(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return entries and f"<ul>{entries}</ul>"
