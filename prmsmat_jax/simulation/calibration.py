"""A bootstrap inside each simulated trial, against the true variance across trials."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.rivals import TITLES
from ..base.errors import check_integer, check_number, plural
from ..inference.draws import bootstrap_p_value, by_column, studentized_interval, tail_quantiles, variance_with_error
from ..inference.normal import critical_value, standardised
from ..inference.options import check_alternative, check_level, check_seed, groups_of
from ..inference.result import Result, interleave
from ..runtime.batches import Arrays
from ..runtime.scheduler import run
from .design import Design
from .generator import Capacity
from .study import rejects, score_variances, tested, wanted
from .summaries import average, proportion, undefined_notes, with_error
from .trials import Inner, TrialJob, one_design, study_options, study_store
from .truth import true_statistics


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """A row for each horizon, a_d and variance of the score. The bootstrap's test is its own p-value.

    Attributes
    ----------
    intervals : the coverage of the normal, percentile and studentised intervals for beta.
    trials : each trial's estimates, variances, bootstrap p-value and limits.
    """

    intervals: pd.DataFrame
    trials: pd.DataFrame
    design: Design
    method: str
    alpha: float
    title: str

    def sections(self) -> list[str | pd.DataFrame]:
        columns = [
            "tau",
            "a_d",
            "variance",
            "mean_variance",
            "true_variance",
            "ratio",
            "ratio_mc_se",
            "rejection_rate",
            "mc_se",
        ]
        return [
            self.title,
            self.table[[*columns, "undefined"]],
            (
                "ratio is the mean estimated variance over the variance of the score across trials. Tests are at level"
                f" {self.alpha:g}; where true_beta is 0 the rejection rate is their size. Coverage of the intervals for"
                " beta:"
            ),
            self.intervals,
        ]


def _reduce(rows: Arrays, groups: tuple[str, ...], alternative: str, level: float) -> Arrays:
    """Replace each trial's replicates by their summaries."""
    kept = {name: values for name, values in rows.items() if not name.startswith("bootstrap.")}
    for group in groups:
        score, beta = f"{group}.{tested(group)}", f"{group}.beta"
        scores, betas = rows[f"bootstrap.{score}"], rows[f"bootstrap.{beta}"]

        def each(function: Any, *arrays: np.ndarray) -> np.ndarray:
            return np.stack([by_column(function, *trial) for trial in zip(*arrays, strict=True)])

        kept[f"{group}.var_bootstrap"] = each(variance_with_error, scores)[:, 0]
        kept[f"{group}.p_bootstrap"] = each(partial(bootstrap_p_value, alternative=alternative), rows[score], scores)
        kept[f"{group}.percentile"] = each(partial(tail_quantiles, level=level), betas)
        kept[f"{group}.undefined_replicates"] = (~np.isfinite(betas)).sum(1)
        if f"bootstrap.{beta}.variance" in rows:
            arrays = (rows[beta], np.sqrt(rows[f"{beta}.variance"]), betas, rows[f"bootstrap.{beta}.variance"])
            kept[f"{group}.studentized"] = each(partial(studentized_interval, level=level), *arrays)
    return kept


def _variance_row(score: np.ndarray, variance: np.ndarray) -> dict[str, float]:
    (mean, error), (true, true_error) = average(variance), variance_with_error(score)
    both = np.isfinite(score) & np.isfinite(variance)
    ratio = ratio_error = np.nan
    if true > 0 and both.sum() > 1:  # the delta method, since both come from the same trials
        ratio = mean / true
        ratio_error = average(variance[both] - ratio * (score[both] - score[both].mean()) ** 2)[1] / true
    pairs = {"mean_variance": (mean, error), "true_variance": (true, true_error), "ratio": (ratio, ratio_error)}
    return {key: value for name, pair in pairs.items() for key, value in with_error(name, pair).items()}


