"""What is said of each result, in a terminal, a notebook or a page. Warnings and errors are where they are raised."""

# Each registers its results with `sections_of`.
from . import (  # noqa: F401
    benchmark,
    calibration,
    cohorts,
    curves,
    estimates,
    explanations,
    plans,
    resampling,
    studies,
    tests,
    workup,
)
