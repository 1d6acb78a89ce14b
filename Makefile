PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test slow quick lint bench claims

run: $(VENV)/installed
	$(BIN)/sweep run
	$(BIN)/sweep report

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

slow: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

quick: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m quick

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

claims: run
	$(BIN)/python -m benchmarks.claims results

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed
