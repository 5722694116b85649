#!/bin/bash
# Runs a job of both closures, and the kernels' tests, with each dependency at the lowest version that setup.cfg allows.
set -euxo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

python3 - "$checkout/setup.cfg" > lowest.txt <<'END'
import configparser, sys

setup = configparser.ConfigParser()
setup.read(sys.argv[1])
for requirement in setup["options"]["install_requires"].split():
    name, lowest = requirement.split(",")[0].split(">=")
    print(f"{name}=={lowest}")
END
git clone --quiet "$checkout" source
python3 -m venv lowest
lowest/bin/pip install --quiet --constraint lowest.txt ./source mpich pytest
PYTHONPATH=source/tests lowest/bin/python -c 'from runs import jobs; print(jobs.whole() + jobs.FLEXIBLE)' > job.toml
lowest/bin/mpiexec -n 2 lowest/bin/mpijeans run job.toml --out results
lowest/bin/mpijeans report results
grep -q '"complete": true' results/summary.json

# That job measures no evidence and compiles few of the kernels, whose cache relies on numba's private parts.
cd source
../lowest/bin/pytest --quiet tests/engine/test_checkpoints.py tests/compiling tests/dynamics \
    tests/closures/flexible/test_solver.py tests/closures/flexible/test_likelihoods.py \
    tests/closures/paper/test_likelihood.py
