"""Trials that stop: the plan of looks, its bounds, and what becomes of simulated trials under it."""
