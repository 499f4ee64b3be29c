"""Replicates, their summaries, and how checkpoints store them."""
