"""The `prmsmat` command: arguments in, tables out. No statistics."""

from .main import main

__all__ = ["main"]