def calibrate(
    design: Design,
    replicates: int = 500,
    bootstrap: int = 499,
    seed: int = 0,
    tau: Any = None,
    *,
    method: str = "prmsmat",
    a_d: Any = 0,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    studentize: bool = True,
    **options: Any,
) -> Calibration:
    """Set each variance of the score beside the true one, with each test's size and each interval's coverage.

    `replicates` trials are simulated, and each gets `bootstrap` resamples. `studentize=False` leaves out the
    studentised interval, which takes most of the time. The other arguments are those of `run_study`.

    Examples
    --------
    >>> result = calibrate(Design(n=100, intervals=50), replicates=20, bootstrap=39)
    >>> result.to_frame()["variance"].tolist()
    ['martingale', 'plugin', 'influence', 'bootstrap']
    """
    model, hardware, execution = study_options(options)
    design, groups, alternative = one_design(design), groups_of(method, a_d), check_alternative(alternative)
    total, resamples = (
        check_integer("`replicates=`", replicates, 2),
        check_integer("`bootstrap=`", bootstrap, 2, 100_000),
    )
    alpha, level = check_number("`alpha=`", alpha, 0, 1, strict=True), check_level(confidence_level)
    horizons, seed = design.check_horizons(tau), check_seed(seed)
    statistics, varied = wanted(groups)
    inner = Inner(resamples, varied, tuple(f"{group}.beta" for group in groups) if studentize else ())
    settings = {
        "seed": seed,
        "tau": horizons.tolist(),
        "bootstrap": inner,
        "alternative": alternative,
        "confidence_level": level,
    }
    store = study_store("calibration", [design], model, hardware, execution, **settings)
    reduce = partial(_reduce, groups=tuple(groups), alternative=alternative, level=level)
    job = TrialJob(design, Capacity.of(design), seed, horizons, model, statistics, varied, inner, reduce)
    rows = run(job, total, hardware, execution, "calibration", store)

    true, table, intervals, trials = true_statistics(design, horizons, model.death_weight), [], [], []
    for i, horizon in enumerate(horizons):
        for group, pathway in groups.items():
            at = {
                name.partition(".")[2]: values[..., i] for name, values in rows.items() if name.startswith(f"{group}.")
            }
            keys, true_beta = {"tau": horizon, "a_d": pathway}, true[f"{group}.beta"][i]
            score, beta, finite = at[tested(group)], at["beta"], np.isfinite(at["beta"])
            found = {name: values[:, i] for name, values in score_variances(rows, group).items()} | {
                "bootstrap": at["var_bootstrap"]
            }
            variances: dict[str, np.ndarray] = {
                name: found[name] for name in ("martingale", "plugin", "influence", "bootstrap") if name in found
            }
            for name, variance in variances.items():
                z = standardised(score, variance)
                rate, error = proportion(
                    at["p_bootstrap"] <= alpha
                    if name == "bootstrap"
                    else rejects(z, alternative, alpha) & np.isfinite(z)
                )
                counts = {"rejection_rate": rate, "mc_se": error, "undefined": int((np.isnan(z) | ~finite).sum())}
                table.append({**keys, "variance": name, **_variance_row(score, variance), **counts})
            margin = np.where(finite, critical_value(level) * np.sqrt(at["beta.variance"]), np.nan)
            limits = {"normal": (beta - margin, beta + margin)} | {
                name: at[name].T for name in ("percentile", "studentized") if name in at
            }
            for name, (low, high) in limits.items():
                covers = proportion(((low <= true_beta) & (true_beta <= high))[finite])
                intervals.append({**keys, "interval": name, "true_beta": true_beta, **with_error("coverage", covers)})
            trials.append({
                "trial": np.arange(total), **keys, "beta": beta, "score": score,
                **{f"var_{name}": values for name, values in variances.items()},
                **{name: at[name] for name in ("p_bootstrap", "undefined_replicates")},
                **{f"{name}_{side}": limits[name][j] for name in limits for j, side in enumerate(("low", "high"))},
            })  # fmt: skip
    frame, coverage = (pd.DataFrame(part).astype({"a_d": "Int64"}) for part in (table, intervals))
    title = (
        f"Calibration of {TITLES[method]}: {plural(total, 'synthetic trial')}, each with"
        f" {plural(resamples, 'resample')}, seed {seed}"
    )
    notes = undefined_notes(int(frame["undefined"].max()), total)
    return Calibration(frame, notes, coverage, interleave(trials), design, method, alpha, title)
