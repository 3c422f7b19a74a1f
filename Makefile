PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

NATIVE := CMakeLists.txt $(wildcard native/*)
CONFIGURE := $(BIN)/cmake -S . -DPython_EXECUTABLE=$(CURDIR)/$(BIN)/python

.PHONY: run test test-medium test-slow test-manual test-pure test-sanitized lint lint-native wheel bench
.PHONY: gpu-audit gpu-check

run: .venv/.run
	$(BIN)/lattice-agg threshold --size 30 --members 2000 --plot results/threshold.png

test: .venv/.dev
	$(PYTEST)

test-medium: .venv/.dev
	$(PYTEST) -m medium --quick-compile

test-slow: .venv/.dev
	$(PYTEST) -m slow --quick-compile

test-manual: .venv/.dev
	$(PYTEST) -m manual --quick-compile tests/test_manual.py tests/test_docstrings.py

test-pure: .venv/.dev
	LATTICE_AGG_ENGINE=jax $(PYTEST) -m 'not slow' --quick-compile tests/threshold/test_estimate.py \
	  tests/engine/test_simulation.py tests/engine/test_powers.py tests/kinds/test_metapopulation.py

test-sanitized: .venv/.dev
	$(CONFIGURE) -B build/sanitized -DLATTICE_SANITIZE=ON
	$(BIN)/cmake --build build/sanitized --parallel 3
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 $(PYTEST) --capture=sys --kernels build/sanitized \
	  -m 'not slow' --quick-compile tests/engine/test_native.py tests/engine/test_formula.py

lint-native: .venv/.dev
	$(BIN)/clang-format --dry-run --Werror native/*
	$(CONFIGURE) -B build/strict -DCMAKE_BUILD_TYPE=Release -DLATTICE_STRICT=ON
	$(BIN)/cmake --build build/strict --parallel 3
	$(BIN)/clang-tidy --quiet -p build/strict native/handlers.cc

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.PHONY: docs
docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

wheel: .venv/.dev
	$(BIN)/python -m build

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

gpu-audit: build/audit/.installed
	JAX_PLATFORMS=cpu build/audit/bin/python -m benchmarks.gpu.audit

gpu-check: .venv/.run
	$(BIN)/python -m benchmarks.gpu.check $(ARGS)

# An environment of its own, with no native kernel: XLA's CUDA plugin and compiler, and no driver.
build/audit/.installed: pyproject.toml
	$(PYTHON) -m venv build/audit
	build/audit/bin/pip install -q -e . --config-settings wheel.cmake=false
	build/audit/bin/pip install -q nvidia-cuda-nvcc \
	  "jax-cuda13-plugin==$$(build/audit/bin/python -c 'import jaxlib; print(jaxlib.__version__)')"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

.venv/.bench: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/pip install -q -e '.[bench,cluster]'
	touch $@
