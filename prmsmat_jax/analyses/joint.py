"""Several tests at once, over endpoints and horizons: their covariance, a global test and adjusted p-values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.display import format_value
from ..base.errors import DataError, as_list, check_integer, concerning, plural, warn
from ..inference.analysis import Analysis
from ..inference.diagnostics import death_coefficients, weight_diagnostics
from ..inference.draws import variance_with_error
from ..inference.linearisation import Linearisation
from ..inference.normal import explain_undefined, extremity, p_value, rate_ratio, standardised
from ..inference.options import Model, check_alternative, check_level, check_seed, groups_of, split_options
from ..inference.resampling import Resampler
from ..inference.result import Estimate, interleave
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution
from .bootstrap import replicate_notes
from .rivals import TITLES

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
            f"{TITLES[self.method]}, {plural(len(self.table), 'test')} jointly, {self.contrast}",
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


def _global_test(z: np.ndarray, correlation: np.ndarray) -> tuple[float, int, float]:
    from scipy.special import chdtrc

    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-8 * values.max()
    chi2 = float(((z @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return chi2, int(kept.sum()), float(chdtrc(kept.sum(), chi2))


def joint_test(
    data: Any,
    tau: Any = None,
    a_d: Any = 0,
    endpoints: Any = None,
    *,
    method: str = "prmsmat",
    alternative: str = "two-sided",
    replicates: int | None = None,
    seed: int = 0,
    confidence_level: float = 0.95,
    **options: Any,
) -> JointResult:
    """Test each endpoint at each horizon, and adjust for having done so.

    The death model sees all kinds of event, whichever is tested: their total count, or with `history="separate"`
    a count of each.

    Parameters
    ----------
    endpoints : the kinds of event to test. The default is all; with one kind, the adjustment is over horizons.
    replicates, seed : take the covariance from this many bootstrap replicates, not from the influence values.
    method, **options : as for `bootstrap`.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.joint_test(pm.demo_cohort(), tau=[1, 2, 5, 10, 15])
    >>> bool((result.p_adjusted >= result.p_value).all())
    True
    """
    model, hardware, execution = split_options(options, Model, Hardware, Execution)
    groups, alternative, level = groups_of(method, a_d), check_alternative(alternative), check_level(confidence_level)
    analysis = Analysis.prepare(data, tau, model if method == "prmsmat" else model.without_death_model(), hardware)
    names = list(dict.fromkeys(as_list(endpoints) or as_list(model.endpoint) or analysis.cohort.endpoints))
    total = None if replicates is None else check_integer("`replicates=`", replicates, 2)
    horizons, notes = range(len(analysis.tau)), list(analysis.notes)
    tables, sources, beta_variances = [], [], []
    for name in names:
        single = replace(analysis, model=replace(analysis.model, endpoint=name)).require_events()
        fit = Linearisation(single)
        rows = [[(f"{group}.{field}", i) for i in horizons for group in groups] for field in ("score", "beta")]
        if total is None:
            scores, betas = fit.by_unit(rows[0]), fit.by_unit(rows[1])
        else:
            statistics = tuple(f"{group}.{field}" for group in groups for field in ("score", "beta"))
            draws = Resampler(analysis, total, check_seed(seed), execution).draw(
                statistics, label="joint", model=single.model
            )
            scores, betas = (np.stack([draws[key][:, i] for key, i in part]).astype(float) for part in rows)
            notes += replicate_notes(draws, int((~np.isfinite(betas)).sum(1).max()), total)
        sources.append(scores)
        beta_variances += [(row**2).sum() if total is None else variance_with_error(row)[0] for row in betas]
        blocks = [
            {"endpoint": str(name), "tau": analysis.tau, "a_d": pathway}
            | {field: fit.values[f"{group}.{field}"] for field in ("score", "beta")}
            for group, pathway in groups.items()
        ]
        tables.append(interleave(blocks))
        if method == "prmsmat":
            notes += weight_diagnostics(fit, [int(value) for value in tables[-1]["a_d"].unique()], horizons)[1]
    notes += death_coefficients(fit)[1] if method == "prmsmat" else []

    table, values = pd.concat(tables, ignore_index=True), np.concatenate(sources)
    if total is not None:
        values = values[:, np.isfinite(values[np.isfinite(table["score"])]).all(0)]
        values = (values - values.mean(1, keepdims=True)) / np.sqrt(max(values.shape[1] - 1, 1))
    covariance = np.einsum("ai,bi->ab", values, values)
    z, beta = standardised(table["score"].to_numpy(), np.diag(covariance)), table["beta"].to_numpy()
    table = table.assign(
        **rate_ratio(beta, np.sqrt(beta_variances), level), z=z, p_value=p_value(z, alternative), p_adjusted=np.nan
    )
    for name in names:
        own = (table["endpoint"] == str(name)).to_numpy()
        with concerning(f"Endpoint {name!r}" if len(analysis.cohort.endpoints) > 1 else None):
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
        method,
        alternative,
        "influence" if total is None else "bootstrap",
        pd.DataFrame(covariance, index, index),
        *_global_test(z[defined], correlation),
    )
