"""A cohort in which every subject stands in both arms, so that a column of counts can choose between them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .cohort import Cohort


def in_both_arms(cohort: Cohort) -> Cohort:
    """Everybody as a control, and then everybody as treated."""
    size, covariates = len(cohort), cohort.covariates

    def again(values: np.ndarray, shift: int = 0) -> np.ndarray:
        return np.concatenate([values, values + shift if shift else values])

    if covariates is not None:
        covariates = replace(
            covariates,
            values=again(covariates.values),
            subject=again(covariates.subject, size),
            first=again(covariates.first),
        )
    return replace(
        cohort,
        ids=again(cohort.ids),
        died=again(cohort.died),
        exit=again(cohort.exit),
        event_interval=again(cohort.event_interval),
        event_kind=again(cohort.event_kind),
        arm=np.repeat(np.arange(2, dtype=cohort.arm.dtype), size),
        event_subject=again(cohort.event_subject, size),
        covariates=covariates,
        weights=None if cohort.weights is None else again(cohort.weights),
        cluster=None if cohort.cluster is None else again(cohort.cluster),
        calendar=None,
        propensity_weights=None,
        count_periods=None,
    )
