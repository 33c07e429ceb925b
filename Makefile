# Each target makes the environment that it needs. Choose the interpreter with PYTHON=.
PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test lint docs test-oldest test-install

demo: $(VENV)/.demo
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/.dev
	$(VENV)/bin/python -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/mypy tests/typed_script.py
	$(VENV)/bin/lint-imports --no-cache

docs: $(VENV)/.docs
	$(VENV)/bin/sphinx-build -E -W --keep-going docs build/docs

# The suite on the least version of each direct dependency. PYTHON=python3.10 is the oldest Python.
test-oldest: $(VENV)/.tools
	$(VENV)/bin/uv venv --clear --python $(PYTHON) $(VENV)-oldest
	$(VENV)/bin/uv pip install --python $(VENV)-oldest --resolution lowest-direct -e ".[dev]"
	$(VENV)-oldest/bin/python -m pytest

# The README's example from a wheel and from a git URL, with no extras, outside the checkout.
test-install: $(VENV)/.tools
	$(VENV)/bin/python tests/check_install.py

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.tools: | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet uv
	touch $@

$(VENV)/.demo $(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet -e ".[$*]"
	touch $@
