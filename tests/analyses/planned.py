"""A synthetic trial as a plan would analyse it, for the tests of strata, terms and gaps."""

import numpy as np
import pandas as pd

import prmsmat_jax as pm

PLAN = {"stratify_by": "region", "adjust_for": ["age", "stage", "prior"]}


def trial_rows(n=240, seed=0, gap=0):
    """Start-stop rows on whole days, so with many ties. Nobody is at risk for `gap` days after an event."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(n):
        age, stage, region, prior = rng.normal(60, 10), rng.integers(3), rng.integers(4), rng.poisson(1)
        fixed = {"id": i, "arm": i % 2, "age": age, "stage": "ABC"[stage], "region": "NESW"[region], "prior": prior}
        rate = rng.gamma(2, 0.5) * 0.03 * np.exp(0.02 * (age - 60) + 0.3 * (stage + prior - i % 2) + 0.2 * region)
        end, dies, start = rng.integers(10, 41), rng.random() < 0.15 + 0.1 * stage, 0
        while start < end:
            time = min(start + rng.geometric(min(rate, 1)), end)
            rows.append({**fixed, "start": start, "time": time, "status": 1 if time < end else 2 * dies})
            start = time + gap
    return pd.DataFrame(rows)


def read(rows, further=(), **options):
    return pm.read_cohort(rows, start="start", covariates=["age", "stage", "region", "prior", *further], **options)
