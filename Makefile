# Needs Python 3.11 or later, make and a C compiler. Everything else goes into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# cython-lint runs pycodestyle by name.
export PATH := $(abspath $(BIN)):$(PATH)
NATIVE := setup.py pyproject.toml $(wildcard src/leaves/* src/bgen_fast/_native/*)

.PHONY: demo test test-thorough lint build bench fuzz clean

demo: build
	$(BIN)/python examples/demo.py

test: build $(VENV)/.tests
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not thorough"

# Sanitizers, emulated CPUs and packaging. .ci/run names the system packages that they need.
test-thorough: build $(VENV)/.tests
	$(BIN)/python -m pytest -n 2 -m thorough

lint: build $(VENV)/.tests $(VENV)/.linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/bgen_fast/_native/*
	$(BIN)/mypy

build: $(VENV)/.built

bench: build $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

# Needs clang. `make fuzz ARGS=<saved input>` runs a finding again.
FUZZ_SECONDS ?= 1200
fuzz: $(VENV)/.fuzz
	$(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS) $(ARGS)

$(VENV)/.fuzz: fuzz/requirements.txt | $(VENV)/.built
	$(PIP) --requirement $^
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info bgen_fast/_native/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(NATIVE) | $(BIN)/python
	@echo "Compiling, which takes a minute or two"
	$(PIP) --editable .
	touch $@

$(VENV)/.tests: tests/requirements.txt
$(VENV)/.linters: .ci/linters.txt
$(VENV)/.benchmarks: benchmarks/requirements.txt
$(VENV)/.tests $(VENV)/.linters $(VENV)/.benchmarks: | $(VENV)/.built
	$(PIP) --requirement $^
	touch $@
