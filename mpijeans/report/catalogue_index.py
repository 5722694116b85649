"""The files at the top of a catalogue's report: its page, its table and its overview."""

from dataclasses import replace

from mpijeans.report.catalogue_tables import catalogue_columns, catalogue_table, statuses
from mpijeans.report.fit_files import ecsv
from mpijeans.report.formats import Row, Table
from mpijeans.report.html_parts import document, figure, folded, heading, paragraph, section, warning_list
from mpijeans.report.overview import overview_figure
from mpijeans.report.page import general_warnings, job_and_versions, run_alerts
from mpijeans.report.style import figure_files
from mpijeans.report.summary_tables import hyperprior_table
from mpijeans.results import Results

# A click on a heading sorts by the unrounded numbers, or else by text. Blank cells stay last.
_SORTING = """<script>
const [head, ...rows] = document.querySelector("#systems table").rows;
const key = cell => {
  const value = cell.querySelector("[data-value]");
  return value ? Number(value.dataset.value) : cell.textContent;
};
const compare = (a, b) => typeof a === "number" ? a - b : a.localeCompare(b, "en", {numeric: true});
for (const title of head.cells) {
  const button = document.createElement("button");
  button.append(...title.childNodes);
  title.append(button);
  title.addEventListener("click", () => {
    const sign = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of head.cells) other.removeAttribute("aria-sort");
    title.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keys = new Map(rows.map(row => [row, key(row.cells[title.cellIndex])]));
    const filled = rows.filter(row => keys.get(row) !== ""), blank = rows.filter(row => keys.get(row) === "");
    filled.sort((a, b) => sign * compare(keys.get(a), keys.get(b)));
    head.after(...filled, ...blank);
  });
}
</script>"""


def index_files(results: Results, title: str, pages: dict[str, str]) -> dict[str, bytes]:
    """`pages` holds the address of each fitted system's page."""
    table, fits = catalogue_table(results, pages), list(results.fits.values())
    files = table.files("catalogue") | {"catalogue.ecsv": ecsv(catalogue_columns(results))}
    overview = ""
    if fits:
        files |= figure_files(overview_figure(fits), "overview")
        overview = figure(files["overview.png"], "mass against size", "Medians with 68% intervals.")
    counts = f"Systems: {len(statuses(results))}. Fitted: {len(fits)}. Failed: {len(results.failed)}."
    # On the page the causes have a place of their own.
    shown = replace(table, title="Click a heading to sort, or a name for its page", notes=table.notes[:1])
    parts = [
        heading(1, title),
        paragraph(counts, "answer"),
        *(paragraph(text, "alert") for text in run_alerts(results)),
        warning_list(f"{name} failed: {cause}" for name, cause in results.failed.items()),
        overview,
        f'<div id="systems">{shown.html()}</div>',
        section("Warnings", [warning_list(general_warnings(results))]),
        folded("Trainings", hyperprior_table(results.trainings).html()),
        folded("Checksums of the files", _checksums(results).html()),
        job_and_versions(results),
        _SORTING * bool(table.rows),
    ]
    return files | {"index.html": document(title, parts)}


def _checksums(results: Results) -> Table:
    digests = {each["path"]: each["sha256"] for data in results.data.values() for each in data["inputs"]}
    rows: list[Row] = [{"File": path, "SHA-256": digest} for path, digest in digests.items()]
    return Table("Files", rows)
