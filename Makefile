PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test validate benchmark docs

demo: .venv/product
	$(BIN)/bbmc run vessel -o out/vessel.png -o out/vessel.html -o out/vessel.vtu

test: .venv/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadgroup

validate: .venv/extra-test
	$(BIN)/pytest -m slow

benchmark: .venv/extra-test .venv/extra-peers
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/extra-test
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/signatures.py
	$(BIN)/mkdocs build --strict

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -e .
	touch $@

.venv/extra-%: .venv/product
	$(BIN)/pip install -e '.[$*]'
	touch $@
