PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Colab's versions, which are the oldest that jmmo supports.
OLDEST := jax==0.7.2 numpy==2.1.3
OLDEST_PYTHON ?= $(PYTHON)
OLDEST_TESTS ?= -m quick

PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: run test quick test-oldest

run: $(VENV)/.run
	$(BIN)/jmmo run MMOCL MMF11_l --runs 31

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python $(PYTEST)

quick: $(VENV)/.test
	$(BIN)/python $(PYTEST) -m quick

test-oldest: $(VENV)-oldest/.test
	$(VENV)-oldest/bin/python $(PYTEST) $(OLDEST_TESTS)

# As on Colab, jmmo arrives after JAX and NumPy, and must replace neither.
$(VENV)-oldest/.test: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile $(OLDEST)
	$(@D)/bin/python -m pip install --quiet --no-compile --editable ".[dev]"
	test "$$($(@D)/bin/python -m pip freeze | grep -cxF $(OLDEST:%=-e %))" = 2
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,matlab]"
	touch $@
