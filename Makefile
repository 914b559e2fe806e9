PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/.demo
	$(BIN)/synbench demo

# Many tests start a process, which would compile synbench again if no bytecode were kept.
test: lint
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto

# mypy and import-linter see the folders as one package only through a strict editable install,
# which has to be repeated whenever a file is added.
lint: $(VENV)/.test
	$(BIN)/pip install --quiet --no-deps -e . --config-settings editable_mode=strict
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[test]"
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'synbench needs Python 3.11 or later. Name one: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)
