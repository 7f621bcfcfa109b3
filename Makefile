PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Many tests wait on a clock or a port, so even two cores keep three workers busy.
PYTEST = pytest -q -n 3 --dist worksteal
# The tests start hundreds of processes, each of which would otherwise compile our Python again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run run-lowest test test-lowest test-windows lint docs validate benchmark

run: $(VENV)/.installed
	$(BIN)/hil run detumble

test: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST)

# A fresh install, with each dependency at the lowest version that pyproject.toml allows.
define install-lowest
$(PYTHON) -m venv --clear $(VENV)-lowest
sed -nE 's/^(    |dask = \[)"([A-Za-z0-9_-]+)(\[.*\])?>=([0-9.]+).*/\2==\4/p' pyproject.toml > $(VENV)-lowest/lowest.txt
$(VENV)-lowest/bin/pip install -q --no-compile --only-binary=numba,llvmlite,numpy,scipy,pyarrow -c $(VENV)-lowest/lowest.txt
endef

run-lowest:
	$(install-lowest) .
	$(VENV)-lowest/bin/hil run commissioning --out $(VENV)-lowest/run

test-lowest:
	$(install-lowest) -e '.[dev]'
	$(VENV)-lowest/bin/$(PYTEST)

# The main commands on Windows' own Python, under Wine.
test-windows: $(VENV)/.installed-dev
	PIP=$(BIN)/pip .ci/windows $(VENV)-windows

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed
	$(BIN)/python -m hil.scenario.reference docs/*.md

validate: $(VENV)/.installed
	$(BIN)/python -m validation

benchmark: $(VENV)/.installed
	$(BIN)/pip install -q bsk pygeomag
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ $(VENV)/.installed
