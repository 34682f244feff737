PYTHON ?= python3
VENV ?= .venv
TESTS ?=
EXTRA ?= dev
PIP_FLAGS ?=
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs

demo: $(VENV)/installed
	$(BIN)/bayesgm example demo/simulated-ald1106
	$(BIN)/bayesgm fit-family demo/simulated-ald1106 --out demo/results --seed 1

test: $(VENV)/installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(TESTS)

test-slow:
	$(MAKE) test TESTS="-m slow"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy bayesgm hardware

docs: $(VENV)/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".[$(EXTRA)]"
	touch $@
