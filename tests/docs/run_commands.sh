#!/bin/bash
# Runs the shell blocks of the tutorials and then those of the README, which uses the first tutorial's tables.
# With a folder as its argument, it works there and keeps the results.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=${1:-$(mktemp -d)}
[[ $# -gt 0 ]] || trap 'rm -rf "$scratch"' EXIT
data=${MPIJEANS_TEST_DATA:-$checkout/../shared/data}
published=$data/as-published/koposov2015-apj519209t2_ascii.txt
cd "$scratch"
ln -s "$checkout/.venv" .venv

blocks() { sed -n '/^```sh$/,/^```$/{/^```/!p}' "$checkout/$1"; }

{
    echo '. .venv/bin/activate'
    blocks docs/tutorial-cluster.md
    blocks docs/tutorial-catalogue.md
    if [[ -f $published ]]; then
        cp "$published" koposov2015.txt
        cp "$data"/dwarfs/sculptor-{metallicities,positions}.csv .
        blocks docs/tutorial-dwarf.md
    else
        echo "The dwarf tutorial is skipped: its published tables are absent. Set MPIJEANS_TEST_DATA." >&2
    fi
    # .ci/run has already called the README's make targets.
    blocks README.md | grep -v '^make '
} > commands.sh
bash -eux commands.sh

for folder in cluster many results/mine; do test -s $folder/report/index.html; done
python3 - <<END
import json
from pathlib import Path

def posterior(folder, fit):
    return json.loads(Path(folder, "summary.json").read_text())["fits"][fit]["posterior"]

mass = posterior("cluster", "flexible")["total_mass"]
assert mass["p2.5"] < 2.95e5 < mass["p97.5"] < 1.5 * mass["p2.5"], mass
mass = posterior("cluster", "king")["stellar_mass"]
assert abs(mass["p50"] / 2.95e5 - 1) < 0.2, mass
if Path("koposov2015.txt").exists():
    # Pace & Strigari (2019) give 18.96 +- 0.38.
    factor = posterior("reticulum", "flexible")["log10_j_0.5deg"]
    assert factor["p2.5"] < 18.96 < factor["p97.5"], factor
    sculptor = json.loads(Path("sculptor/summary.json").read_text())["fits"]["flexible"]
    assert sculptor["converged"] and sculptor["populations"]["called_for"]
    # Walker & Penarrubia (2011) find that the metal-rich stars are the smaller and the colder population.
    for name in ("half_light_radius", "sigma_los"):
        assert sculptor["posterior"][f"{name}_1"]["p97.5"] < sculptor["posterior"][f"{name}_2"]["p2.5"], name
END
