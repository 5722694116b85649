// A click on a heading sorts the catalogue's table by that column. Blank cells stay last.
const [head, ...rows] = document.querySelector("#systems table").rows;

// A number is sorted by its unrounded value, and anything else by its text.
function sortKey(cell) {
  const number = cell.querySelector("[data-value]");
  return number ? Number(number.dataset.value) : cell.textContent;
}

function compare(a, b) {
  return typeof a === "number" ? a - b : a.localeCompare(b, "en", {numeric: true});
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of head.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keys = new Map(rows.map(row => [row, sortKey(row.cells[heading.cellIndex])]));
  const filled = rows.filter(row => keys.get(row) !== "");
  const blank = rows.filter(row => keys.get(row) === "");
  filled.sort((a, b) => sign * compare(keys.get(a), keys.get(b)));
  head.after(...filled, ...blank);
}

for (const heading of head.cells) {
  // A button can also be reached and pressed with the keyboard.
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
