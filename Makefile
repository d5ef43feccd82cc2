# Each target sets up .venv first. SECTION and ARGS go to `deahc reproduce`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

# Only the modules that get imported are byte-compiled, and that must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce test lint

reproduce: .venv/installed
	$(BIN)/deahc reproduce $(SECTION) $(ARGS)

test: lint
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[test]"
	touch $@ .venv/installed
