PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs-test bench

demo: .venv/.base
	$(BIN)/planner demo --out planner-demo --force

test: .venv/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual's commands, the examples, the notebooks, the reports in a browser, and the draw
# in Node.js. Also the longest tests of whole jobs, so that `make test` stays under five minutes.
docs-test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m manual

# All benchmarks, or some: make bench ONLY="papers focal"
bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
