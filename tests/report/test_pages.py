"""The templates of the pages: a user's text stays text in them, and a misspelt name is an error."""

import jinja2
import pytest

from mpijeans import Results
from mpijeans.report.notation import Term, latex_unit
from mpijeans.report.pages import TEMPLATES, render_page
from mpijeans.report.tables import Table
from mpijeans.report.tables.ranking import ranking_table
from mpijeans.report.tables.summaries import catalogue_table, hyperprior_table, mass_table

TEXT = '"><q>{{ 6 * 7 }}&'
ESCAPED = "&#34;&gt;&lt;q&gt;{{ 6 * 7 }}&amp;"


@pytest.mark.parametrize("cell", [TEXT, Term("key", TEXT), Term("key", "label", TEXT)])
def test_every_kind_of_cell_is_escaped_once(html_of, cell):
    html = html_of.table(Table("title", [{"heading": cell}]))
    assert ESCAPED in html and "<q>" not in html


def test_a_meaning_stands_below_its_row(html_of):
    heading, row, below = html_of.table(Table("title", [{"Key": "rs", "Meaning": TEXT}])).split("<tr")[1:]
    assert "Meaning" not in heading and "rs" in row and ESCAPED in below


def test_a_link_is_escaped_once(html_of):
    assert f'<td><a href="{ESCAPED}">{ESCAPED}</a></td>' in html_of.row([TEXT], address=TEXT)


def test_users_text_stays_text_on_every_page(flexible):
    file = {"role": TEXT, "path": TEXT, "sha256": TEXT, "rows": 2, "used": 1, "dropped": {TEXT: 1}}
    fit = flexible["fits"]["dwarf"] | {"data": TEXT, "halo": TEXT, "warnings": [TEXT]}
    fit["declarations"]["mass_within_half_light"] |= {"label": TEXT, "unit": TEXT}
    flexible["fits"] = {TEXT: fit, "other": fit}
    flexible["data"] = {TEXT: flexible["data"]["dwarf"] | {"inputs": [file], "warnings": [TEXT]}}
    flexible |= {"failed": {f"{TEXT} 2": TEXT}, "unfinished": [TEXT], "warnings": [TEXT]}
    flexible |= {"job_text": TEXT, "versions": {TEXT: TEXT}}
    results = Results(flexible)
    fits = list(results.fits.values())
    tables = {"masses": mass_table(fits), "ranking": ranking_table(fits), "hyperpriors": hyperprior_table({})}
    shown = {"title": TEXT, "images": {("data", TEXT): TEXT}, "coefficient_bands": False}
    index = {"systems": catalogue_table(results), "pages": {TEXT: TEXT}, "checksums": {TEXT: TEXT}}
    index |= {"images": {"overview": TEXT}, "dispersions": Table(TEXT, [{TEXT: TEXT}]), "skipped": [TEXT]}
    pages = [
        render_page("run.html", results=results, tables=tables, calibrations={}, **shown),
        render_page("system.html", fit=results.fits[TEXT], calibrations=[], **shown),
        render_page("catalogue.html", title=TEXT, results=results, **index),
    ]
    for page in map(bytes.decode, pages):
        assert f"<h1>{ESCAPED}</h1>" in page and "<q>" not in page
        assert "&amp;lt;" not in page and "&lt;span" not in page  # Nothing is escaped twice, nor is our own markup.


@pytest.mark.parametrize(
    ("unit", "html", "latex"),
    [
        ("Msun/pc^3", "M<sub>\N{SUN}</sub>/pc<sup>3</sup>", r"\mathrm{M_\odot/pc^{3}}"),
        ("1/pc^2", "pc<sup>\N{MINUS SIGN}2</sup>", r"\mathrm{pc^{-2}}"),
        ("dex(GeV/cm^2)", "log<sub>10</sub> GeV/cm<sup>2</sup>", r"\log_{10}\,\mathrm{GeV/cm^{2}}"),
        ("Lsun^2 pc", "L<sub>\N{SUN}</sub><sup>2</sup> pc", r"\mathrm{L_\odot^{2}\,pc}"),
    ],
)
def test_units_are_typeset(html_of, unit, html, latex):
    assert (html_of.unit(unit), latex_unit(unit)) == (html, latex)


def test_a_value_that_a_template_lacks_is_an_error():
    with pytest.raises(jinja2.UndefinedError, match="title"):
        TEMPLATES.get_template("system.html").render()
