# `make demo` and `make test` need only Python 3.11 or later: each sets up .venv first.
# On a cluster, `make install EXTRAS=` leaves out the MPICH wheel, so that the site's MPI is used.

PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= mpich
BIN := $(VENV)/bin

.PHONY: demo install test lint docs clean

demo: install
	$(BIN)/sspar solve configs/demo.yaml --force

install: $(VENV)/.installed

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -m sspar.jobs.reference docs/job-spec.md

clean:
	rm -rf $(VENV) build dist

# pip compiles the bytecode of what it installs, which halves start-up time; an editable package is left to us.
$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --compile --editable ".$(if $(EXTRAS),[$(EXTRAS)])"
	$(BIN)/python -m compileall -q sspar
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --compile --editable ".[dev]"
	touch $@
