"""Trials from a user's own JAX function."""
