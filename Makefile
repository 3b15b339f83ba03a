PYTHON ?= python3
BIN := .venv/bin

# How many processes run `make test`. JOBS=0 runs it in one, as a debugger needs.
JOBS ?= 2

.PHONY: demo test quick lint docs faults soak bench clean

demo: .venv/demo.stamp
	$(BIN)/stream-risk demo $(ARGS)

# A file's tests stay together, since they may share a worker. Each process has its own servers.
test: .venv/dev.stamp
	$(BIN)/pytest -n $(JOBS) --dist loadfile --no-loadscope-reorder $(ARGS)

# The tests that need no broker, Redis, browser or Prometheus.
quick: .venv/dev.stamp
	$(BIN)/pytest -n auto --dist loadfile -m 'not server' $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.stamp
	$(BIN)/mkdocs build --strict --site-dir build/site

soak: .venv/dev.stamp
	$(BIN)/python -m tests.faults.soak $(ARGS)

faults: .venv/dev.stamp
	$(BIN)/python -m tests.faults $(ARGS)

bench: .venv/bench.stamp build/quix/stamp
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: try make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

# The stamp is named for the extra that it installs.
.venv/%.stamp: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv; this takes a minute or two, once."
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

# Quix Streams pins an older Pydantic, so its baseline has an environment of its own.
build/quix/stamp:
	$(PYTHON) -m venv build/quix
	build/quix/bin/pip install --quiet quixstreams==3.28.1
	@touch $@
