"""Large synthetic registries, as event rows."""

from __future__ import annotations

import numpy as np
import pandas as pd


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
