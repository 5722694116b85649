#!/bin/bash
# Installs the last commit as users would, and runs the starter job from outside the checkout.
set -euxo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
url=$(python3 -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$checkout")
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH NUMBA_CACHE_DIR

# From a git URL, with MPICH.
python3 -m venv from-git
from-git/bin/pip install --quiet "git+$url" mpich
from-git/bin/mpijeans init parallel
from-git/bin/mpiexec -n 3 from-git/bin/mpijeans run parallel/job.toml --out parallel/results

# From a wheel, read-only, with no MPI library and a cold cache. The clone keeps old build files out.
git clone --quiet "$checkout" source
python3 -m venv from-wheel
from-wheel/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./source
from-wheel/bin/pip install --quiet wheels/mpijeans-*.whl
rm -rf source
export XDG_CACHE_HOME=$scratch/cache
chmod -R a-w from-wheel
# This hides any MPI library that the machine has.
export MPI4PY_LIBMPI=$scratch/absent.so
# Root ignores file modes, so compare the install before and after.
listing() { find from-wheel -printf '%p %s %T@\n' | sort; }
listing > before
from-wheel/bin/mpijeans init serial
from-wheel/bin/mpijeans run serial/job.toml --out serial/results
from-wheel/bin/mpijeans report serial/results
listing | diff before -

grep -q '"complete": true' serial/results/summary.json
cmp serial/results/summary.json parallel/results/summary.json
