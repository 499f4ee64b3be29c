"""Designs, the trial generator, true values, studies and power."""
