"""Figures and the HTML report, from result objects. matplotlib is imported only when something is drawn."""

# Each registers its figures with `draw`.
from . import (  # noqa: F401
    calibration_figure,
    check_figures,
    cohort_figures,
    estimate_figures,
    forests,
    plan_figures,
    study_figures,
)
