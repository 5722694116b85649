"""The report of a catalogue, made of copies of two small fits."""

import copy
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from click.testing import CliRunner
from launching import mpiexec
from needs import require

import mpijeans
from mpijeans import Results
from mpijeans.cli import main
from mpijeans.engine import read_record, write_record
from mpijeans.report import write_report
from mpijeans.report.figures.catalogue import catalogue_figures, overview_figure
from mpijeans.report.tables.catalogue import dispersion_table
from mpijeans.report.terminal import describe_results
from mpijeans.report.writing import drawing_code_hash

AWKWARD = r"../<b>$\oops{ & #1"
CAUSE = "no row has the name <i>Pal_5"
QUIET = ("disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update")


def shared_table(rows):
    """The account of a table that all systems share."""
    dropped = {"not selected": rows - 8}
    return [
        {"role": "dispersion", "path": "all.csv", "sha256": f"{rows:x}", "rows": rows, "used": 8, "dropped": dropped}
    ]


def add_system(record, name, source, mass, **changes):
    fit = copy.deepcopy(source["fits"]["cluster"]) | {"data": name, "converged": True, "warnings": []} | changes
    levels = fit["posterior"]["total_mass"]
    fit["posterior"]["total_mass"] = {key: mass * (value / levels["p50"]) for key, value in levels.items()}
    record["fits"][name], record["data"][name] = fit, dict(source["data"]["cluster"])
    for data in record["data"].values():
        data["inputs"] = shared_table(8 * len(record["data"]))


@pytest.fixture(scope="module")
def drawn(flexible_stored, tmp_path_factory):
    """A catalogue's folder after a report under MPI, and what that printed."""
    folder = tmp_path_factory.mktemp("catalogue")
    record = flexible_stored | {"fits": {}, "data": {}, "failed": {"Pal 5": CAUSE}, "skipped": {"<u>Pyxis": "No."}}
    record["job"] = record["job"] | {"catalogue": True}
    # As text, these masses would sort in another order.
    add_system(record, "NGC 1851", flexible_stored, 9e4, warnings=["Poor fit."])
    add_system(record, "NGC 104", flexible_stored, 1.2e6, upper_limits=["total_mass"])
    add_system(record, AWKWARD, flexible_stored, 3e5, converged=False)
    record["fits"]["NGC 104"]["posterior"]["total_mass"]["upper_limit"] = 2e6
    write_record(folder / "results.h5", record)
    command = [*mpiexec(2), sys.executable, "-m", "mpijeans", "report", folder]
    return folder, subprocess.run(command, capture_output=True, text=True, check=True, timeout=600).stdout


@pytest.fixture
def folder(drawn, tmp_path):
    return shutil.copytree(drawn[0], tmp_path / drawn[0].name)


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(chromium and driver, "chromium with chromedriver")
    try:
        from selenium import webdriver
    except ImportError:
        require(False, "selenium")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", *QUIET, "disable-sync", "window-size=1366,768", f"user-data-dir={tmp_path / 'profile'}"]
    if os.geteuid() == 0:  # Chromium refuses to start as root with its sandbox on.
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def changed_by_report(folder):
    """The folders of the report in which a file was written or removed."""

    def stamps():
        return {(path, path.stat().st_mtime_ns) for path in folder.glob("report/**/*") if path.is_file()}

    before, done = stamps(), CliRunner().invoke(main, ["report", str(folder)])
    assert done.exit_code == 0, done.output
    return {path.parent.name for path, _ in stamps() ^ before}


def test_the_ranks_share_the_systems(drawn):
    folder, printed = drawn
    assert printed.splitlines() == ["Drew 3 of 3 systems, on 2 ranks.", f"Wrote {folder}/report/index.html"]
    assert len(list(folder.glob("report/systems/*/index.html"))) == 3


