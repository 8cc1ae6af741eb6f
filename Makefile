# Needs Python 3.11 or later, make and a C compiler. Everything else goes into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# cython-lint runs pycodestyle by name.
export PATH := $(abspath $(BIN)):$(PATH)
QUICK_TESTS = $(BIN)/python -m pytest -n 2 --dist worksteal -m "not thorough"
NATIVE := setup.py pyproject.toml $(shell find src -type f)

.PHONY: demo test test-thorough test-platforms lint docs build bench fuzz fuzz-tokens clean

demo: build
	$(BIN)/python examples/demo.py

test: build $(VENV)/.tests
	$(QUICK_TESTS)

# Peers, sanitizers, other platforms and packaging, for which .ci/run names the system packages.
# Then the whole suite with each way of reading blocks forced.
test-thorough: build $(VENV)/.tests $(VENV)/.thorough $(VENV)/.bgen-reader
	$(BIN)/python -m pytest -n 2 --dist worksteal -m thorough
	for route in tokens inflater libraries; do BGEN_FAST_CODEC=$$route $(QUICK_TESTS) || exit; done

# Other Pythons, the oldest dependencies and ARM64. `make test-platforms ARGS=3.14t` runs one.
test-platforms: | $(BIN)/python
	$(BIN)/python .ci/platforms.py $(ARGS)

lint: build $(VENV)/.tests $(VENV)/.linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/bgen_fast/_native/*/*
	$(BIN)/mypy
	$(BIN)/stubtest bgen_fast._native --ignore-disjoint-bases --mypy-config-file pyproject.toml \
		--allowlist .ci/stubtest-allowlist.txt
	$(BIN)/lint-imports --no-cache

# A broken link is an error.
docs: build $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

build: $(VENV)/.built

bench: build $(VENV)/.benchmarks $(VENV)/.bgen-reader
	$(BIN)/python -m benchmarks $(ARGS)

# Needs clang. `make fuzz ARGS=<saved input>` runs a finding again.
FUZZ_SECONDS ?= 1200
fuzz: $(VENV)/.fuzz
	PYTHONPATH=tests $(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS) $(ARGS)

fuzz-tokens: build $(VENV)/.tests
	PYTHONPATH=tests $(BIN)/python -m fuzz.tokens --seconds $(FUZZ_SECONDS)

clean:
	rm -rf $(VENV) build dist *.egg-info
	find bgen_fast -name "*.so" -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(NATIVE) | $(BIN)/python
	@echo "Compiling, which takes one to two and a half minutes of CPU time, shared between the cores"
	$(PIP) --editable .
	touch $@

$(VENV)/.bgen-reader: | $(VENV)/.built
	$(PIP) --no-deps "bgen-reader==4.0.*"
	touch $@

$(VENV)/.tests: tests/requirements.txt
$(VENV)/.linters: .ci/linters.txt
$(VENV)/.docs: docs/requirements.txt
$(VENV)/.benchmarks: benchmarks/requirements.txt
$(VENV)/.thorough: tests/requirements-thorough.txt
$(VENV)/.fuzz: tests/fuzz/requirements.txt
$(addprefix $(VENV)/.,tests thorough fuzz linters docs benchmarks): | $(VENV)/.built
	$(PIP) --requirement $^
	touch $@
