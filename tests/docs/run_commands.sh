#!/bin/bash
# Runs the `sh` blocks of the README and of each tutorial as they are printed, and checks the answers.
# Usage: run_commands.sh VENV FOLDER. VENV holds mpijeans and MPICH, and each page gets a new folder in FOLDER.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
venv=$(cd "$1" && pwd)
mkdir -p "$2"
cd "$2"
PATH=$venv/bin:$PATH

blocks() { sed -n '/^```'"$1"'$/,/^```$/{/^```/!p}' "$checkout/$2"; }

for page in README.md docs/tutorial-{cluster,dwarf,catalogue}.md; do
    folder=$(basename "$page" .md)
    mkdir "$folder"
    ln -s "$venv" "$folder/.venv"
    # .ci/run calls the README's make targets itself.
    blocks sh "$page" | grep -v '^make ' > "$folder/commands.sh"
    (cd "$folder" && bash -eux commands.sh)
done
python "$checkout/tests/docs/check_answers.py"

# The `bash` blocks fit published tables, which takes minutes. A dry run still reads the tables and checks every flag.
published=${MPIJEANS_TEST_DATA:-$checkout/../shared/data}
if [[ ! -d $published/as-published ]]; then
    echo "The commands for published tables are not checked, since those are absent. Set MPIJEANS_TEST_DATA." >&2
    exit
fi
mkdir published
cd published
cp "$published"/dwarfs/{keck-stars,sculptor-metallicities,sculptor-positions}.csv .
cp "$published"/{as-published/lvdb-dwarf_mw,clusters/m55-dispersion}.csv .
cp "$published/as-published/koposov2015-apj519209t2_ascii.txt" koposov2015.txt
cp "$published/as-published/trager1995-excerpt.dat" tables.dat
for page in docs/tutorial-{cluster,dwarf,catalogue}.md; do
    blocks bash "$page" | sed -e '/^mpijeans report /d' -e 's/^mpiexec -n [0-9]* mpijeans fit /mpijeans fit --dry-run /'
done > commands.sh
bash -eux commands.sh
