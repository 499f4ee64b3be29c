"""Synthetic cohorts, and a statistic and a generator as a user would write them."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import prmsmat_jax as pm

PLAN = {"stratify_by": "region", "adjust_for": ["x0", "x1", "x2", "x3", "x4"]}  # 8 strata and 5 terms


def event_rows(n: int, years: int = 10, daily: bool = True, covariates: int = 0, busiest: int = 0) -> pd.DataFrame:
    """About two events a subject, with frailty, death and censoring. Subject 0 has `busiest` events, if given."""
    rng, days = np.random.default_rng(0), 365 * years
    x = rng.normal(size=(n, covariates))
    risk = x.sum(1) / max(covariates, 1) ** 0.5
    arm = (rng.random(n) < 1 / (1 + np.exp(-0.5 * risk))).astype(int)
    death = rng.exponential(days / (1 - 0.3 * arm) / np.exp(0.3 * risk))
    end = np.minimum(death, np.minimum(rng.uniform(0, 3 * days, n), days))
    counts = rng.poisson(3.5 * end / days * rng.gamma(2, 0.5, n))
    if busiest:
        end[0], death[0], counts[0] = days, np.inf, busiest
    with_event = np.repeat(np.arange(n), counts)
    subject = np.concatenate([with_event, np.arange(n)])
    time = np.concatenate([end[with_event] * rng.random(len(with_event)), end])
    status = np.concatenate([np.ones(len(with_event), int), 2 * (end == death)])
    columns = {"id": subject, "time": np.ceil(time).astype(int) if daily else time, "status": status}
    columns |= {"arm": arm[subject], **{f"x{j}": x[subject, j] for j in range(covariates)}}
    return pd.DataFrame(columns).iloc[np.lexsort((time, subject))].reset_index(drop=True)


def with_covariates(cohort: pm.Cohort, count: int) -> pm.Cohort:
    """With that many standard normal covariates, x0, x1, ..., which have no effect."""
    if not count:
        return cohort
    rows, x = cohort.to_frame(), np.random.default_rng(0).normal(size=(len(cohort) + 1, count))
    names = [f"x{j}" for j in range(count)]
    return pm.read_cohort(rows.assign(**dict(zip(names, x[rows["id"]].T, strict=True))), covariates=names)


def with_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """With what `PLAN` names. Two of the terms go with the subject's count of events, so that the fits have work."""
    subject, _ = pd.factorize(rows["id"])
    rng, counts = np.random.default_rng(0), np.bincount(subject)
    x = rng.normal(size=(len(counts), 5)) + np.outer(np.log(counts), [1, 0.5, 0, 0, 0])
    columns = dict(zip(PLAN["adjust_for"], x[subject].T, strict=True))
    return rows.assign(**columns, region=rng.integers(8, size=len(counts))[subject])


def read_with_terms(rows: pd.DataFrame) -> pm.Cohort:
    return pm.read_cohort(with_terms(rows), covariates=["region", *PLAN["adjust_for"]])


def composite(curves: pm.Curves) -> jax.Array:
    """The difference in events, at the control arm's mortality, plus twice that in deaths."""
    events = curves.integral(curves.increments(1, 0) - curves.increments(0, 0))
    return events + 2 * curves.integral(sum((2 * a - 1) * curves.survival_before(a) * curves.hazard(a) for a in (0, 1)))


@jax.default_matmul_precision("highest")
def regression(s: pm.Subjects, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The arm's coefficient in a least-squares fit of the events on these columns, with its usual standard error."""
    x = jnp.column_stack([jnp.ones_like(s.weight), s.arm, columns])
    inverse = jnp.linalg.inv(x.T @ (s.weight[:, None] * x))
    slopes = inverse @ (x.T @ (s.weight * s.events))
    residual_variance = s.weight @ (s.events - x @ slopes) ** 2 / (s.weight.sum() - x.shape[1])
    return slopes[1], jnp.sqrt(residual_variance * inverse[1, 1])


def adjusted(curves: pm.Curves) -> tuple[jax.Array, jax.Array]:
    return regression(curves.subjects, curves.subjects.covariates)


def own_generator(n: int, intervals: int, covariate: bool = False) -> Callable[[jax.Array], pm.Panel]:
    """A null with unequal mortality. It draws one number for each subject and event, so it costs next to nothing."""

    def draw(key: jax.Array) -> pm.Panel:
        arm, k = jnp.arange(n) % 2, jnp.arange(intervals)
        waits = jax.random.exponential(key, (n, 9)) * intervals
        end, times = (
            jnp.floor(waits[:, :1] / (1 - 0.5 * arm[:, None])),
            jnp.floor(waits[:, 1:].cumsum(1) / 2).astype(int),
        )
        events = jnp.zeros((n, intervals), jnp.int32).at[jnp.arange(n)[:, None], times].add(1, mode="drop")
        x = _covariate(key, n) if covariate else None
        return pm.Panel.from_arrays(k <= end, k == end, events * (k < end), arm, (k + 1) / intervals, covariates=x)

    return draw


def _covariate(key: jax.Array, n: int) -> jax.Array:
    return jax.random.normal(jax.random.fold_in(key, 1), (n, 1))


def _timed_trial(key: jax.Array, n: int, rate: float, covariate: bool) -> pm.Trial:
    arm, waits = jnp.arange(n) % 2, jax.random.exponential(key, (n, 17))
    death, times = waits[:, 0] / (1 - 0.5 * arm), waits[:, 1:].cumsum(1) / rate
    follow_up, x = jnp.minimum(death, 1), _covariate(key, n) if covariate else None
    times = jnp.where(times <= follow_up[:, None], times, jnp.inf)
    return pm.Trial.from_times(arm, follow_up, death <= 1, times, covariates=x)


def timed_generator(n: int, covariate: bool = False) -> pm.Generator:
    """The same model as event times, with room for 16 events so that none is cut off."""
    return pm.Generator(_timed_trial, n=n, rate=2, covariate=covariate)
