# `make demo` and `make test` need only Python 3.11 or later: each sets up .venv first.
# On a cluster, `make install EXTRAS=` leaves out the MPICH wheel, so that the site's MPI is used.

PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= mpich
BIN := $(VENV)/bin

.PHONY: demo install test test-openmpi test-oldest lint docs clean

demo: install
	$(BIN)/sspar solve configs/demo.yaml --force

install: $(VENV)/.installed

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 $(PYTEST_ARGS)

# The tests that start ranks, under Open MPI and in an environment of their own.
test-openmpi:
	$(MAKE) test VENV=$(VENV)-openmpi EXTRAS=openmpi PYTEST_ARGS="-m mpi $(PYTEST_ARGS)"

# The tests with each dependency at its lower bound. For another Python: `make test PYTHON=python3.13 VENV=.venv-3.13`.
test-oldest:
	mkdir -p build
	sed -n '/^dependencies/,/^mpich/s/.*"\([a-z0-9-]*\).*>=\(.*\)".*/\1==\2/p' pyproject.toml >build/lower-bounds.txt
	PIP_CONSTRAINT=build/lower-bounds.txt $(MAKE) test VENV=$(VENV)-oldest

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python tools/spec_reference.py docs/job-spec.md

clean:
	rm -rf $(VENV) $(VENV)-openmpi $(VENV)-oldest build dist

# pip compiles the bytecode of what it installs, which halves start-up time; an editable package is left to us.
$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --compile --editable ".$(if $(EXTRAS),[$(EXTRAS)])"
	$(BIN)/python -m compileall -q sspar
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --compile --editable ".[dev]"
	touch $@
