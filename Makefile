PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
FLOORS := build/floors
PYTEST := pytest -n auto --dist loadgroup --no-loadscope-reorder $(TESTS)

.PHONY: demo test test-floors lint bench validate reproduce clean

demo: .venv/installed
	$(BIN)/hfdp fit examples/subscribers.csv --group sex --describe churned --out out/demo --force

test: .venv/with-test
	$(BIN)/$(PYTEST)

test-floors: $(FLOORS)/installed
	$(FLOORS)/bin/$(PYTEST)

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python benchmarks/transport.py
	$(BIN)/python benchmarks/speed.py --data-dir $(DATA)
	$(BIN)/python benchmarks/defaults.py --data-dir $(DATA)
	$(BIN)/python benchmarks/requirements.py --data-dir $(DATA)
	$(BIN)/python benchmarks/cluster.py

validate: .venv/installed
	$(BIN)/python benchmarks/segments.py --data-dir $(DATA) --method em
	$(BIN)/python benchmarks/certainty.py --data-dir $(DATA)
	$(BIN)/python benchmarks/posterior.py
	$(BIN)/python benchmarks/extensions.py

reproduce: .venv/installed
	$(BIN)/python benchmarks/reproduce.py --data-dir $(DATA)

clean:
	rm -rf .venv build out dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(FLOORS)/installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py > $(FLOORS)/constraints.txt
	$(FLOORS)/bin/python -m pip install --quiet --constraint $(FLOORS)/constraints.txt --editable ".[test]"
	touch $@
