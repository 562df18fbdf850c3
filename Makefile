PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint docs notebooks bench setup

demo: .venv/has-run
	$(BIN)/odl-mrt demo

# Two processes of one thread each; the tests of threads ask for more themselves.
# Vector loads are otherwise unchecked. Checking all kernels saves compiling any of them twice.
test: .venv/has-test
	NUMBA_BOUNDSCHECK=1 OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# Without bounds checks, so this tests the very code that users run.
test-all: .venv/has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site

notebooks: .venv/has-test
	$(BIN)/python notebooks/refresh.py

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

# One installation for both, as CI needs. Python compiles only the modules that it imports.
setup: .venv/has-test,docs
	touch .venv/has-test .venv/has-docs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
