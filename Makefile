PYTHON ?= python3
BIN := .venv/bin
# Tests with a server mostly wait, so they get more workers than a small machine has cores.
PYTEST := -m pytest --numprocesses 4 --dist loadfile
UNIT := -m pytest --numprocesses 2 --dist worksteal tests/unit

.PHONY: install demo test-unit test test-slow test-lowest lint soak bench schemas

install: .venv/.installed

# FILE=results.csv feeds your own file; KEEP=1 keeps it running; ARGS="--procedure saffron".
demo: .venv/.installed
	@$(BIN)/fdrstream demo $(if $(FILE),"$(FILE)") $(if $(KEEP),--keep-running) $(ARGS)

# The tests that need no server, but for a few long ones.
test-unit: .venv/.developing
	$(BIN)/python $(UNIT) -m 'not long' $(ARGS)

test: .venv/.developing
	$(BIN)/python $(PYTEST) $(ARGS)

# Older brokers, special brokers, registries and long sweeps.
test-slow: .venv/.developing
	$(BIN)/python $(PYTEST) tests/slow $(ARGS)

# The unit tests at the lowest versions that pyproject.toml allows. Their wheels need Python 3.11 or 3.12.
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/python $(UNIT) $(ARGS)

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
	$(BIN)/python -m pip install --quiet --editable '.[plot]'
	@touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed

.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile \
		--constraint .venv-lowest/constraints.txt --editable '.[test]'
	@touch $@

.venv-bench/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --requirement $<
	@touch $@