def test_the_table_has_a_row_for_each_system(drawn):
    table = Table.read(drawn[0] / "report/catalogue.ecsv")
    assert list(table["name"]) == ["NGC 1851", "NGC 104", AWKWARD, "Pal 5"]
    assert list(table["status"]) == ["converged", "converged", "UNCONVERGED chains", "FAILED"]
    assert list(table["converged"]) == [True, True, False, False]
    assert table["total_mass_p50"].unit == units.Msun
    assert table["total_mass_p50"].tolist() == [9e4, None, 3e5, None]
    assert table["total_mass_upper_limit"].tolist() == [None, 2e6, None, None]
    assert table["total_mass_is_limit"].tolist() == [False, True, False, None]
    assert (table["warnings"][0], table["warning_count"][0], table["cause"][3]) == ("Poor fit.", 1, CAUSE)


def test_the_latex_table_compiles(folder):
    require(shutil.which("pdflatex"), "pdflatex")
    text = (folder / "report/catalogue.tex").read_text()
    assert r"$<2\times10^{6}$" in text and "UNCONVERGED" in text and r"Pal\_5" in text
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report/catalogue.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_the_overview_and_the_terminal_mark_limits_and_faults(drawn):
    results = Results(read_record(drawn[0] / "results.h5"))
    (axes,) = overview_figure(list(results.fits.values())).axes
    heights = {each.get_label(): each.lines[0].get_ydata().tolist() for each in axes.containers}
    assert heights == {"converged": [9e4], "converged, 95% upper limit": [2e6], "UNCONVERGED": [3e5]}
    assert "< 2e+06" in describe_results(results) and f"FAILED (Pal 5): {CAUSE}" in describe_results(results)


@pytest.fixture
def dwarfs(flexible_stored):
    """Three copies of one dwarf, with J-factors and dispersions of their own."""
    record = flexible_stored | {"fits": {}, "data": {}}
    record["job"] = record["job"] | {"catalogue": True, "data": {}}
    rows = {"faint": (17, 3.0, 5.0, None), AWKWARD: (19, 9.0, 5.0, None), "bounded": (20, 1.0, None, 2.5)}
    for name, (factor, ours, published, limit) in rows.items():
        fit = copy.deepcopy(flexible_stored["fits"]["dwarf"]) | {"data": name, "converged": name != "faint"}
        levels = {"p2.5": factor - 1, "p16": factor - 0.5, "p50": factor, "p84": factor + 0.5, "p97.5": factor + 1}
        fit["posterior"]["log10_j_0.5deg"] = levels | ({"upper_limit": factor + 0.8} if limit else {})
        fit["posterior"]["sigma_los"] = {"p16": ours - 0.8, "p50": ours, "p84": ours + 1.6}
        look = {"systemic": 0.0, "members": 30.0, "sigma": 0.0, "sigma_low": 0.0, "sigma_high": 1.2}
        record["fits"][name], record["data"][name] = fit, flexible_stored["data"]["dwarf"] | {"inspection": look}
        errors = {"dispersion_down": 1.2, "dispersion_up": 0.6, "dispersion_limit": limit}
        record["job"]["data"][name] = {"published": {"source": "$Database", "dispersion": published} | errors}
    return Results(record)


def test_the_j_factors_are_ranked_with_limits_last_and_faults_marked(dwarfs):
    figures = catalogue_figures(dwarfs)
    (axes,) = figures["j-factors"].axes
    assert [label.get_text() for label in axes.get_yticklabels()] == [AWKWARD, "faint", "bounded"]
    marks = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert marks["converged"] == [[19, 0]] and marks["UNCONVERGED"] == [[17, 1]]
    assert marks["converged, 95% upper limit"] == [[20.8, 2]]
    figures["dispersions"].draw_without_rendering()


def test_our_dispersions_stand_beside_the_published_ones(dwarfs):
    faint, bright, bounded = dispersion_table(dwarfs).rows
    # Each gap is over the errors on the sides that face: 1.6 and 1.2, and then 0.8 and 0.6.
    assert (faint["Gap"].value, bright["Gap"].value, bounded["Gap"]) == (pytest.approx(-1), pytest.approx(4), None)
    assert [row["Remark"] for row in (faint, bright, bounded)] == [None, "differs", None]
    dwarfs.fits["faint"]["posterior"]["sigma_los"]["upper_limit"] = 2.0
    assert dispersion_table(dwarfs).rows[0]["Gap"].value == pytest.approx(-2.5)
    assert (bounded["Published [km/s]"].text, faint["Status"]) == ("< 2.5", "UNCONVERGED chains")


