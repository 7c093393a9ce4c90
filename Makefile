PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Where PYTHONDONTWRITEBYTECODE is set, as in many containers, every start would otherwise parse the source again.
PRECOMPILE := @$(BIN)/python -m compileall -q filters detectors streamer volmon

# Many tests wait for a server or a browser, so three workers keep two cores busy.
WORKERS ?= 3
SIDE_BY_SIDE := --dist loadfile --no-loadscope-reorder
LOWEST := $(VENV)-lowest
ARM64_TESTS ?= tests/filters/kernels/test_maths.py tests/filters/kernels/test_random.py \
	tests/filters/kernels/test_resampling.py tests/filters/auto/test_mathematics.py \
	tests/filters/recursive/test_recursion.py

.PHONY: demo quick test test-lowest test-arm64 lint docs bench

demo: $(VENV)/.run
	$(BIN)/volmon demo $(ARGS)

quick: $(VENV)/.test
	$(BIN)/pytest -n 2 $(SIDE_BY_SIDE) @tests/quick.txt $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n $(WORKERS) $(SIDE_BY_SIDE) $(ARGS)

# Another version of numba would otherwise overwrite the compiled code of the usual one.
test-lowest: $(LOWEST)/.test
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/compiled $(LOWEST)/bin/pytest -n $(WORKERS) $(SIDE_BY_SIDE) $(ARGS)

test-arm64: $(VENV)/.test
	.ci/arm64 $(BIN)/python $(ARM64_TESTS)

docs: $(VENV)/.lint
	$(BIN)/mkdocs build

lint: $(VENV)/.lint docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	@echo "Installing volmon into $(VENV); this takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	$(PRECOMPILE)
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/python
	@echo "Installing volmon and its $* tools into $(VENV); this takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	$(PRECOMPILE)
	@touch $@ $(VENV)/.run

$(LOWEST)/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	@touch $@
