"""A weighted or matched analysis again, with nothing adjusted for."""

from __future__ import annotations

import warnings
from dataclasses import replace

import pandas as pd

from ..base.errors import DataError, DataWarning
from ..base.options import Execution
from ..data.cohort import Cohort
from ..inference.analysis import Analysis
from ..inference.measuring import measure
from ..methods.catalogue import BUILT_IN


def crude_ratio(adjusted: Analysis, everybody: Cohort) -> pd.DataFrame | None:
    """One row: its first test at its largest horizon, with no weights, strata, terms or covariates of death.

    It is None if the test cannot take everybody, as the win ratio cannot when there are too many to pair.
    """
    cohort = replace(everybody, weights=None, adjustment=None, propensity_weights=None, covariates=None)
    model = replace(adjusted.model, covariates=None, stratify_by=None, adjust_for=None)
    settings = replace(adjusted.settings, model=model, hardware=adjusted.settings.local, execution=Execution())
    try:
        analysis = Analysis.of(cohort, None, settings).with_methods(BUILT_IN[adjusted.methods[0].name])
    except DataError:
        return None
    analysis = replace(analysis, tau=adjusted.tau.max(keepdims=True), methods=analysis.methods[:1])
    (method,) = analysis.methods
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they would read as the finding's
        columns = measure(analysis).columns(method)
    return pd.DataFrame({"tau": analysis.tau, "method": method.name, "a_d": method.a_d, **columns})
