"""How numbers are rounded, and how a table is written in each format."""

import csv
import io
import shutil
import subprocess

import pytest
from needs import require

from mpijeans.report import panel_figure, ranking_table, recovery_table
from mpijeans.report.notation import Term, interval, latex_unit, number, with_error
from mpijeans.report.tables import Table

NAMES = ["=1+1", " @SUM(A1)", "[a]|b\nc", "*<b>&$x^{2}_#%~", r"\undefined", "\u03c9 Cen, Boötes, 星団 \u03bb\u03c2"]
UNITS = ["#/pc^2", "M&L", "$", "a_b_c", "}{", r"\undefined", "s^", "~%", '"', "`", "\u03bcas/yr", "\u00c5", "\u00b0"]


@pytest.mark.parametrize(
    ("levels", "text"),
    [
        ((4.39, 4.5, 4.62), "4.50 +0.12 -0.11"),
        ((142522, 153910, 165340), "(1.54 +0.11 -0.11)e5"),
        ((1.0e-7, 2.5e-7, 4.0e-7), "(2.5 +1.5 -1.5)e-7"),
        ((148.70686,) * 3, "148.7"),
        ((-0.25, 0, 0.25), "0.00 +0.25 -0.25"),
    ],
)
def test_intervals_keep_two_digits_of_the_error(levels, text):
    assert interval(dict(zip(("p16", "p50", "p84"), levels, strict=True))).text == text


def test_csv_has_unrounded_numbers_and_no_formulas():
    table = Table("", [{"name": name, "z": with_error(-1.23456, 0.5)} for name in NAMES], ["=note"])
    rows = list(csv.DictReader(io.StringIO(table.csv())))
    assert [(row["z"], row["z error"]) for row in rows] == [("-1.23456", "0.5")] * len(NAMES)
    assert [rows[0]["name"], rows[1]["name"], rows[0]["Notes"]] == ["'=1+1", "' @SUM(A1)", "'=note"]


def test_markdown_and_html_keep_names_as_text(html_of):
    table = Table("<b>", [{"name": name} for name in NAMES])
    assert r"| \[a\]\|b c |" in table.markdown().splitlines()
    assert "<b>" not in table.markdown() + str(html_of.table(table))


def test_latex_compiles(make_fit, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex")
    fits = [make_fit(name, data=name, ln_z=-3.0, ln_z_error=0.1, converged=False) for name in NAMES]
    long = Table(NAMES[3], [{"name": name, "x": number(1e-9), "y": number(0.5, ".0%")} for name in NAMES * 20])
    for table in (ranking_table(fits), recovery_table(fits), long):
        (tmp_path / "table.tex").write_text(table.latex())
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout
        assert "too large" not in done.stdout


def test_a_users_unit_is_escaped_in_latex():
    assert latex_unit("#&/pc^2") == r"\mathrm{\#\&/pc^{2}}"


def test_latex_compiles_with_any_unit(tmp_path):
    require(shutil.which("pdflatex"), "pdflatex")
    (tmp_path / "table.tex").write_text(Table("Units", [{"name": Term("x", "X", unit)} for unit in UNITS]).latex())
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "invalid in math mode" not in done.stdout


@pytest.mark.parametrize("unit", UNITS)
def test_a_figure_is_drawn_with_any_unit(record, make_fit, unit):
    record["fits"]["plain"]["declarations"]["stellar_mass"]["unit"] = unit
    panel_figure([[(make_fit(), "stellar_mass")]]).draw_without_rendering()
