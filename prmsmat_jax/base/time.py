"""When two times are one, and how long a day is."""

TIME_TOLERANCE = 1e-9  # relative
DAY = 86400  # seconds
