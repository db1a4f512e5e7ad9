PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/installed
	$(BIN)/growfrag invariant --growth "x" --division "x^2" --plot demo.png

test: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers need older libraries than users get, so the benchmarks have an environment of their own.
bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/run.py $(ONLY)

.venv/installed: EXTRA := dev
.venv-bench/installed: EXTRA := bench
.venv/installed .venv-bench/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$(EXTRA)]"
	touch $@
