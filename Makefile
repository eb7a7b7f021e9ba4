# Each target sets up what it needs in .venv. Needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check

# Without bytecode, each of the many processes that the tests start would compile windshed anew.
unexport PYTHONDONTWRITEBYTECODE

# The editable install is a tree of links to the files, so a new file needs a new install.
SOURCES := $(shell find app core kernels catalogs pipelines deploy -type f -not -path '*/__pycache__/*')
LINKED := $(VENV)/.linked-$(firstword $(shell echo $(sort $(SOURCES)) | cksum))

.PHONY: demo docs test test-docs test-deploy test-oldest lint kernels install install-servers benchmarks clean

# Installed together with windshed, since each install takes time and empties the kernels' cache.
test test-docs test-oldest lint: EXTRAS = dev
test-deploy install-servers: EXTRAS = dev,servers
COMMA := ,

demo: install
	$(BIN)/windshed demo --out windshed-demo

# The files keep the order that tests/conftest.py gives them. A process that holds on to freed
# memory, as the workers of a cluster do, is spared many page faults.
test: install $(VENV)/.extra-dev
	MALLOC_TRIM_THRESHOLD_=67108864 MALLOC_MMAP_THRESHOLD_=16777216 \
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The demo and the manual's examples, from a wheel that is installed outside the checkout.
test-docs: install $(VENV)/.extra-dev
	$(BIN)/python -m pytest $(wildcard tests/docs/test_*.py)

# Real Slurm, Kubernetes, S3, JupyterHub and Gateway servers.
# Needs root, micromamba and the packages in tests/servers/debian-packages.txt.
test-deploy: install-servers kernels
	VENV=$(VENV) tests/servers/run

# The code that builds on numba's and xarray's internals, on the oldest versions that are allowed.
# The other suites run on the newest.
OLDEST := $(VENV)/oldest
test-oldest: install $(VENV)/.extra-dev
	$(PIP) install --upgrade --no-deps --target $(OLDEST) numba==0.61.0 llvmlite==0.44.0 numpy==2.1.3 xarray==2025.6.0
	PYTHONPATH=$(OLDEST) NUMBA_CACHE_DIR=$(OLDEST)/cache $(BIN)/python -m pytest tests/kernels/test_flows.py tests/core/test_lazy_arrays.py

lint: install $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p windshed
	$(BIN)/lint-imports

# The two pages that are made from the code.
docs: install
	$(BIN)/python docs/make_study_reference.py
	$(BIN)/python docs/make_api_page.py

# Fills numba's cache, which all the suites share.
kernels: install
	$(BIN)/python -c 'from windshed.commands.warm_up import compile_in_idle_time as run; run()'

# Installs the peers; docs/benchmarks.md has the commands.
benchmarks: install $(VENV)/.extra-benchmarks

install: $(LINKED)

install-servers: install $(VENV)/.extra-dev $(VENV)/.extra-servers $(VENV)/.conda-servers

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "windshed needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

EDITABLE = $(PIP) install --constraint constraints.txt --config-settings editable_mode=strict --editable

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing windshed into $(VENV); the first time takes a few minutes."
	$(EDITABLE) '.$(if $(EXTRAS),[$(EXTRAS)])'
	rm -f $(VENV)/.linked-*
	touch $@ $(addprefix $(VENV)/.extra-,$(subst $(COMMA), ,$(EXTRAS)))

$(VENV)/.extra-%: pyproject.toml constraints.txt | $(LINKED)
	$(EDITABLE) '.[$*]'
	touch $@

$(VENV)/.conda-servers: tests/servers/conda-packages.txt | $(BIN)/python
	@command -v micromamba >/dev/null || { echo "Install micromamba: it fetches the servers in $<."; exit 2; }
	micromamba create --yes --quiet --prefix $(abspath $(VENV))/servers --override-channels --channel conda-forge --file $<
	touch $@

clean:
	rm -rf $(VENV) build windshed-demo
