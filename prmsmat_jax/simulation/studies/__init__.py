"""Many trials, summarised: studies, calibration, power and the paper's experiments."""
