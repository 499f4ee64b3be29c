"""The public analyses, their variances, the bootstrap and the result objects."""
