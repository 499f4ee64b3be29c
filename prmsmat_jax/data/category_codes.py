"""A column of whole numbers may be a scale or the codes of categories. Taking codes for a scale adjusts for nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit

from ..base.errors import DataError
from .cohort import Cohort
from .units import clusters_are_whole

_LEVEL = 1e-4  # of the test of fit, so that a loop over many trials is hardly ever stopped by chance
_LEAST_SHARE = 0.25  # of all that the arms differ across the values, which a slope must leave unexplained
_LEAST_EXCESS = 0.01  # the same for each subject: with equal arms, shares treated that are 5 points off the slope
_FEW_VALUES = 10  # with more, a scale such as age shows itself by any smooth curve


def _defies_a_slope(values: np.ndarray, arm: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the share treated jumps about from one whole number to the next, by Pearson's chi-squared."""
    of_subject, levels = pd.factorize(values)
    if (levels % 1).any():
        return False
    size, overall = np.bincount(of_subject, weights), np.average(arm, weights=weights)
    share = np.bincount(of_subject, weights * arm) / size
    is_large = size * min(overall, 1 - overall) >= 2  # or the test would not hold
    levels, size, share = levels[is_large], size[is_large], share[is_large]
    degree = 1 if len(levels) <= _FEW_VALUES else 3
    if (df := len(levels) - degree - 1) < 1:
        return False
    precision = np.sqrt(size / (overall * (1 - overall)))
    total = np.sum((precision * (share - np.average(share, weights=size))) ** 2)
    if chdtrc(df, total) > _LEVEL:
        return False
    from scipy.optimize import least_squares

    powers = np.vander((levels - levels.mean()) / levels.std(), degree + 1)
    left = 2 * least_squares(lambda slopes: precision * (share - expit(powers @ slopes)), np.zeros(degree + 1)).cost
    return chdtrc(df, left) < _LEVEL and left - df > max(_LEAST_SHARE * (total - df), _LEAST_EXCESS * size.sum())


def check_slopes(cohort: Cohort, names: Sequence[str]) -> None:
    """Of covariates that are to be weighted on, matched on or adjusted for."""
    if cohort.covariates is None or not names:
        return
    chosen, weights = cohort.covariates.select(names), np.ones(len(cohort))
    if cohort.cluster is not None and clusters_are_whole(cohort):  # each was given its arm once
        weights = 1 / np.bincount(cohort.cluster)[cohort.cluster]
    for term, values in zip(chosen.terms, chosen.baseline.T, strict=True):
        if term.may_be_codes and _defies_a_slope(values, cohort.arm, weights):
            raise DataError(
                f"Column {term.covariate!r} holds whole numbers from {values.min():g} to {values.max():g}, and the "
                "arms differ across them far more than a slope explains. As one number it would leave that confounding "
                "in. List it in `categorical=` when reading, or give that with no names if no numbers are codes."
            )
