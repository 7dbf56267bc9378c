# Each target sets up its own environment, from nothing but Python 3.11 or later.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-slow lint benchmark

demo: .venv/package
	$(BIN)/graywhale fit rangewide-3a rangewide-3e rangewide-5a --out results

test: .venv/tools
	$(BIN)/pytest -n auto --dist loadgroup

test-slow: .venv/tools
	$(BIN)/pytest -m slow -n 2 --dist loadfile

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/tools
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/package
