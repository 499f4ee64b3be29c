"""Errors, argument checks, type aliases, how a result displays itself, and the version. No JAX."""
