"""The package's version, and those that a result was computed with."""

from __future__ import annotations

import platform
from importlib import metadata

__version__ = "0.4.0"


def versions(*packages: str) -> dict[str, str]:
    """This package, Python, the numerical libraries and any others named."""
    found = {"prmsmat-jax": __version__, "python": platform.python_version()}
    for name in ("jax", "jaxlib", "numpy", "pandas", "optax", *packages):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found
