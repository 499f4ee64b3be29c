"""Many trials, summarised: studies, calibration and the paper's experiments."""
