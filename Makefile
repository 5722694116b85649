# Every path here is relative, so that the checkout's own path may hold spaces.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench multinest
.NOTPARALLEL:

run: .venv/with-mpich
	$(BIN)/mpiexec -n 3 $(BIN)/mpijeans run jobs/quickstart.toml --out results/quickstart
	$(BIN)/mpijeans report results/quickstart

# Each worker starts its own Slurm and signals only its own children, so two can run at once.
test: .venv/with-mpich .venv/with-dev .venv/with-openmpi
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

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
