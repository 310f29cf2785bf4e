# Every target sets up .venv first. Pass more options as ARGS="...".
PYTHON ?= python3
# The install compiles nothing, so without cached bytecode every process would compile NumPy and SciPy again.
unexport PYTHONDONTWRITEBYTECODE
# A checkout keeps its builds to itself, so that `make clean` removes them.
export PIXRO_CACHE ?= $(CURDIR)/build/cache
PIXRO := .venv/bin/pixro
# One test process for each core, so BLAS threads would only spin against each other.
PYTEST := OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n auto
SIM_OPTIONS := $(if $(SIZE),--size $(SIZE)) $(if $(SIM),--simulator $(SIM)) $(if $(filter-out 0,$(WAVES)),--waves)

.PHONY: install sim test verify lint explore compare reproduce bench synth clean

install: .venv/.sim

# `make sim` needs only the simulator; the other tools come when a target asks for them.
.venv/.sim .venv/.synth .venv/.dev: .venv/.%: pyproject.toml constraints.txt
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt -e ".[sim,$*]"
	touch $@

sim: install
	$(PIXRO) sim $(SIM_OPTIONS) $(ARGS)

explore compare reproduce: install
	$(PIXRO) $@ $(ARGS)

bench: .venv/.dev
	$(PIXRO) bench $(ARGS)

synth: .venv/.synth
	$(PIXRO) synth $(ARGS)

test: .venv/.dev
	$(PYTEST) --dist loadfile $(ARGS)

verify: .venv/.dev
	$(PYTEST) --dist worksteal -m "deep or not deep" $(ARGS)

lint: .venv/.dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

clean:
	rm -rf build
