"""The web pages of a report. Each is one HTML file that needs no network.

All their wording and layout is in the Jinja templates of templates/. `run.html`, `system.html` and `catalogue.html`
are the three pages, which extend `base.html`. They are built from the macros of `fits.html`, which show fits and their
data, of `assumptions.html`, which say what a fit has assumed, of `budget.html`, which show where its errors come from,
and of `parts.html`, which show a table or a number.

Jinja escapes every value that a template shows, so a user's text stays text. Nothing is ever marked as safe: the
only markup on a page is what the templates themselves hold.
"""

import base64
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jinja2

from mpijeans.data.profiles import COMPONENTS
from mpijeans.report import findings, names, notation, shape
from mpijeans.report.tables import Row, Table, budget, cores, populations, ranking, summaries, system
from mpijeans.results import Fit, Results


def render_page(template: str, **values: Any) -> bytes:
    """Fill in the page with this file name. The comment at the top of its template lists the values that it needs."""
    # A file's name may hold bytes that are not valid text, and that should not stop a report.
    return TEMPLATES.get_template(template).render(values).encode(errors="replace")


def embedded(png: bytes) -> str:
    """An address that holds a whole PNG image, so that a page can be sent to a colleague as one file."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _fits_by_data(fits: Sequence[Fit]) -> dict[str, list[Fit]]:
    groups = defaultdict(list)
    for fit in fits:
        groups[fit["data"]].append(fit)
    return groups


def _general_warnings(results: Results) -> list[str]:
    """The warnings that belong to no fit: those of the run, of its trainings, and of data that are not fitted yet."""
    fitted = {fit["data"] for fit in results.fits.values()}
    records = [(names.data_phrase(name), results.data[name]) for name in results.data if name not in fitted]
    records += [(f"training {name}", training) for name, training in results.trainings.items()]
    sources = findings.warning_sources(records)
    return [*results.warnings, *(f"{warning} ({', '.join(owners)})" for warning, owners in sources.items())]


def _opening_warnings(fits: Sequence[Fit], general: Sequence[str]) -> list[str]:
    """The warnings of some fits to one data set, then the `general` ones, and then those of the data."""
    sources = findings.warning_sources((names.fit_label(fit), fit) for fit in fits)
    own = [f"{warning} ({', '.join(owners)})" if len(fits) > 1 else warning for warning, owners in sources.items()]
    doubts = findings.headline_warnings(fits[0])  # The page shows these apart, as alerts.
    return [*own, *general, *(warning for warning in fits[0].data["warnings"] if warning not in doubts)]


def _main_quantities(fits: Sequence[Fit]) -> Table:
    """The table that opens a page. It needs no count of the warnings, since they stand just above it."""
    masses = summaries.mass_table(fits)
    rows = [row | {"Warnings": None} for row in masses.rows]
    # One fit leaves room for its sphere in a column of its own. With several, the spheres' masses follow as rows.
    if len(fits) == 1 and fits[0].allows_for_shape:
        sphere: Row = {"Fit": shape.IF_SPHERICAL, "Status": fits[0].status, "Caution": rows[0]["Caution"]}
        sphere |= {heading: shape.if_spherical(name, fits[0]) for name, heading in findings.headlines(fits).items()}
        rows = [rows[0] | dict.fromkeys(["Shape", *shape.changed_masses(fits).values()]), sphere]
        if names.is_unnamed(fits[0]):
            rows[0]["Fit"] = shape.WITH_SHAPE
    return Table("Main quantities", rows, masses.notes).transposed()


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
# The templates may use these modules and functions, besides the values that each page is given.
TEMPLATES.globals.update(findings=findings, notation=notation, ranking=ranking, summaries=summaries, system=system)
TEMPLATES.globals.update(fits_by_data=_fits_by_data, main_quantities=_main_quantities, COMPONENTS=COMPONENTS)
TEMPLATES.globals.update(general_warnings=_general_warnings, opening_warnings=_opening_warnings)
TEMPLATES.globals.update(names=names, budget=budget, shape=shape, cores=cores, populations=populations)
TEMPLATES.tests.update(instance_of=isinstance)
