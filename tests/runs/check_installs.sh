#!/bin/bash
# Installs the last commit as users would, and runs the README and the tutorials from outside the checkout.
set -euxo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
url=$(python3 -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$checkout")
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH NUMBA_CACHE_DIR PYTHONDONTWRITEBYTECODE
# Only the modules that are used get bytecode, and it is kept outside the install, which must not change.
export PYTHONPYCACHEPREFIX=$scratch/bytecode PIP_COMPILE=false

# From a wheel, read-only, with no MPI library and a cold cache. The clone keeps old build files out.
git clone --quiet "$checkout" source
python3 -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./source
venv/bin/pip install --quiet wheels/mpijeans-*.whl
rm -rf source
chmod -R a-w venv
# Root ignores file modes, so compare the install before and after.
listing() { find venv -printf '%p %s %T@\n' | sort; }
listing > before
(
    export XDG_CACHE_HOME=$scratch/cache
    # This hides any MPI library that the machine has.
    export MPI4PY_LIBMPI=$scratch/absent.so
    venv/bin/mpijeans example cluster serial
    venv/bin/mpijeans run serial/job.toml --out serial/results
    venv/bin/mpijeans report serial/results
)
listing | diff before -

# The same wheel, with MPICH. Any number of ranks must give the same results.
chmod -R u+w venv
venv/bin/pip install --quiet mpich
bash "$checkout/tests/docs/run_commands.sh" venv pages
cmp serial/results/summary.json pages/tutorial-cluster/cluster/results/summary.json

# From a git URL. Only the dependencies stay from the first install.
venv/bin/pip uninstall --quiet --yes mpijeans
venv/bin/pip install --quiet "git+$url"
venv/bin/mpijeans init starter
venv/bin/mpijeans run starter/job.toml --out starter/results
