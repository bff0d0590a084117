# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
OUT ?= out
BIN := .venv/bin
BROWSER := figures/explorer/browser
SCRIPTS := $(BROWSER)/*.js tests/figures/explorer/*.js
DENO := --quiet --config $(BROWSER)/deno.json
export DENO_NO_UPDATE_CHECK := 1

.PHONY: figures test test-jupyter lint lab bench gallery notebooks

figures: .venv/with-
	$(BIN)/barrier-newton figures --out "$(OUT)"

test: .venv/with-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not jupyter"

test-jupyter: .venv/with-dev
	$(BIN)/pytest -n 2 --dist worksteal -m jupyter

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/deno lint $(DENO) $(SCRIPTS)
	$(BIN)/deno fmt $(DENO) --check $(SCRIPTS) $(BROWSER)/*.css
	$(BIN)/deno check $(DENO) $(BROWSER)/*.js

lab: .venv/with-notebook
	JAX_COMPILATION_CACHE_DIR="$${JAX_COMPILATION_CACHE_DIR:-$(CURDIR)/.venv/compiled}" \
	JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0 $(BIN)/jupyter lab notebooks

bench: .venv/with-bench .venv/with-dev
	$(BIN)/python -m benchmarks $(PARTS)

gallery: .venv/with-
	$(BIN)/python docs/make_gallery.py

notebooks: .venv/with-dev
	$(BIN)/python docs/run_notebooks.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/with-: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --only-binary heyoka --editable ".[$*]"
	@touch $@
