"""Speed and memory benchmarks, and the long simulation studies behind docs/validation.md."""

import os
from pathlib import Path

# Some cases run in a process of their own, which could not start on a GPU that this one had reserved.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# What the tests and `make gpu-check` have compiled, for their next run. It is safe to delete.
KEPT_CODE = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "prmsmat-jax-checks"
