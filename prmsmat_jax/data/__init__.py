"""Files and frames -> a checked `Cohort` -> the arrays of a layout. All parsing is here."""
