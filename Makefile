PYTHON ?= python3
BIN := .venv/bin
# Compiling every installed module takes longer than installing it, and most are never imported.
INSTALL := $(BIN)/pip install --no-compile --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := pytest --numprocesses 2 --dist worksteal
# The tests start many interpreters, and each would compile the same modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow bench docs lowest clients notebooks figures

run: .venv/has-agents
	$(BIN)/volconv compare study1 --train ppo

test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy --num-workers 2
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "not slow"

test-slow: .venv/has-dev docs
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m slow

docs: .venv/has-dev
	$(BIN)/mkdocs build

clients:
	$(PYTHON) -m venv .venv-clients
	.venv-clients/bin/pip install --quiet torch==2.13.0
	.venv-clients/bin/pip install --quiet --editable ".[agents]" --requirement tests/clients.txt
	.venv-clients/bin/python tests/run_clients.py

# The tests, with every dependency at the lowest version that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet torch==2.13.0
	.venv-lowest/bin/pip install --quiet --editable ".[agents,cluster,dev,fit,minari]" $$($(PYTHON) tests/lowest_versions.py)
	OMP_NUM_THREADS=1 .venv-lowest/bin/$(PYTEST)

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(FLAGS)

notebooks: .venv/has-dev
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

figures: .venv/has-agents
	$(BIN)/volconv compare study1 --out docs/figures/study1 --overwrite
	$(BIN)/volconv compare county --out docs/figures/county --overwrite
	$(BIN)/python baselines/figure2.py --out docs/figures/figure2.png --overwrite
	$(BIN)/python -m agents.publish.report --overwrite
	rm -rf docs/figures/desks
	cd docs/figures && sed -n '/^```python/,/^```$$/{/^```/!p}' ../researchers/own-model.md | ../../$(BIN)/python - && rm desks.json
	cd docs/figures && sed -n '/^```python/,/^```$$/{/^```/!p}' ../researchers/sweep.md | ../../$(BIN)/python -
	cd docs/figures && sed -n '/^```python/,/^```$$/{/^```/!p}' ../researchers/trade-offs.md | ../../$(BIN)/python -

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# torch comes first and alone, so that pip takes exactly this build.
.venv/has-agents: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) torch==2.13.0
	$(INSTALL) --editable ".[agents]"
	touch $@

.venv/has-dev: .venv/has-agents
	$(INSTALL) --editable ".[cluster,dev,fit,minari]"
	touch $@

.venv/has-bench: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[bench,fit]"
	touch $@
