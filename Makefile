PYTHON ?= python3
BIN := .venv/bin
PEERS := .venv-peers
FUZZ_SECONDS ?= 600

.PHONY: demo test test-all lint peers bench paper fuzz docs

demo: .venv/.installed
	mkdir -p build
	$(BIN)/opsvc layout samples/pyrazine24.op
	$(BIN)/opsvc convert samples/morse-chain.op --tolerance 1 --fit -o build/smaller.op

# The tests start hundreds of processes, which must not each compile the package.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

test: .venv/.quick-test
	$(PYTEST) -m "not slow"

# make test-all ONLY="-m slow" runs just what `make test` leaves out.
test-all: .venv/.test
	$(PYTEST) $(ONLY)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

peers: $(PEERS)/.installed

# make bench ONLY="speed mpo" runs some of them.
bench: .venv/.test $(PEERS)/.block2
	$(BIN)/python -m benchmarks $(ONLY)

# make paper ETHYLENE=path/to/ethylene.op adds the figures that need that file.
paper: .venv/.installed
	$(BIN)/python -m benchmarks.paper build/paper $(ETHYLENE)

fuzz: .venv/.test
	$(BIN)/pip install -q atheris
	for corpus in mctdh other-programs; do \
	  $(BIN)/python -m tests.fuzz build/fuzz/$$corpus -max_total_time=$(FUZZ_SECONDS) -timeout=10 -rss_limit_mb=2048 -max_len=4096 -artifact_prefix=build/ || exit; \
	done

docs: .venv/.test
	$(BIN)/python docs/tables.py
	REWRITE_DOCS=1 $(BIN)/pytest -q tests/docs/test_docs.py -k 'examples_run and (tutorial or smi or smaller or editing)'

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

# Most of what is installed is never imported here, so it is not compiled ahead.
.venv/.quick-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e '.[quick-test]'
	touch $@

.venv/.test: .venv/.installed
	$(BIN)/pip install -q -e '.[test]'
	touch $@

.venv/.lint: .venv/.installed
	$(BIN)/pip install -q -e '.[lint]'
	touch $@

# Other codes get an environment of their own, so that the tests of opsvc run without them.
# The generator of clients is among them, as it would hold typer and httpx back.
$(PEERS)/.installed: Makefile pyproject.toml
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install -q -e '.[tenpy,renormalizer]' quimb qutip openapi-python-client
	touch $@

$(PEERS)/.block2: $(PEERS)/.installed
	$(PEERS)/bin/pip install -q block2
	touch $@
