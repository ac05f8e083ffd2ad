PYTHON ?= python3
VENV ?= .venv
DATA ?= $(or $(MTC_FAST_DATA),../shared/data)
BASE ?= main
BIN = $(VENV)/bin

.PHONY: demo test lint test-lowest test-tensorly bench compare accuracy paper

demo: $(VENV)/.core
	$(BIN)/mtc-fast demo

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# With the oldest release that pyproject.toml allows of each library that the package needs.
test-lowest:
	$(MAKE) VENV=$(VENV)-lowest $(VENV)-lowest/.dev
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)-lowest/bounds.txt
	$(VENV)-lowest/bin/pip install --quiet --requirement $(VENV)-lowest/bounds.txt
	$(MAKE) VENV=$(VENV)-lowest test

# TensorLy's own tests, with our hook on, and with our functions in place of its own.
test-tensorly: $(VENV)/.dev
	$(BIN)/python -m tests.tensorly_suite

# PARTS="default real" picks parts of the table. All of them take about twenty minutes.
bench: $(VENV)/.dev
	MTC_FAST_DATA=$(DATA) $(BIN)/python -m benchmarks.speed $(PARTS)

# The last commit against BASE. It fails if anything is a quarter slower. ONLY=pattern picks benchmarks.
compare: $(VENV)/.dev
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.25 --interleave-rounds $(if $(ONLY),--bench "$(ONLY)") $(BASE) HEAD

accuracy: $(VENV)/.dev
	$(BIN)/pip install --quiet --group triangles
	$(BIN)/python -m benchmarks.accuracy $(DATA) $(PARTS)

paper: $(VENV)/.core
	$(BIN)/pip install --quiet --group rivals
	$(BIN)/python -m benchmarks.paper $(DATA)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[plot,excel,tensorly,pyttb,dask]" --group dev
	touch $@
