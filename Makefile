# Every target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test coverage lint docs gallery bench figures validation accuracy

run: $(VENV)/.run | out
	$(BIN)/fastcavity solve configs/paper.yaml -o out/paper.h5 --force

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

# Compiled kernels cannot be traced, and are left out.
coverage: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 8 --cov --cov-report term-missing:skip-covered

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site opens at out/site/index.html. A fresh environment repeats every warning.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . out/site

gallery: $(VENV)/.run
	$(BIN)/python docs/gallery.py

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

figures: validation
	$(BIN)/python -m benchmarks.figures

validation accuracy: $(VENV)/.run
	$(BIN)/python -m benchmarks.$@

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.run: pyproject.toml $(VENV)/.created
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.run
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@

$(VENV)/.docs: $(VENV)/.run
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[docs]"
	@touch $@

out:
	@mkdir $@