def test_skipped_systems_are_listed_and_are_no_failures(drawn):
    page = (drawn[0] / "report/index.html").read_text()
    assert "Failed: 1. Skipped for lack of data: 1." in page and "Skipped: &lt;u&gt;Pyxis (No)." in page


def test_only_what_has_changed_is_drawn_again(folder, flexible_stored):
    assert changed_by_report(folder) == set()
    record = read_record(folder / "results.h5")
    add_system(record, "M55", flexible_stored, 2e5)
    write_record(folder / "results.h5", record)
    assert changed_by_report(folder) == {"M55", "report"}
    (folder / "report/systems/M55/data.png").unlink()
    assert changed_by_report(folder) == {"M55"}
    record["fits"]["M55"]["converged"] = False
    write_record(folder / "results.h5", record)
    assert changed_by_report(folder) == {"M55", "report"}
    del record["fits"]["M55"], record["data"]["M55"]
    write_record(folder / "results.h5", record)
    assert changed_by_report(folder) == {"M55", "report"}
    assert not (folder / "report/systems/M55").exists()


def test_the_stamp_covers_every_template_and_source_file(tmp_path):
    package = shutil.copytree(Path(mpijeans.__file__).parent, tmp_path / "mpijeans")
    uncached_hash = drawing_code_hash.__wrapped__
    templates = list(package.glob("report/pages/templates/*"))
    assert templates
    for path in [*templates, *package.glob("report/**/*.py"), *package.glob("results/**/*.py")]:
        before = uncached_hash(package)
        path.write_bytes(path.read_bytes() + b"\n")
        assert uncached_hash(package) != before, path
    # Python writes its bytecode at any time, and that must not make every page stale.
    before = uncached_hash(package)
    (package / "report/__pycache__").mkdir(exist_ok=True)
    (package / "report/__pycache__/new.pyc").write_bytes(b"bytecode")
    assert uncached_hash(package) == before


def test_an_edited_file_is_kept_and_named_once_under_mpi(folder):
    edited = sorted(folder.glob("report/systems/NGC_104*/profiles.ecsv"))[0]
    edited.write_text("mine")
    command = [*mpiexec(2), sys.executable, "-m", "mpijeans", "report", folder]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 2 and done.stderr.count("is in the way") == 1 and "Traceback" not in done.stderr
    assert edited.read_text() == "mine"


def test_a_catalogue_with_no_finished_fit_still_lists_its_systems(drawn, tmp_path):
    record = read_record(drawn[0] / "results.h5") | {"fits": {}, "unfinished": ["fit NGC 104"]}
    assert "This run is unfinished" in write_report(Results(record), tmp_path).read_text()
    table = Table.read(tmp_path / "catalogue.ecsv")
    assert list(table["status"]) == ["unfinished"] * 3 + ["FAILED"] and not np.any(table["converged"])


def test_the_page_sorts_by_number_and_leads_to_each_system(drawn, browser):
    def sorted_by(heading):
        browser.find_element("xpath", f"//*[@id='systems']//button[starts-with(., '{heading}')]").click()
        return [cell.text for cell in browser.find_elements("css selector", "#systems td:first-child")]

    browser.get((drawn[0] / "report/index.html").as_uri())
    assert CAUSE in browser.find_element("css selector", ".warnings").text
    assert sorted_by("Total mass") == ["NGC 1851", AWKWARD, "NGC 104", "Pal 5"]
    assert sorted_by("Total mass") == ["NGC 104", AWKWARD, "NGC 1851", "Pal 5"]
    assert sorted_by("System") == [AWKWARD, "NGC 104", "NGC 1851", "Pal 5"]
    browser.find_element("link text", AWKWARD).click()
    assert browser.find_element("tag name", "h1").text == AWKWARD
    assert "UNCONVERGED" in browser.find_element("css selector", ".opening").text
    images = browser.find_elements("tag name", "img")
    assert len(images) == 2 and all(image.get_property("naturalWidth") for image in images)
    for first_screen in (browser.find_element("css selector", ".answer"), images[0]):
        assert first_screen.rect["y"] + first_screen.rect["height"] < browser.execute_script("return innerHeight")
    browser.find_element("link text", "All systems").click()
    assert browser.find_elements("id", "systems")
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
