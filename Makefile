PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest

.PHONY: install demo test test-all test-oldest lint hooks docs bench standard-model

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[simulate,limits,xrootd,docs,dev]"
	touch $@

demo: install
	$(BIN)/inomass demo -o demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Every lower bound of pyproject.toml, taken exactly, in an environment of its own.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+"' pyproject.toml | grep -v hatchling \
		| tr -d '"' | sed 's/>=/==/' > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --constraint $(OLDEST)/bounds.txt \
		--editable ".[simulate,limits,xrootd,s3,dev]"
	$(OLDEST)/bin/pytest -m "not slow" $(ONLY)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: install
	$(BIN)/pre-commit install

# This runs the tutorial. Open build/site/index.html.
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

bench: install
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

# Needs MadGraph's mg5_aMC and gfortran on the path. See docs/backgrounds.md.
standard-model: install
	PYTHONPATH=datasets $(BIN)/python -m standard_model build/standard_model
