"""Several tests at once, over endpoints and horizons: their covariance, a global test and adjusted p-values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import DataError, as_list, check_integer, concerning, distinct, not_applied, warn
from ..base.options import check_option
from ..base.types import Alternative, Arms, Codes, Label, PlainVariance, Tau
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import check_model
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation, Row, cross_products
from ..inference.measuring import explain_undefined
from ..inference.normal import chi_squared, extremity, p_value
from ..inference.preparation import prepare
from ..inference.resampling.draws import Draws
from ..inference.resampling.jackknife import as_influence, jackknife_variance, leave_one_out
from ..inference.resampling.resampler import Resampler
from ..inference.resampling.summaries import replicate_notes, variance_with_error
from ..inference.result import Estimate
from ..inference.settings import Methods, Settings, one_method, refuse_or_note
from ..inference.testing import Evidence

_DRAWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(Estimate):
    """A row for each endpoint, horizon and a_d. `p_adjusted` controls the chance of any false rejection among them.

    Attributes
    ----------
    covariance : of the rows' scores or, with the jackknife or a margin, of their betas.
    chi2, df, global_p_value : the test that every row's null holds, against any departure. With the jackknife,
        each row's own degrees of freedom are in `to_frame()["df"]`.
    """

    method: str
    alternative: str
    source: str
    covariance: pd.DataFrame
    chi2: float
    df: int
    global_p_value: float


class _Spread(NamedTuple):
    """How the tests of one endpoint vary. The rows are in order of horizon, and then of method."""

    tested: np.ndarray  # the scores or, for the jackknife or a margin, the betas
    varying: np.ndarray  # (rows, units or replicates): their influence values, or their replicates
    beta_variance: np.ndarray
    df: np.ndarray | None = None
    notes: Sequence[str] = ()


def _picked(values: Draws, rows: Sequence[Row]) -> np.ndarray:
    """With the rows first, before any replicates."""
    return np.array([values[statistic][..., horizon] for statistic, horizon in rows], float)


def _tested(analysis: Analysis) -> list[Row]:
    return analysis.rows("score" if analysis.settings.margin is None else "beta")


def _by_influence(fit: Linearisation) -> _Spread:
    scores, betas = _tested(fit.analysis), fit.analysis.rows("beta")
    return _Spread(
        tested=_picked(fit.values, scores), varying=fit.by_unit(scores), beta_variance=(fit.by_unit(betas) ** 2).sum(1)
    )


def _by_jackknife(fit: Linearisation) -> _Spread:
    analysis, betas = fit.analysis, fit.analysis.rows("beta")
    draws, strata = leave_one_out(analysis, fit.starts, tuple(method.beta for method in analysis.methods))
    left_out = _picked(draws, betas).T
    variance, df = jackknife_variance(left_out, strata)
    return _Spread(
        tested=_picked(fit.values, betas), varying=as_influence(left_out, strata), beta_variance=variance, df=df
    )


def _by_bootstrap(fit: Linearisation, replicates: int, seed: int) -> _Spread:
    analysis, scores = fit.analysis, _tested(fit.analysis)
    statistics = tuple(statistic for method in analysis.methods for statistic in (method.score, method.beta))
    resampler = Resampler(analysis=analysis, replicates=replicates, seed=seed, starts=fit.starts)
    drawn = resampler.draw(statistics, label="joint")
    betas = _picked(drawn.values, analysis.rows("beta"))
    with concerning(analysis.topic):
        undefined = int((~np.isfinite(betas)).sum(1).max()) if analysis.cohort.lone_arm is None else 0
        notes = replicate_notes(drawn, undefined, replicates)
    return _Spread(
        tested=_picked(fit.values, scores),
        varying=_picked(drawn.values, scores),
        beta_variance=np.array([variance_with_error(row)[0] for row in betas]),
        notes=notes,
    )


def _bootstrap_covariance(scores: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Over the replicates in which every score that has an estimate is finite."""
    sound = replicates[:, np.isfinite(replicates[np.isfinite(scores)]).all(0)]
    return cross_products((sound - sound.mean(1, keepdims=True)) / np.sqrt(max(sound.shape[1] - 1, 1)))


def _some_rows(test: Evidence, rows: slice | np.ndarray) -> Evidence:
    return Evidence(
        beta=test.beta[rows], se=test.se[rows], z=test.z[rows], df=None if test.df is None else test.df[rows]
    )


def maximum_adjusted(z: np.ndarray, correlation: np.ndarray, alternative: str) -> np.ndarray:
    """For each z, the chance that the largest of jointly normal statistics is as extreme.

    The chance of a union is the sum of the m equal chances, times the mean of 1 / (how many occur) given that one
    does. So the answer lies between p and m p, and its relative error, about 0.5%, holds for tiny p too. The draws
    are fixed, so it is reproducible.
    """
    from scipy.special import log_ndtr, ndtri_exp

    count, rng = len(z), np.random.default_rng(0)
    draws = _DRAWS // count * count + count
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    unconditioned = np.einsum("da,ab->db", rng.standard_normal((draws, count)), root)
    # In each draw one statistic, taken in turn, is put beyond the threshold, at an evenly spread share of that tail.
    given = np.arange(draws) % count
    log_share = np.log(rng.permutation(draws) + 0.5) - np.log(draws)
    thresholds, plain = extremity(z, alternative), p_value(z, alternative)
    adjusted = np.empty(count)
    for i, threshold in enumerate(thresholds):
        beyond = -ndtri_exp(log_share + log_ndtr(-threshold))
        shift = beyond - unconditioned[np.arange(draws), given]
        sample = unconditioned + correlation[given] * shift[:, None]
        hits = ((np.abs(sample) if alternative == "two-sided" else sample) >= threshold - 1e-9).sum(1)
        adjusted[i] = min(1, count * plain[i] * np.mean(1 / np.maximum(hits, 1)))
    # A less extreme statistic never gets a smaller p-value, whatever the Monte Carlo error.
    order = np.argsort(-thresholds)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    return adjusted


