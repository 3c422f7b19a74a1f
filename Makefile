PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-manual lint wheel bench

run: .venv/.run
	$(BIN)/lattice-agg threshold --size 30 --members 2000 --plot results/threshold.png

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

test-manual: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal -m manual

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/.dev
	$(BIN)/python -m build --wheel

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[bench,cluster]'
	touch $@
