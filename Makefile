PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt
PACKAGE := pyproject.toml constraints.txt setup.py $(shell find src -name '*.[ch]')

export DO_NOT_TRACK := 1

.PHONY: demo serve test lint bench clean

demo: data/sensors $(VENV)/.base  ## run the flow on the example lake
	$(BIN)/mvce run data/sensors --name sensors

serve: data/sensors $(VENV)/.base  ## keep the example lake's ellipsoid current, with the Prefect UI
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

bench: $(VENV)/.dev  ## BENCH="--help" lists the cases and sizes
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf $(VENV) build data/sensors
	find src -name '*.so' -delete

data/sensors: | $(VENV)/.base
	$(BIN)/mvce generate lognormal --rows 200000 --dims 6 --files 4 --seed 0 --out $@

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/.base: $(PACKAGE) | $(BIN)/uv
	$(INSTALL) --reinstall-package mvce -e .
	touch $@

$(VENV)/.dev: $(PACKAGE) | $(BIN)/uv
	$(INSTALL) --reinstall-package mvce -e ".[all]" --group dev
	touch $@ $(VENV)/.base
