PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt
PACKAGE := pyproject.toml constraints.txt setup.py $(shell find src -name '*.[ch]')

export DO_NOT_TRACK := 1

.PHONY: demo serve test lint docs bench clean

GUARD := $(BIN)/mvce run data/fleet --by device --time time --window 30d --guard

demo: data/lognormal $(VENV)/.base  ## run every stage on a large lake, and then catch a fleet's failed sensor
	@printf '\n1. The ellipsoid of 2,000,000 rows: ingest, score, select, solve, certify and persist.\n\n'
	$(BIN)/mvce run data/lognormal
	$(BIN)/mvce report lognormal --out data/lognormal.html
	@printf '\n2. A fleet of pumps: two normal weeks, and then the day on which a sensor fails.\n\n'
	@$(MAKE) --no-print-directory .mvce/results/fleet
	$(GUARD)
	$(BIN)/mvce report fleet --out data/fleet.html

serve: .mvce/results/fleet $(VENV)/.base  ## the same as a service, with the Prefect UI
	$(BIN)/mvce serve deployments/lake.yaml

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

# flows/ and tasks/ are installed inside the package, so the checkers get a tree of that shape.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint/mvce && mkdir -p build/lint
	cp -R src/mvce build/lint/ && cp -R flows tasks build/lint/mvce/
	cd build/lint && $(BIN)/mypy --config-file ../../pyproject.toml mvce
	cd build/lint && $(BIN)/lint-imports --no-cache ../../pyproject.toml

docs: $(VENV)/.dev  ## the manual as a site, in build/site
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.dev  ## BENCH="--help" lists the cases and sizes
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf $(VENV) build
	find src -name '*.so' -delete

data/lognormal: | $(VENV)/.base
	$(BIN)/mvce generate lognormal --rows 2000000 --dims 8 --files 8 --out $@

# The first version ends on the eve of the failure.
.mvce/results/fleet: | $(VENV)/.base
	$(BIN)/mvce generate fleet --out data/fleet
	$(GUARD) --until 2025-03-14T23:59

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/.base: $(PACKAGE) | $(BIN)/uv
	$(INSTALL) --reinstall-package mvce -e .
	touch $@

$(VENV)/.dev: $(PACKAGE) | $(BIN)/uv
	$(INSTALL) --reinstall-package mvce -e ".[all]" --group dev
	touch $@ $(VENV)/.base
