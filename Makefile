PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
FLOORS := build/floors
PYTEST := pytest -n auto --dist loadgroup --no-loadscope-reorder $(TESTS)
WRITE ?= --write
MEASURE = $(BIN)/python benchmarks/$(1).py --data-dir $(DATA) $(WRITE)

.PHONY: demo test-quick test test-all test-floors test-servers lint figures bench validate reproduce clean

demo: .venv/installed
	$(BIN)/hfdp fit examples/subscribers.csv --group sex --describe churned --out out/demo --force

test-quick: .venv/with-test
	$(BIN)/$(PYTEST) -m "not slow and not long"

test: .venv/with-test
	$(BIN)/$(PYTEST) -m "not long"

test-all: .venv/with-test
	$(BIN)/$(PYTEST)

test-floors: $(FLOORS)/installed
	$(FLOORS)/bin/$(PYTEST)

test-servers: .venv/with-servers
	$(BIN)/pytest tests/sql --servers

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

figures: bench validate reproduce

bench: .venv/with-bench
	$(call MEASURE,transport)
	$(call MEASURE,speed)
	$(call MEASURE,defaults)
	$(call MEASURE,requirements)
	$(call MEASURE,cluster)
	$(call MEASURE,blind)

validate: .venv/installed
	$(call MEASURE,segments)
	$(call MEASURE,revisions)
	$(call MEASURE,evidence)
	$(call MEASURE,certainty)
	$(call MEASURE,posterior)
	$(call MEASURE,extensions)

reproduce: .venv/installed
	$(call MEASURE,reproduce)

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
