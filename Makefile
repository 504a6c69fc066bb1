# GNURADIO=installed|conda|debian|none overrides where GNU Radio comes from; see scripts/setup.sh.
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
# The workers fill the cores, so BLAS's own threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: env demo test test-slow lint bench wheel

env: $(READY)

$(READY): pyproject.toml scripts/setup.sh
	@scripts/setup.sh $(VENV)
	@touch $@

demo: $(READY)
	$(BIN)/skysounder demo --out out/demo

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ONLY="cw outage" runs some of them.
bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

wheel: $(READY)
	$(BIN)/python -m build --wheel
