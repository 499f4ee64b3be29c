"""One column's cells as numbers, dates, labels, identifiers or covariates, whatever format they came from."""
