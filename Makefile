PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The other versions of JAX that are tested: the oldest that jmmo supports, Colab's and the newest.
# They are pinned, so that a release of JAX cannot fail the tests. The last two need Python 3.12.
PINS_oldest := jax==0.7.2 numpy==2.1.3
PINS_colab := jax==0.11.1
PINS_newest := jax==0.12.1
VERSIONS := oldest colab newest
VERSION_PYTHON ?= $(PYTHON)
VERSION_TESTS ?= -m "quick or versions"

PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: run test test-all quick lint $(VERSIONS:%=test-%)

run: $(VENV)/.run
	$(BIN)/jmmo run MMOCL MMF11_l --runs 31

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/python $(PYTEST) -m "not slow and not versions"

test-all: test
	$(BIN)/python $(PYTEST) -m slow

quick: $(VENV)/.test
	$(BIN)/python $(PYTEST) -m quick

$(VERSIONS:%=test-%): test-%: $(VENV)-%/.test
	$(VENV)-$*/bin/python $(PYTEST) $(VERSION_TESTS)

# As on Colab, jmmo arrives after JAX and NumPy, and must replace neither.
$(VERSIONS:%=$(VENV)-%/.test): $(VENV)-%/.test: pyproject.toml Makefile
	$(VERSION_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(PINS_$*)
	$(@D)/bin/python -m pip install --quiet --editable ".[dev]"
	test "$$($(@D)/bin/python -m pip freeze | grep -cxF $(PINS_$*:%=-e %))" = $(words $(PINS_$*))
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,matlab]"
	touch $@
