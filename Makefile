# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint docs pictures bench

demo: $(VENV)/has-sklearn $(VENV)/has-plot
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/has-test
	$(BIN)/python docs/run_examples.py

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	$(BIN)/python -m bench.speed
	$(BIN)/python -m bench.pure

# adelie pins an old NumPy, so it gets an environment of its own.
.venv-adelie:
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet adelie

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
