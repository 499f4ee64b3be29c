"""Power, the search for a sample size, and their results."""
