"""The whole report of a run of the paper's model."""

import html
import re

import pytest
from matplotlib.text import Text

from mpijeans import Results
from mpijeans.report import write_report, writing
from mpijeans.report.notation import interval

NAME = r"../<script>$\oops{$ =1"


def test_the_page_stands_alone_and_gives_the_mass(report, make_fit, html_of):
    page = (report / "index.html").read_text()
    assert html_of.number(interval(make_fit()["posterior"]["stellar_mass"])) in page
    assert "Mass is assumed to follow light" in page
    assert "unfinished" not in page and "nothing to compare with" not in page
    assert page.index("<h1>cluster") < page.index("The stellar mass is") < page.index("<img") < page.index("<h2>")
    unfolded = re.sub("<details>.*?</details>", "", page, flags=re.DOTALL)
    assert all(words in page and words not in unfolded for words in ("a_1", "fixed at 5"))
    assert re.findall(r'src="([^,]*)', page) == ["data:image/png;base64"] * 5
    assert "http" not in re.sub(r'src="[^"]*"', "", page)
    assert len(list(report.rglob("*.pdf"))) == len(list(report.rglob("*.png"))) == 5


def test_unconverged_results_with_awkward_names_are_marked_everywhere(record, tmp_path, monkeypatch):
    record["fits"] = {NAME: record["fits"]["plain"] | {"converged": False, "warnings": ["<script>1"]}}
    record["trainings"] = {NAME: record["trainings"]["smoothing"] | {"converged": False}}
    record["calibrations"] = {NAME: {NAME: record["calibrations"]["check"]["plain"] | {"unconverged": 1}}}
    record["job_text"] = "</pre><script>"
    texts, save = {}, writing.figure_files

    def read_and_save(figure, stem):
        texts[stem] = " ".join(text.get_text() for text in figure.findobj(Text))
        return save(figure, stem)

    monkeypatch.setattr(writing, "figure_files", read_and_save)
    page = write_report(Results(record), tmp_path / "report").read_text()
    assert "<script>" not in page and html.escape(NAME) in page
    assert [path.name for path in tmp_path.iterdir()] == ["report"]
    assert len(texts) == 5
    assert all("UNCONVERGED" in text and NAME in text for text in texts.values())
    for suffix in ("html", "md", "csv", "tex", "ecsv", "nc", "txt"):
        marked = [b"UNCONVERGED" in path.read_bytes() for path in tmp_path.rglob(f"*.{suffix}")]
        assert marked and all(marked), suffix


@pytest.mark.parametrize("swept", [False, True])
def test_an_unfinished_run_says_so_and_shows_its_inputs(record, tmp_path, swept):
    ungathered = record["trainings"]["smoothing"] | dict.fromkeys(("alpha", "beta", "sigma_est", "converged"))
    del ungathered["posterior"]
    record |= {"fits": {}, "calibrations": {}, "trainings": {"smoothing": ungathered} if swept else {}}
    record |= {"unfinished": ["fit plain"], "warnings": ["of the run"]}
    table = {"role": "stars", "path": "a&b.csv", "sha256": "c0ffee", "rows": 9, "used": 7}
    record["data"]["cluster"] |= {"inputs": [table | {"dropped": {"blank": 2}}], "warnings": ["of the data"]}
    page = write_report(Results(record), tmp_path).read_text()
    for words in ("missing: fit plain", "of the run", "of the data", "a&amp;b.csv", "c0ffee", "2: blank"):
        assert words in page
    assert ("not yet gathered" in page) == swept
