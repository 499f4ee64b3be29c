"""Figures and the HTML report, from result objects. matplotlib is imported only when something is drawn."""

from . import check_figures, cohort_figures, estimate_figures, study_figures  # noqa: F401 (they register with `draw`)
