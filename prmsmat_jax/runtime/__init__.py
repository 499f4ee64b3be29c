"""Precision, devices, chunks, clusters, checkpoints and progress. Nothing here knows any statistics."""
