# Every path here is relative, so that the checkout's own path may hold spaces.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint docs bench multinest
.NOTPARALLEL:
# The tests start hundreds of processes, and without stored bytecode each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

run: .venv/with-mpich
	$(BIN)/mpiexec -n 3 $(BIN)/mpijeans run jobs/quickstart.toml --out results/quickstart
	$(BIN)/mpijeans report results/quickstart

# Each worker starts its own Slurm and signals only its own children, so several can run at once.
# Three suit two cores, since the tests of MPI and Slurm mostly wait.
test: .venv/with-mpich .venv/with-dev .venv/with-openmpi
	$(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/with-docs
	$(BIN)/python docs/write_parameters.py | diff - docs/parameters.md
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs docs/_build

bench: .venv/with-mpich
	$(BIN)/python benchmarks/run.py

# Compiles MultiNest, which needs gfortran and LAPACK.
multinest: .venv/with-multinest

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/with-openmpi: tests/engine/install_openmpi.sh | $(BIN)/pip
	sh tests/engine/install_openmpi.sh .venv
	touch $@

# Installs mpijeans with one extra of setup.cfg.
.venv/with-%: setup.cfg | $(BIN)/pip
	$(BIN)/python -m pip install --editable '.[$*]'
	touch $@
