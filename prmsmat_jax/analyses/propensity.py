"""Propensity scores, the balance of covariates before and after an adjustment, and inverse-probability weighting."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import DataError, as_list, check_number, listing, warn
from ..base.options import Devices
from ..base.types import Names
from ..core.models.propensity import fit_propensity
from ..data.category_codes import check_slopes
from ..data.cohort import Adjustment, Cohort
from ..data.padding import pad, padded_sizes
from ..inference.analysis import Data, as_cohort
from ..inference.diagnostics import LARGE_WEIGHT
from ..inference.keywords import described
from ..inference.problems import propensity_design
from ..inference.result import Result
from ..runtime.compiled.kernel import Kernel
from ..runtime.devices import Hardware, Places

IMBALANCE = 0.1


class Scores(NamedTuple):
    cohort: Cohort
    names: tuple[str, ...]
    logit: np.ndarray
    coefficients: pd.Series
    notes: list[str]
    places: Places


@dataclass(frozen=True, eq=False, repr=False)
class Balanced(Result):
    """The balance table, a row for each covariate or category. Pass this result, or its `cohort`, to any analysis.

    A standardised difference (smd) is the difference of the arms' means over their pooled standard deviation
    before adjustment.

    Attributes
    ----------
    before, scores : the cohort as it was given, and each of its subjects' propensity score.
    coefficients : those of the logistic model, in the covariates' own units.
    """

    cohort: Cohort
    before: Cohort
    scores: pd.Series
    coefficients: pd.Series


def own_weights(cohort: Cohort) -> np.ndarray:
    return np.ones(len(cohort)) if cohort.weights is None else cohort.weights


def fit_scores(data: Data, covariates: Names | None, device: Devices) -> Scores:
    """Logistic regression of the arm on the covariates' values at time 0."""
    cohort = as_cohort(data)
    if cohort.covariates is None:
        raise DataError("A propensity score needs covariates. List them in `covariates=` when reading the cohort.")
    if cohort.adjustment is not None:
        raise DataError("This cohort is already weighted by a propensity score. Start from the cohort as it was read.")
    chosen = cohort.covariates.in_a_model(as_list(covariates) or cohort.covariates.names, references=True)
    check_slopes(cohort, chosen.names)
    terms = np.array(["(Intercept)", *(term.name for term in chosen.terms if not term.reference)])
    design, mean, scale = propensity_design(cohort, chosen.names)
    (n,) = padded_sizes("propensity", (len(cohort),), generous=True)
    hardware = Hardware(device)
    kernel = Kernel.for_one_analysis(fit_propensity, hardware=hardware, working_bytes=8 * design.nbytes)
    fit = kernel.on_host(pad(design, n), pad(cohort.arm, n), pad(own_weights(cohort)[:, None], n))
    if fit.separated.any() or not fit.converged.all():
        suspects = listing(terms[1:][fit.separated[1:, 0]]) or "a covariate"
        raise DataError(
            f"The propensity model has no finite fit: {suspects} predicts some subjects' arm perfectly (separation), so"
            " they have no counterparts. Merge categories, leave the covariate out, or leave those subjects out."
        )
    notes = []
    if not fit.identified.all():
        notes.append(
            warn(
                f"The propensity model leaves out {listing(terms[~fit.identified[:, 0]])}: constant, or collinear with"
                " earlier terms."
            )
        )
    standard = fit.coefficients[:, 0]
    slopes = standard[1:] / scale
    coefficients = pd.Series(np.append(standard[0] - slopes @ mean, slopes), terms, name="coefficient")
    return Scores(
        cohort=cohort,
        names=chosen.names,
        logit=(design * standard).sum(1),
        coefficients=coefficients,
        notes=notes,
        places=hardware.place,
    )


def propensity(scores: Scores) -> pd.Series:
    return pd.Series(np.exp(-np.logaddexp(0, -scores.logit)), pd.Index(scores.cohort.ids, name="id"), name="propensity")


def balance_table(scores: Scores, factor: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """Means and standardised differences before and after multiplying each subject's weight by `factor`."""
    cohort = scores.cohort
    assert cohort.covariates is not None
    chosen = cohort.covariates.select(scores.names, references=True)
    values = chosen.baseline
    weights = own_weights(cohort)
    arms = [cohort.arm == arm for arm in (0, 1)]
    before, after = ([np.average(values[arm], 0, w[arm]) for arm in arms] for w in (weights, weights * factor))
    variances = [np.average((values[arm] - mean) ** 2, 0, weights[arm]) for arm, mean in zip(arms, before, strict=True)]
    spread = np.where(np.ptp(values, axis=0) > 0, np.sqrt(sum(variances) / 2), np.inf)
    table = pd.DataFrame({"covariate": [term.name for term in chosen.terms]})
    for stage, (control, treated) in (("before", before), ("after", after)):
        table[f"control_{stage}"], table[f"treated_{stage}"] = control, treated
        table[f"smd_{stage}"] = np.round((treated - control) / spread, 12) + 0.0
    uneven = table["covariate"][table["smd_after"].abs() > IMBALANCE]
    return table, (
        [warn(f"A standardised difference above {IMBALANCE} remains in {listing(uneven)}.")] if len(uneven) else []
    )


@dataclass(frozen=True, eq=False, repr=False)
class Weighting(Balanced):
    """`weights` are the stabilised inverse-probability weights, and `trimmed` counts the scores that were clipped."""

    weights: pd.Series
    trimmed: int


@described()
def propensity_weights(
    data: Data, covariates: Names | None = None, trim: float = 0.0, *, device: Devices = None
) -> Weighting:
    """Weight each subject by P(own arm) / P(own arm | covariates), from a logistic model.

    Analyses of the result include the logistic fit in their influence variance, and refit it in each replicate.

    Parameters
    ----------
    covariates : those of the cohort's covariates to adjust for, at their values at time 0. The default is all.
    trim : scores are clipped to [trim, 1 - trim]. Nobody is left out.
    """
    trim = check_number("`trim=`", trim, 0, 0.49)
    scores = fit_scores(data, covariates, device)
    cohort, score = scores.cohort, propensity(scores)
    treated, clipped = cohort.arm == 1, score.clip(trim, 1 - trim)
    share = np.average(treated, weights=own_weights(cohort))
    weights = (np.where(treated, share, 1 - share) / clipped.where(treated, 1 - clipped)).rename("weight")
    table, notes = balance_table(scores, weights.to_numpy())
    if weights.max() > LARGE_WEIGHT:
        notes.append(
            warn(
                f"An inverse-probability weight reaches {weights.max():.3g}: the arms overlap poorly. Consider `trim=`,"
                " or matching."
            )
        )
    weighted = replace(cohort, adjustment=Adjustment(scores.names, trim), propensity_weights=weights.to_numpy())
    return Weighting(
        table=table,
        notes=(*scores.notes, *notes),
        cohort=weighted,
        before=cohort,
        scores=score,
        coefficients=scores.coefficients,
        _places=scores.places,
        weights=weights,
        trimmed=int((clipped != score).sum()),
    )
