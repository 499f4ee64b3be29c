"""What a trial is: a design, its file, its fit to a pilot, and its true values."""
