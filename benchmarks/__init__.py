"""Speed and memory benchmarks, and the long simulation studies behind docs/validation.md."""

import os

# Some cases run in a process of their own, which could not start on a GPU that this one had reserved.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
