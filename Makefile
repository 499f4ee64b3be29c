# Each target makes its own virtual environment, and installs again only when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test lint

demo: .venv-demo/installed
	.venv-demo/bin/prmsmat demo

test: .venv-dev/installed
	.venv-dev/bin/pytest -n 2 --dist loadfile

lint: .venv-dev/installed
	.venv-dev/bin/ruff check
	.venv-dev/bin/mypy

.venv-demo/installed: TARGET = .
.venv-dev/installed: TARGET = .[dev]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --editable "$(TARGET)"
	touch $@
