PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLAIN := $(VENV)/.plain
INSTALLED := $(VENV)/.installed

.PHONY: demo test lint package papers quality speed scale screenshot install

demo: $(PLAIN)
	$(BIN)/unsmear demo

test: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

package: $(INSTALLED)
	PYTHON=$(PYTHON) bash .ci/package

papers quality speed scale: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks.$@

screenshot: $(INSTALLED) demo
	xvfb-run -a -s "-screen 0 1366x768x24" $(BIN)/python tests/gui/window.py \
		unsmear-demo/blurred.png unsmear-demo/napari.png
	cp unsmear-demo/napari.png docs/pictures/napari.png

install: $(INSTALLED)

$(PLAIN): pyproject.toml plugin_manifest/napari.yaml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(INSTALLED): $(PLAIN)
	$(BIN)/pip install --quiet --editable ".[dev]" --editable docs/examples/unsmear-van-cittert
	touch $@
