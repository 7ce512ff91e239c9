PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin

.PHONY: demo test lint bench validate reproduce clean

demo: .venv/installed
	$(BIN)/hfdp fit examples/customers.csv --group sex --features age,income,visits_per_month \
		--out out/demo --force

test: .venv/with-test
	$(BIN)/pytest -n auto --dist loadgroup

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python benchmarks/transport.py
	$(BIN)/python benchmarks/speed.py --data-dir $(DATA)
	$(BIN)/python benchmarks/cluster.py

validate: .venv/installed
	$(BIN)/python benchmarks/segments.py --data-dir $(DATA) --method em
	$(BIN)/python benchmarks/certainty.py --data-dir $(DATA)
	$(BIN)/python benchmarks/posterior.py
	$(BIN)/python benchmarks/extensions.py

reproduce: .venv/installed
	$(BIN)/python benchmarks/reproduce.py --data-dir $(DATA)

clean:
	rm -rf .venv out dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
