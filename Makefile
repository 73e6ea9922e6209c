# Every target sets up what it needs, so each works on a fresh clone.

PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
COMPILED := build/compiled/.built
# The commit of the release whose logs, gateways and interfaces must keep working.
RELEASED_COMMIT := 6a85968
RELEASED := build/riskfuse-0.1.0/.installed
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
# test_growth.py counts Python calls, which compiled code does not make.
COMPILED_TESTS := tests/processors --ignore tests/processors/test_growth.py tests/schemas/test_item_limits.py \
	tests/cli/test_run.py tests/engine tests/files tests/gateway/test_blocks.py \
	tests/whatif/test_comparison.py tests/days/test_stored.py \
	tests/schemas/test_fast_decoder.py tests/schemas/test_fast_encoder.py \
	tests/schemas/test_fast_event_encoder.py tests/streams/clients/test_publisher.py \
	$(addprefix tests/streams/worker/,test_bad_records.py test_merge.py test_plain_quotes.py)
# More processes than cores, as the broker tests spend much of their time waiting.
# Left to reorder the files, xdist would start those with one long test last.
IN_PARALLEL := --numprocesses 3 --dist loadfile --no-loadscope-reorder
# The tests start Python hundreds of times. It compiles each module once, and only those that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: generate bench growth demo test test-slow compiled wheel test-compiled test-packaging compat lint faults soak clean

demo: $(INSTALLED)
	@$(BIN)/riskfuse demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/python -m pytest $(IN_PARALLEL) $(ARGS)

test-slow: $(INSTALLED)
	$(BIN)/python -m pytest $(IN_PARALLEL) -m slow $(ARGS)

# The editable install is pure Python. This installs the compiled build beside it, as a user's pip would.
compiled: $(COMPILED)

$(COMPILED): $(INSTALLED) setup.py $(shell find riskfuse schemas processors streams -type f ! -name '*.pyc')
	rm -rf build/compiled build/wheel
	RISKFUSE_COMPILE=1 $(PIP) wheel --no-deps --wheel-dir build/wheel .
	$(PIP) install --no-deps --target build/compiled build/wheel/*.whl
	ln -s ../../tests ../../examples build/compiled/
	@touch $@

# Always compiles afresh, as an earlier build may not have been optimised. auditwheel needs patchelf on PATH.
wheel: $(INSTALLED)
	$(PIP) install --constraint constraints.txt auditwheel patchelf
	$(MAKE) --what-if setup.py compiled
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl

# Runs Python from where the compiled package hides the sources, and checks first that it does.
ON_COMPILED = cd build/compiled && export PYTHONPATH="$$PWD" \
	&& ../../$(BIN)/python -m riskfuse --version | grep -q compiled && ../../$(BIN)/python

# The tests that reach compiled code.
test-compiled: $(COMPILED)
	$(ON_COMPILED) -m pytest --rootdir . -c ../../pyproject.toml $(IN_PARALLEL) $(COMPILED_TESTS)
	$(BIN)/python -m pytest tests/packaging -m compiled

# Every way to install, compiled and not. It compiles twice more, which takes minutes.
test-packaging: $(COMPILED)
	nice $(BIN)/python -m pytest tests/packaging -m "" $(ARGS)

# Runs 0.1.0 beside today's code, on a real broker.
compat: $(RELEASED)
	$(BIN)/python -m pytest tests/compat -m "" $(ARGS)

$(RELEASED): | $(INSTALLED)
	@git cat-file -e '$(RELEASED_COMMIT)^{commit}' \
		|| { echo "make compat needs a Git clone that has commit $(RELEASED_COMMIT): try git fetch --unshallow" >&2; exit 1; }
	rm -rf $(@D) $(@D)-source && mkdir -p $(@D)-source
	git archive $(RELEASED_COMMIT) | tar -x -C $(@D)-source
	RISKFUSE_COMPILE=0 $(PIP) install --no-deps --target $(@D) $(@D)-source/
	rm -rf $(@D)-source
	@touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generate: $(INSTALLED)
	$(BIN)/python -m tools.avro_enums
	$(BIN)/python -m tools.asyncapi > docs/asyncapi.json

faults: $(INSTALLED)
	$(BIN)/python -m pytest tests/faults tests/streams/partition -m "slow or not slow"

soak: $(COMPILED)
	$(ON_COMPILED) -m tests.soak $(ARGS)

# -P keeps the working folder off the path, so the compiled packages, if there are any, come before the sources.
BENCHMARKS = PYTHONPATH=build/compiled:. $(BIN)/python -P -m benchmarks

bench: $(COMPILED)
	$(BENCHMARKS) $(ARGS)

growth: $(COMPILED)
	$(BENCHMARKS) --only growth day $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

# The test is for pip, not python: a venv that failed half way has the one without the other.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("riskfuse needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) install --no-compile --constraint constraints.txt --editable '.[dev]'
	@touch $@
