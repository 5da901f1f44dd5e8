# Each target sets up what it needs in .venv. CONTRIBUTING.md describes them.
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PINS := requirements/dev.txt
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# A process for each of the three kinds of Kafka in tests/conftest.py, and one for the other tests.
IN_PARALLEL := --numprocesses=4 --dist=loadgroup --no-loadscope-reorder

.PHONY: demo test compile lint format docs package-check pins

demo: $(VENV)/.runtime
	@$(BIN)/streamcp demo

test: $(if $(ARGS),$(VENV)/.development,compile)
	$(BIN)/pytest $(or $(ARGS),$(IN_PARALLEL))

# Otherwise each process of a parallel run would compile the detector.
compile: $(VENV)/.development
	$(BIN)/python deploy/image/warm_up.py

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
