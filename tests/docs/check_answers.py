"""Sets the results that run_commands.sh has left in the working folder beside the truth of each example."""

import csv
import json
from pathlib import Path


def check(folder, fits):
    """The run is whole, and these are its fits. Each has converged, and agrees with the truth."""
    folder = Path(folder)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["complete"] and sorted(summary["fits"]) == fits, folder
    rows = list(csv.DictReader((folder.parent / "truth.csv").read_text().splitlines()))
    checked = set()
    for name, fit in summary["fits"].items():
        assert fit["converged"], (folder, name)
        for number, row in enumerate(rows):
            if row.get("name", name) == name and (found := fit["posterior"].get(row["quantity"])):
                # One right answer in twenty misses its 95% interval, so this allows about three standard deviations.
                low, high = (found["p50"] + 1.5 * (found[edge] - found["p50"]) for edge in ("p2.5", "p97.5"))
                assert low < float(row["truth"]) < high, (folder, name, row, found)
                checked.add(number)
    assert len(checked) == len(rows), folder
    return summary["fits"]


def width(fit, quantity):
    """The ratio of the two ends of the 68% interval."""
    return fit["posterior"][quantity]["p84"] / fit["posterior"][quantity]["p16"]


check("README/results/example/fit", ["flexible"])

# A vague answer would hold the truth too, so each must also be as sharp as its tutorial says.
cluster = check("tutorial-cluster/cluster/results", ["flexible"])["flexible"]
motions = check("tutorial-cluster/cluster/motions", ["flexible"])["flexible"]
assert width(motions, "total_mass") < width(cluster, "total_mass") < 1.5

dwarf = check("tutorial-dwarf/dwarf/results", ["flexible", "two-populations"])
assert all(width(fit, "mass_within_half_light") < 2 for fit in dwarf.values())
assert dwarf["two-populations"]["populations"]["called_for"]

catalogue = check("tutorial-catalogue/catalogue/results", ["Mock I", "Mock II", "Mock III"])
assert all(width(fit, "sigma_los") < 1.5 for fit in catalogue.values())

assert Path("README/results/example/fit/report/index.html").exists()
for kind in ("cluster", "dwarf", "catalogue"):
    assert Path(f"tutorial-{kind}/{kind}/results/report/index.html").exists(), kind
