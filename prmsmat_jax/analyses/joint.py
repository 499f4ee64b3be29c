"""Several tests at once, over endpoints and horizons: their covariance, a global test and adjusted p-values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.display import format_value
from ..base.errors import DataError, as_list, check_integer, concerning, plural, warn
from ..base.types import Alternative, Arms, Codes, Numbers
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import model_notes
from ..inference.draws import variance_with_error
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation, cross_products
from ..inference.methods import MethodLike, methods_of, model_for, title
from ..inference.normal import chi_squared, explain_undefined, extremity, p_value, rate_ratio, standardised
from ..inference.options import check_alternative, check_level, check_seed, split_options
from ..inference.resampling import Resampler
from ..inference.result import Estimate, interleave
from .bootstrap import replicate_notes

_DRAWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(Estimate):
    """A row for each endpoint, horizon and a_d. `p_adjusted` controls the chance of any false rejection among them.

    Attributes
    ----------
    covariance : of the rows' scores.
    chi2, df, global_p_value : the test that every row's null holds, against any departure.
    """

    method: str
    alternative: str
    source: str
    covariance: pd.DataFrame
    chi2: float
    df: int
    global_p_value: float

    def sections(self) -> list[str | pd.DataFrame]:
        model = f" {self.analysis.describe_model()}" if self.method == "prmsmat" else ""
        return [
            f"{title(self.method)}, {plural(len(self.table), 'test')} jointly, {self.contrast}",
            self.table.drop(columns="score"),
            f"Global test: chi2 = {format_value(self.chi2)} on {self.df} df, p = {format_value(self.global_p_value)}. "
            f"p_adjusted ({self.alternative}) is by the maximum statistic, with the {self.source} covariance; the "
            f"{self.level} intervals are not adjusted.{model}",
        ]


def maximum_adjusted(z: np.ndarray, correlation: np.ndarray, alternative: str) -> np.ndarray:
    """For each z, the chance that the largest of jointly normal statistics is as extreme.

    The chance of a union is the sum of the m equal chances, times the mean of 1 / (how many occur) given that one
    does. So the answer lies between p and m p, and its relative error, about
    0.5%, holds for tiny p too. The draws are fixed, so it is reproducible.
    """
    from scipy.special import log_ndtr, ndtri_exp

    count, rng = len(z), np.random.default_rng(0)
    values, vectors = np.linalg.eigh(correlation)
    draws = _DRAWS // count * count + count
    free = np.einsum(
        "da,ab->db", rng.standard_normal((draws, count)), (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    )
    given, rows, depth = (
        np.arange(draws) % count,
        np.arange(draws),
        np.log(rng.permutation(draws) + 0.5) - np.log(draws),
    )
    thresholds, plain, adjusted = extremity(z, alternative), p_value(z, alternative), np.empty(count)
    for i, threshold in enumerate(thresholds):
        beyond = -ndtri_exp(depth + log_ndtr(-threshold))
        sample = free + correlation[given] * (beyond - free[rows, given])[:, None]
        hits = ((np.abs(sample) if alternative == "two-sided" else sample) >= threshold - 1e-9).sum(1)
        adjusted[i] = min(1, count * plain[i] * np.mean(1 / np.maximum(hits, 1)))
    order = np.argsort(-thresholds)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    return adjusted


@described(AnalysisOptions)
def joint_test(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    endpoints: Codes | None = None,
    *,
    method: MethodLike = "prmsmat",
    alternative: Alternative = "two-sided",
    replicates: int | None = None,
    seed: int = 0,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> JointResult:
    """Test each endpoint at each horizon, and adjust for having done so.

    The death model sees all kinds of event, whichever is tested: their total count, or with `history="separate"`
    a count of each.

    Parameters
    ----------
    endpoints : the kinds of event to test. The default is all; with one kind, the adjustment is over horizons.
    replicates, seed : take the covariance from this many bootstrap replicates, not from the influence values.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.joint_test(pm.demo_cohort(), tau=[1, 2, 5, 10, 15])
    >>> bool((result.p_adjusted >= result.p_value).all())
    True
    """
    model, hardware, execution = split_options(options, AnalysisOptions)
    alternative, level = check_alternative(alternative), check_level(confidence_level)
    analysis = Analysis.prepare(data, tau, model_for(method, model), hardware, execution)
    methods = methods_of(method, a_d, len(analysis.modelled.times), hardware.dtype)
    names = list(dict.fromkeys(as_list(endpoints) or as_list(model.endpoint) or analysis.cohort.endpoints))
    total = None if replicates is None else check_integer("`replicates=`", replicates, 2)
    horizons, notes = range(len(analysis.tau)), list(analysis.notes)
    tables, sources, beta_variances = [], [], []
    for name in names:
        single = replace(analysis, model=replace(analysis.model, endpoint=name)).require_events()
        fit = Linearisation(single, methods)
        rows = [[(one[field], i) for i in horizons for one in methods] for field in ("score", "beta")]
        if total is None:
            scores, betas = fit.by_unit(rows[0]), fit.by_unit(rows[1])
        else:
            statistics = tuple(one[field] for one in methods for field in ("score", "beta"))
            draws = Resampler(analysis, total, check_seed(seed), execution, methods, fit.starts).draw(
                statistics, label="joint", analysis=single
            )
            scores, betas = (np.stack([draws.values[key][:, i] for key, i in part]).astype(float) for part in rows)
            with concerning(single.topic):
                notes += replicate_notes(draws, int((~np.isfinite(betas)).sum(1).max()), total)
        sources.append(scores)
        beta_variances += [(row**2).sum() if total is None else variance_with_error(row)[0] for row in betas]
        blocks = [
            {"endpoint": str(name), "tau": analysis.tau, "a_d": one.a_d}
            | {field: fit.values[one[field]] for field in ("score", "beta")}
            for one in methods
        ]
        tables.append(interleave(blocks))
        notes += model_notes(fit, methods)

    table, values = pd.concat(tables, ignore_index=True), np.concatenate(sources)
    if total is not None:
        values = values[:, np.isfinite(values[np.isfinite(table["score"])]).all(0)]
        values = (values - values.mean(1, keepdims=True)) / np.sqrt(max(values.shape[1] - 1, 1))
    covariance = cross_products(values)
    z, beta = standardised(table["score"].to_numpy(), np.diag(covariance)), table["beta"].to_numpy()
    table = table.assign(
        **rate_ratio(beta, np.sqrt(beta_variances), level), z=z, p_value=p_value(z, alternative), p_adjusted=np.nan
    )
    for name in names:
        own = (table["endpoint"] == str(name)).to_numpy()
        with concerning(f"Endpoint {str(name)!r}" if len(analysis.cohort.endpoints) > 1 else None):
            notes += explain_undefined(table["tau"].to_numpy()[own], beta[own], z[own], analysis.cohort.labels)
    if not (defined := np.isfinite(z)).any():
        raise DataError("None of the tests is defined: each needs events and subjects who differ. Try a later `tau=`.")
    if not defined.all():
        notes.append(warn("The undefined tests are left out of the global test and the adjustment."))
    spread = np.sqrt(np.diag(covariance)[defined])
    correlation = covariance[np.ix_(defined, defined)] / np.outer(spread, spread)
    table.loc[defined, "p_adjusted"] = maximum_adjusted(z[defined], correlation, alternative)
    index = pd.MultiIndex.from_frame(table[["endpoint", "tau", "a_d"]])
    return JointResult(
        table,
        tuple(dict.fromkeys(notes)),
        analysis,
        level,
        methods[0].name,
        alternative,
        "influence" if total is None else "bootstrap",
        pd.DataFrame(covariance, index, index),
        *chi_squared(z[defined], correlation),
    )