def joint_of(
    analysis: Analysis, endpoints: Sequence[Label] = (), replicates: int | None = None, seed: int = 0
) -> JointResult:
    settings, methods = analysis.settings, analysis.methods
    source = analysis.variance if replicates is None else "bootstrap"
    names = dict.fromkeys(endpoints or as_list(analysis.model.endpoint) or analysis.cohort.endpoints)
    singles = [analysis.with_model(replace(analysis.model, endpoint=name)).require_events() for name in names]
    tables, spreads, notes = [], [], list(analysis.notes)
    for single in singles:
        fit = Linearisation(single)
        if replicates is not None:
            spreads.append(_by_bootstrap(fit, replicates, seed))
        else:
            spreads.append(_by_jackknife(fit) if source == "jackknife" else _by_influence(fit))
        keys = {"endpoint": str(single.model.endpoint), "tau": analysis.tau}
        blocks = [
            {**keys, "a_d": one.a_d, "score": fit.values[one.score], "beta": fit.values[one.beta]} for one in methods
        ]
        tables.append(interleave(blocks))
        notes += [*spreads[-1].notes, *check_model(fit).notes]

    table = pd.concat(tables, ignore_index=True)
    tested = np.concatenate([spread.tested for spread in spreads])
    varying = np.concatenate([spread.varying for spread in spreads])
    covariance = cross_products(varying) if replicates is None else _bootstrap_covariance(tested, varying)
    dfs = [spread.df for spread in spreads if spread.df is not None]
    test = Evidence.of(
        beta=table["beta"].to_numpy(),
        beta_variance=np.concatenate([spread.beta_variance for spread in spreads]),
        score=tested,
        score_variance=np.diag(covariance),
        df=np.concatenate(dfs) if dfs else None,
    ).against(settings.margin)
    rows = np.arange(len(table)).reshape(len(singles), len(analysis.tau), len(methods))
    for single, own_rows in zip(singles, rows, strict=True):
        for method, by_horizon in zip(methods, own_rows.T, strict=True):
            notes += explain_undefined(single, method, _some_rows(test, by_horizon))
    if not (defined := np.isfinite(test.z)).any() and analysis.cohort.lone_arm is None:
        raise DataError("None of the tests is defined: each needs events and subjects who differ. Try a later `tau=`.")
    if defined.any() and not defined.all():
        notes.append(warn("The undefined tests are left out of the global test and the adjustment."))

    z, se = test.normal_z[defined], np.sqrt(np.diag(covariance)[defined])
    correlation = covariance[np.ix_(defined, defined)] / np.outer(se, se)
    adjusted = np.full(len(table), np.nan)
    if defined.any():
        adjusted[defined] = maximum_adjusted(z, correlation, settings.alternative)
    chi2, df, global_p_value = chi_squared(z, correlation)
    columns = test.ratio_columns(settings.level) | test.test_columns(settings.alternative)
    index = pd.MultiIndex.from_frame(table[["endpoint", "tau", "a_d"]])
    return JointResult(
        table=table.assign(**columns, p_adjusted=adjusted),
        notes=distinct(notes),
        analysis=analysis,
        confidence_level=settings.level,
        method=methods[0].name,
        alternative=settings.alternative,
        source=source,
        covariance=pd.DataFrame(covariance, index, index),
        chi2=chi2,
        df=df,
        global_p_value=global_p_value,
    )


@described()
def joint_test(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    endpoints: Codes | None = None,
    *,
    method: Methods | None = None,
    methods: Methods | None = None,
    variance: PlainVariance | None = None,
    alternative: Alternative = "two-sided",
    replicates: int | None = None,
    seed: int = 0,
    margin: float | None = None,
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
    method = one_method(method, methods)
    settings = Settings.checked(
        options, a_d=a_d, variance=variance, alternative=alternative, margin=margin, confidence_level=confidence_level
    )
    seed = check_option("seed", seed)
    if as_list(endpoints) and settings.model.endpoint is not None and as_list(endpoints) != [settings.model.endpoint]:
        refuse_or_note({"endpoint": "`endpoints=` names those that are tested"})
    if replicates is None:
        analysis = prepare(data, tau, settings, method)
        analysis = analysis.noting(*not_applied(["seed"] if seed else [], "nothing is drawn without `replicates=`"))
    elif settings.variance == "jackknife":
        raise DataError("`replicates=` and the jackknife are two ways to get the covariance. Choose one.")
    else:
        replicates = check_integer("`replicates=`", replicates, 2)
        analysis = prepare(data, tau, replace(settings, variance="influence"), method, seed=seed)
    return joint_of(analysis, as_list(endpoints), replicates, seed)
