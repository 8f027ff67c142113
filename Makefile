# Each target first sets up .venv, with the versions of constraints.txt. `make demo` installs only
# what Valvepoint needs to run, and the others add the tools for working on it.
PYTHON ?= python3
BIN := .venv/bin
# Intel Macs have no wheels of the pinned Numba.
PINS := $(if $(filter Darwin_x86_64,$(shell uname -s)_$(shell uname -m)),,-c constraints.txt)
PIP := $(BIN)/python -m pip --disable-pip-version-check
# uv is several times as fast as pip. It does not read pip's settings, so it is given pip's index.
UV = $$(command -v uv || { $(PIP) install --quiet $(PINS) --only-binary uv uv >&2; echo $(BIN)/uv; })
INDEX = $${PIP_INDEX_URL:-$$($(PIP) config get global.index-url 2>/dev/null)}
# uv compiles no bytecode. If Python may not keep any either, Ray takes several times as long to start.
unexport PYTHONDONTWRITEBYTECODE

UV_INSTALL = index=$(INDEX); $(UV) pip install $${index:+--default-index "$$index"}
OLDEST := .venv/oldest

define install_into_venv
	@echo "Installing $(1) into .venv"
	@$(UV_INSTALL) --python $(BIN)/python $(PINS) -e '$(1)' || $(PIP) install $(PINS) -e '$(1)'
	@touch $@
endef

.PHONY: install demo test test-cluster test-oldest lint bench

install: .venv/installed

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("Valvepoint needs Python 3.11 to 3.14. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/runs: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(call install_into_venv,.)

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(call install_into_venv,.[dev])
	@touch .venv/runs

# Of two pins of a package, the first counts. NumPy and Numba keep theirs, so no kernel compiles anew.
$(OLDEST)/installed: constraints-oldest.txt constraints.txt pyproject.toml | .venv/installed
	$(BIN)/python -m venv --without-pip $(OLDEST)
	awk -F== '!seen[$$1]++' constraints-oldest.txt constraints.txt > $(OLDEST)/constraints.txt
	@$(UV_INSTALL) --quiet --python $(OLDEST)/bin/python -c $(OLDEST)/constraints.txt -e '.[cluster]' \
		flask-wtf hypothesis playwright psutil pytest pytest-timeout pytest-xdist
	@touch $@

demo: .venv/runs
	$(BIN)/valvepoint run

test: install
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m 'not slow'

# Slow: clusters, servers, killed processes and long solves. SLURM, namespaces and the image need root.
# They wait much, hence three at once. The last measures the machine's free memory, so it runs alone.
test-cluster: install
	$(BIN)/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder -m slow --ignore tests/cluster/test_memory.py
	$(BIN)/python -m pytest tests/cluster/test_memory.py

# The oldest Ray and MLflow, in a network namespace that has only loopback. That needs root.
test-oldest: $(OLDEST)/installed
	unshare --net sh -c 'ip link set lo up && exec "$$@"' - $(OLDEST)/bin/python -m pytest -n 3 \
		--dist loadfile tests/oldest tests/study/track tests/study/execute/test_ray_session.py \
		tests/cluster/test_cluster.py::test_a_node_joins_and_another_dies_midway

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: install
	$(BIN)/python -m benchmarks $(ONLY)
