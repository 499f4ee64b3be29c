"""The checked `Cohort`, and its arrays in each layout."""
