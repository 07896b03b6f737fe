PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow notebooks benchmarks docs pictures

demo: $(VENV)/has-fdopt
	$(BIN)/fdopt solve problems/paper.toml

test: $(VENV)/has-test
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'not slow'

test-slow: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow

notebooks: $(VENV)/has-notebooks
	$(BIN)/jupyter lab notebooks

benchmarks: $(VENV)/has-benchmarks
	$(BIN)/python -m benchmarks --out docs/benchmarks.md

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/has-test
	FDOPT_PICTURES=$(CURDIR)/docs/images $(BIN)/pytest tests/test_manual.py -k tutorials
	@# The README's picture is the first that this notebook has stored.
	grep -m 1 '"image/png"' notebooks/9-*.ipynb | cut -d '"' -f 4 | base64 -d > docs/images/duplexing.png

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"fdopt needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# A has- file records an install: of fdopt alone, or with the extra of that name.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter fdopt,$*),,[$*])'
	@touch $@
