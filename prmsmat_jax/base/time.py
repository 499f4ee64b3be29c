"""When two times are one."""

TIME_TOLERANCE = 1e-9  # relative
