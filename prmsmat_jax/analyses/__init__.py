"""One public analysis a file, with its result."""
