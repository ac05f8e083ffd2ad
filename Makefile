PYTHON ?= python3
VENV ?= .venv
DATA ?= $(or $(MTC_FAST_DATA),../shared/data)
BASE ?= main
COMMITS ?= 7c0d4dc fb8d896 HEAD
MACHINE ?= $(shell hostname)
BIN = $(VENV)/bin
EXTRAS = plot,excel,tensorly,pyttb,dask

.PHONY: demo test coverage lint test-lowest test-tensorly docs bench compare history accuracy paper

demo: $(VENV)/.core
	$(BIN)/mtc-fast demo

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# The lines and branches outside the kernels that no test reaches. build/coverage/html shows them in the source.
coverage: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal --cov --cov-report term --cov-report html:build/coverage/html

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# With the oldest release that pyproject.toml allows of each library that the package or an extra needs.
# The test tools are resolved together with those, since their newest releases may not run on them.
test-lowest:
	$(MAKE) VENV=$(VENV)-lowest $(VENV)-lowest/.dev
	sed -n '/^dependencies/,/^.project.scripts/p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/>=/==/' > $(VENV)-lowest/bounds.txt
	$(VENV)-lowest/bin/pip install --quiet --requirement $(VENV)-lowest/bounds.txt --editable ".[$(EXTRAS)]" --group dev
	$(MAKE) VENV=$(VENV)-lowest test

# TensorLy's own tests, with our hook on, and under mtc-fast run.
test-tensorly: $(VENV)/.dev
	$(BIN)/python -m tests.tensorly_suite

# The manual, as a site in build/docs. It fails on a broken link or a missing name.
docs: $(VENV)/.dev
	$(BIN)/mkdocs build

# Large inputs are made once, and kept there.
bench compare history: export MTC_FAST_BENCH_FILES ?= $(CURDIR)/.asv/inputs

# PARTS="default splatt" picks parts of the table. All of them take about twenty minutes.
bench: $(VENV)/.dev
	MTC_FAST_DATA=$(DATA) $(BIN)/python -m benchmarks.speed $(PARTS)

# The working tree against BASE. ONLY=pattern picks jobs. With LONG=1, asv runs the long suite on the last commit.
compare: $(VENV)/.dev
ifdef LONG
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.25 --interleave-rounds --bench "Long.*$(ONLY)" $(BASE) HEAD
else
	$(BIN)/python -m benchmarks.compare $(BASE) "$(ONLY)"
endif

# asv on those of the COMMITS that it has not yet timed, and its pages in .asv/html.
history: $(VENV)/.dev
	$(BIN)/asv machine --yes --machine $(MACHINE)
	mkdir -p .asv
	git rev-list --no-walk $(COMMITS) > .asv/commits
	$(BIN)/asv run --machine $(MACHINE) --skip-existing-commits --bench "suite.(Core|Default|Scaling)" HASHFILE:.asv/commits
	$(BIN)/asv publish
	$(BIN)/python -m benchmarks.offline .asv/html

accuracy: $(VENV)/.dev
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
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS)]" --group dev
	touch $@
