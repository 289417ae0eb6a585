# Needs only Python 3.11 or later. Choose another with, say, `make test PYTHON=python3.13 VENV=.venv313`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= app scanning patches layers space_time engines commands atlas figures report_size reading line_lists \
	standardisation neighbours

.PHONY: demo app docs test lint examples test-docs test-slow test-install test-lowest bench validate

demo: $(VENV)/.installed
	$(BIN)/spatialsmr demo --out output/demo --overwrite

app: $(VENV)/.installed-app
	$(BIN)/spatialsmr app

docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs output/docs
	@echo "Open output/docs/index.html."

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto --dist loadfile --doctest-modules spatialsmr tests

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

examples: $(VENV)/.installed-test
	rm -rf output/examples
	for script in examples/*.py; do $(BIN)/python $$script output/examples/$$(basename $$script .py) || exit 1; done

# Runs every command and snippet of the manual and of --help, and each question of the app.
test-docs: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto -m slow tests/docs tests/app

test-slow: $(VENV)/.installed-test
	$(BIN)/python -m pytest -m slow -rP --show-capture=stdout

# Runs the demo and the app from a wheel and from a git URL, outside the checkout.
test-install:
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(PYTHON) -m venv $$scratch/venv; cd $$scratch; \
	venv/bin/pip wheel --quiet --no-deps "$(CURDIR)"; \
	venv/bin/pip install --quiet "$$(echo spatialsmr-*.whl)[app]"; \
	venv/bin/spatialsmr demo --out from-wheel; \
	venv/bin/python "$(CURDIR)/tests/app/serving.py"; \
	venv/bin/pip uninstall --quiet --yes spatialsmr; \
	venv/bin/pip install --quiet "spatialsmr[app] @ git+file://localhost$(CURDIR)"; \
	venv/bin/spatialsmr demo --out from-git; \
	venv/bin/python "$(CURDIR)/tests/app/serving.py"

# The tests again, with each dependency of the package at its lower bound.
test-lowest:
	rm -rf .venv-lowest
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --requirement .venv-lowest/lowest.txt --editable '.[test]'
	touch .venv-lowest/.installed-test
	$(MAKE) test VENV=.venv-lowest

bench: $(VENV)/.installed-test
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit 1; done

validate: $(VENV)/.installed-test
	for name in validation publishing disclosure; do $(BIN)/python -m benchmarks.$$name || exit 1; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q spatialsmr
	touch $@

.PRECIOUS: $(VENV)/.installed-%
$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	$(BIN)/python -m compileall -q spatialsmr
	touch $@ $(VENV)/.installed
