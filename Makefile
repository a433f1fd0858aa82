PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLAIN := $(VENV)/.plain
INSTALLED := $(VENV)/.installed
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

.PHONY: demo test test-long lint docs package versions papers quality real speed scale calibrate screenshot install

demo: $(PLAIN)
	$(BIN)/unsmear demo

test: $(INSTALLED)
	$(PYTEST) -m "not long"

test-long: $(INSTALLED)
	$(PYTEST) -m long

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

package: $(INSTALLED)
	PYTHON=$(PYTHON) TOOLS=$(abspath $(BIN)) bash .ci/package

versions:
	bash .ci/versions

papers quality real speed scale: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks.$@

calibrate: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.calibration

screenshot: $(INSTALLED)
	xvfb-run -a -s "-screen 0 1366x768x24" $(BIN)/python tests/gui/window.py \
		widefield $(VENV)/napari.png
	cp $(VENV)/napari.png docs/pictures/napari.png
	$(BIN)/python -m tests.cli.test_manual

install: $(INSTALLED)

$(PLAIN): pyproject.toml plugin_manifest/napari.yaml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(INSTALLED): $(PLAIN)
	$(BIN)/pip install --quiet --editable ".[dev]" --editable docs/examples/unsmear-van-cittert
	touch $@
