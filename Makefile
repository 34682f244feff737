PYTHON ?= python3
VENV ?= .venv
TESTS ?=
STUDIES ?=
EXTRA ?= dev
PIP_FLAGS ?=
BIN := $(VENV)/bin

.PHONY: demo test test-quick test-slow lint docs tables

demo: $(VENV)/installed
	$(BIN)/bayesgm example demo/simulated-ald1106
	$(BIN)/bayesgm fit-family demo/simulated-ald1106 --out demo/results --seed 1

test: $(VENV)/installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(TESTS)

test-quick:
	$(MAKE) test TESTS="-m 'not slow and not long'"

test-slow:
	$(MAKE) test TESTS="-m slow"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy bayesgm hardware

docs: $(VENV)/installed
	$(BIN)/zensical build --strict

tables: $(VENV)/installed
	$(BIN)/python studies/tables.py $(STUDIES)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".[$(EXTRA)]"
	touch $@
