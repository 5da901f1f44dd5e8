# Each target sets up what it needs in .venv. CONTRIBUTING.md describes them.
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PINS := requirements/dev.txt
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint format docs package-check pins

demo: $(VENV)/.runtime
	@$(BIN)/streamcp demo

test: $(VENV)/.development
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(VENV)/.development
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

docs: $(VENV)/.development
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

package-check: $(VENV)/.development
	.ci/package-check $(BIN)/python

pins: $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml requirements/dev.in --all-extras --universal --quiet \
		--python-version 3.11 --no-annotate --custom-compile-command "make pins" \
		--output-file $(PINS) $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"streamcp needs Python 3.11 or later; name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml $(PINS) | $(BIN)/pip
	$(INSTALL) --constraint $(PINS) --editable '.[docker,plot]'
	@echo "Compiling the detector, once..."
	@$(BIN)/python deploy/image/warm_up.py
	@touch $@

$(VENV)/.development: pyproject.toml $(PINS) | $(BIN)/pip
	$(INSTALL) --requirement $(PINS) --editable .
	@touch $(VENV)/.runtime $@
