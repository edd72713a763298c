# Each target installs what it needs into $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
BIN = $(VENV)/bin
BUILD = pyproject.toml setup.py $(wildcard jaxdrw/statespace/kernel/*.cc jaxdrw/statespace/kernel/*.h)

.PHONY: demo test slow notebooks docs benchmarks lowest

demo: $(VENV)/.core  # fit a simulated five-band quasar, beside its true values
	$(BIN)/jaxdrw demo

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" $(TESTS)

slow: $(VENV)/.dev  # the long statistical checks, and the long fits of real data
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/run.py

docs: $(VENV)/.docs  # the manual as a site: open build/site/index.html
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/site

benchmarks: $(VENV)/.dev  # the speed tables; `python -m benchmarks --list` names the others
	$(BIN)/python -m benchmarks

lowest:  # try every dependency at its lower bound
	$(PYTHON) .ci/lowest.py $(VENV)-lowest

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxdrw needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: $(BUILD) | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --quiet --editable .
	@touch $@

$(VENV)/.docs: $(BUILD) | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --quiet --editable '.[docs]'
	@touch $@ $(VENV)/.core

$(VENV)/.dev: $(BUILD) | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.core
