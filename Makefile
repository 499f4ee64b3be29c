# Each target makes its own virtual environment, and installs again only when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test test-slow bytecode lint gpu-check docs notebooks

demo: .venv-demo/installed
	.venv-demo/bin/prmsmat demo

test: bytecode
	.venv-dev/bin/pytest -n 2 --dist worksteal

test-slow: bytecode
	.venv-dev/bin/pytest -n 2 --dist worksteal -m slow

# For the many processes that the tests start, where Python is set not to write it.
bytecode: .venv-dev/installed
	.venv-dev/bin/python -m compileall -q prmsmat_jax

lint: .venv-dev/installed
	.venv-dev/bin/ruff check
	.venv-dev/bin/mypy

# Compiles every batched kernel for an H100. It needs Linux and 1.4 GB of disk, but no GPU or driver.
gpu-check: .venv-gpu/compiler
	.venv-gpu/bin/python -m benchmarks.gpu_check

# Builds the manual and the reference into site/. A broken link or a public name without a docstring fails it.
docs: .venv-dev/installed
	.venv-dev/bin/mkdocs build

notebooks: .venv-dev/installed
	.venv-dev/bin/python notebooks/refresh.py

.venv-gpu/compiler: .venv-gpu/installed
	$(@D)/bin/pip install --quiet --disable-pip-version-check nvidia-cuda-nvcc-cu12 \
		jax-cuda12-plugin==$$($(@D)/bin/python -c "import jaxlib; print(jaxlib.__version__)")
	touch $@

.venv-demo/installed .venv-gpu/installed: TARGET = .
.venv-dev/installed: TARGET = .[dev]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --editable "$(TARGET)"
	touch $@
