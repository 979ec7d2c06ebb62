PYTHON ?= python3
CORES ?= 2
BIN := .venv/bin

.PHONY: install study all-methods quick test lint site bench

install: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r envs/requirements.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	$(BIN)/python -m compileall -q src
	touch $@

study: install
	$(BIN)/wmdrift run config/study.yaml --cores $(CORES)
	@echo "The report is results/example/report.html"

all-methods: install
	$(BIN)/wmdrift run config/all_methods.yaml --cores $(CORES)
	@echo "The report is results/all_methods/report.html"

quick: install
	$(BIN)/python -m pytest --numprocesses $(CORES) --dist loadfile -m "not slow"

test: install
	$(BIN)/python -m pytest --numprocesses $(CORES) --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r envs/site.txt
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . results/site
	cp results/site/README.html results/site/index.html
	@echo "The manual is results/site/index.html"

bench: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r envs/benchmark.txt
	$(BIN)/python benchmarks/run.py $(PARTS)
