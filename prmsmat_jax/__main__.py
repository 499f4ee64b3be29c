"""`python -m prmsmat_jax` is the `prmsmat` command."""

import sys

from .cli import main

sys.exit(main())
