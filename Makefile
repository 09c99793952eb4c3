PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check
INSTALL := $(BIN)/python $(PIP_INSTALL) --constraint requirements.txt
COMPILE := uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --no-annotate --quiet

.PHONY: install demo test test-lowest test-slow lint bench peers openapi pins

install: .venv/installed

demo: .venv/installed
	$(BIN)/wearout demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile

# Needs Python 3.11: for later ones, some of the oldest releases have no wheels.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -n 2 --dist loadfile

# Needs redis-server, PostgreSQL and Chromium; .ci/run shows Debian's packages.
test-slow: .venv/installed-ci
	$(BIN)/pytest -m slow

lint: .venv/installed-ci
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" deploy/lint

bench: .venv/installed-test
	$(BIN)/python -m benchmarks

# Optional, for `make bench`. lifelines needs an older pandas than the pinned one, so most peers get their own environment.
peers: .venv/installed-test
	$(INSTALL) repyability==0.15
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet lifelines==0.30.3 surpyval==0.30 survival==2.0.0 mlflow==3.18.2

openapi: .venv/installed
	$(BIN)/python -m service.api > openapi.yaml

# Needs uv. Keeps the versions that are pinned already; delete a line to let it move.
pins:
	$(COMPILE) --all-extras --output-file requirements.txt
	$(COMPILE) --extra test --resolution lowest-direct --output-file requirements-lowest.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wearout needs Python 3.11 or later; set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

.venv/installed-%: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) --editable ".[test,$*]"
	@touch $@ .venv/installed

.venv-lowest/installed: pyproject.toml requirements-lowest.txt
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python $(PIP_INSTALL) --constraint requirements-lowest.txt --editable ".[test]"
	@touch $@
