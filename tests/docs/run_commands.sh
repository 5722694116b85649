#!/bin/bash
# Runs the shell blocks of the tutorial and then those of the README, which uses the tutorial's tables.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
ln -s "$checkout/.venv" .venv

blocks() { sed -n '/^```sh$/,/^```$/{/^```/!p}' "$checkout/$1"; }

{
    echo '. .venv/bin/activate'
    blocks docs/tutorial.md
    # .ci/run has already called the README's make targets.
    blocks README.md | grep -v '^make '
} > commands.sh
bash -eux commands.sh

test -s cluster/report/index.html
test -s results/mine/report/index.html
python3 - <<END
import json

mass = json.load(open("cluster/summary.json"))["fits"]["smoothed"]["posterior"]["stellar_mass"]
assert abs(mass["p50"] / 2.95e5 - 1) < 0.2, mass
END
