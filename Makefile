PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Where PYTHONDONTWRITEBYTECODE is set, as in many containers, every start would otherwise parse the source again.
PRECOMPILE := @$(BIN)/python -m compileall -q filters detectors streamer volmon

.PHONY: demo test lint bench

demo: $(VENV)/.run
	$(BIN)/volmon demo $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.lint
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
