PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint soak bench schemas

install: .venv/.installed

# FILE=results.csv feeds your own file; KEEP=1 keeps it running; ARGS="--procedure saffron".
demo: .venv/.installed
	@$(BIN)/fdrstream demo $(if $(FILE),"$(FILE)") $(if $(KEEP),--keep-running) $(ARGS)

test: .venv/.developing
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

soak: .venv/.developing
	$(BIN)/python -m tests.soak $(ARGS)

bench: .venv/.developing .venv-bench/.installed
	$(BIN)/python -m benchmarks $(ARGS)

schemas: .venv/.developing
	$(BIN)/python -m tools.schemas

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("fdrstream needs Python 3.11 or later: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint deploy/constraints.txt --editable '.[plot]'
	@touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint deploy/constraints.txt --editable '.[dev]'
	@touch $@ .venv/.installed

.venv-bench/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --requirement $<
	@touch $@
