"""How long the default jackknife takes: in a small trial, and in the largest cases that its rule allows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.inference.few_units import FEW_SUBJECTS, MOST_REFITS

from .tables import show
from .timing import seconds

_TRIAL = pm.Scenario(event_rate=1.5, dispersion=1, death_rate=0.2, follow_up=1)


def _cohort(n: int, *, treated: int | None = None, sites: int = 1, terms: int = 0) -> pm.Cohort:
    rows = pm.simulate(_TRIAL.replace(n=n, allocation=(treated or n / 2) / n)).to_frame()
    subject, rng = rows["id"].factorize()[0], np.random.default_rng(0)
    columns = {"site": subject % sites} | {f"x{i}": rng.normal(size=n)[subject] for i in range(terms)}
    return pm.read_cohort(rows.assign(**columns), covariates=list(columns))


def _cases() -> dict[str, Callable[..., object]]:
    in_sites = {"stratify_by": "site", "covariates": ()}
    many_sites, with_terms = _cohort(MOST_REFITS, sites=101), _cohort(MOST_REFITS, sites=91, terms=10)
    terms = [f"x{i}" for i in range(10)]
    return {
        "`analyze`, 80 subjects": partial(pm.analyze, _cohort(80), covariates=()),
        "`analyze`, 240 in 40 strata": partial(pm.analyze, _cohort(240, sites=40), **in_sites),
        "`analyze`, 5,000 with an arm of 49": partial(
            pm.analyze, _cohort(MOST_REFITS, treated=FEW_SUBJECTS - 1), covariates=()
        ),
        "`analyze`, 5,000 in 101 strata": partial(pm.analyze, many_sites, **in_sites),
        "`lwyy`, the same": partial(pm.lwyy, many_sites, stratify_by="site"),
        "`win_ratio`, the same": partial(pm.win_ratio, many_sites, stratify_by="site"),
        "`negative_binomial`, the same": partial(pm.negative_binomial, many_sites, stratify_by="site"),
        "`prmsmat`, 5,000 in 91 strata, with 10 terms": partial(
            pm.prmsmat, with_terms, stratify_by="site", adjust_for=terms, covariates=terms
        ),
    }


def worst_cases(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """One run of each, with compiling. The influence variance goes first, and the two share its code."""
    rows = (
        [name, *(f"{seconds(partial(call, variance=one, progress=False, **on)):.1f}" for one in ("influence", None))]
        for name, call in _cases().items()
    )
    show("The default jackknife", ["call", "by the influence variance, s", "the jackknife adds, s"], rows)
