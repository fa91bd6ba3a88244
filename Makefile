PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest -n 2
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-all test-ranges lint constraints

demo: $(VENV)/.installed
	$(BIN)/transcribe compare confinement --out results/demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.installed-dev
	$(PYTEST)

# Both ends of the ranges in pyproject.toml. TESTS chooses among the tests, as in TESTS='-m "not slow"'.
test-ranges: $(VENV)/.installed-dev
	UV=$(BIN)/uv .ci/test-range oldest $(TESTS)
	UV=$(BIN)/uv .ci/test-range newest $(TESTS)

# Move every pin to the newest version. Run test-all before you commit the result.
constraints: $(VENV)/.installed-dev
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command "make constraints" pyproject.toml --output-file constraints.txt

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[test,lint,ranges]"
	touch $@ $(VENV)/.installed
