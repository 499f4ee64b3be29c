"""A bootstrap inside each simulated trial, against the true variance across trials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, check_integer, check_number, plural, warn
from ...base.types import Alternative, Arms, Numbers
from ...core.identity import Method
from ...inference.draws import bootstrap_p_value, by_column, studentized_interval, tail_quantiles, variance_with_error
from ...inference.keywords import StudyOptions, described
from ...inference.methods import MethodLike, title
from ...inference.normal import standardised
from ...inference.options import VARIANCES, check_alternative, check_level, check_seed
from ...inference.result import Result, interleave
from ...inference.stored import Draws, fingerprints, stored_names
from ..designs.design import Design
from ..trials.job import TrialJob
from ..trials.kernel import NestedResampling
from ..trials.sources import Origin, one_source, sources_of
from ..trials.sources.designs import DesignSource
from ..trials.sources.patients import PatientSource
from .runner import Runner
from .summaries import average, coverage, proportion, truth_notes, undefined_notes, variance_ratio, with_error
from .trial_tests import TrialTest, Truth, needs, score_variances, tests_of, true_betas

_REAL_PATIENTS = (
    "Both arms were drawn from the control patients, so they have the same mortality: this cannot show a bias from "
    "unequal mortality. The bracket is the check of that."
)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """A row for each horizon, a_d and variance of the score. The bootstrap's test is its own p-value.

    The jackknife's variance is that of beta.

    Attributes
    ----------
    intervals : the coverage of the normal, percentile, studentised and jackknife intervals for beta.
    trials : each trial's estimates, variances, bootstrap p-value and limits.
    design : None unless the trials came from a Design.
    """

    intervals: pd.DataFrame
    trials: pd.DataFrame
    design: Design | None
    method: str
    alpha: float
    title: str
    confidence_level: float

    @property
    def verdicts(self) -> list[str]:
        """Which tests and intervals hold their level, where they can be judged: a test only under a true null."""
        trials = self.trials["trial"].nunique()
        null = (self.intervals["true_beta"].abs() < 1e-9).all()
        checks = [("tests", "reject", self.table, "variance", "rejection_rate", self.alpha, self.alpha)] * int(null)
        checks += [
            (
                "intervals",
                "cover",
                self.intervals,
                "interval",
                "coverage",
                self.confidence_level,
                1 - self.confidence_level,
            )
        ]
        sentences = []
        for noun, verb, table, key, column, due, error in checks:
            slack, found = 2.5 * (error * (1 - error) / trials) ** 0.5, []
            for name, rates in table.dropna(subset=column).groupby(key, sort=False)[column]:
                worst = rates.iloc[(rates - due).abs().argmax()]
                excess = worst - due if noun == "tests" else due - worst
                word = "holds" if abs(excess) <= slack else "does not hold" if excess > 0 else "is conservative"
                found.append(f"{name} {word} ({100 * worst:.1f}%)")
            lead = f"The {noun} should {verb} in {100 * due:g}% of trials, give or take {100 * slack:.1f} by chance"
            sentences += [f"{lead}: {'; '.join(found)}."] * bool(found)
        return sentences

    def sections(self) -> list[str | pd.DataFrame]:
        columns = ["tau", "a_d", "variance", "mean_variance", "true_variance", "ratio", "ratio_mc_se", "rejection_rate"]
        return [
            self.title,
            self.table[[*columns, "mc_se", "undefined"]],
            (
                "ratio is the mean estimated variance over the variance of the score across trials. Tests are at level"
                f" {self.alpha:g}; where true_beta is 0 the rejection rate is their size. Coverage of the intervals for"
                " beta:"
            ),
            self.intervals,
            *self.verdicts,
            *self._erratic(),
        ]

    def _erratic(self) -> list[str]:
        medians = self.trials.groupby(["tau", "a_d"], dropna=False)["var_bootstrap"].agg(["mean", "median"])
        if not (medians["mean"] > 1.25 * medians["median"]).any():
            return []
        return [
            "The bootstrap's mean variance is well above its median: in a few trials a rare resample has an extreme "
            "weight. Its test and intervals are little affected, and `weight_bounds=` steadies it."
        ]


def _each(function: Callable[..., object], *arrays: np.ndarray) -> np.ndarray:
    return np.stack([by_column(function, *trial) for trial in zip(*arrays, strict=True)])


def _reduce(rows: Draws, methods: Sequence[Method], alternative: str, level: float) -> Draws:
    """Replace each trial's replicates by their summaries."""
    kept = {statistic: values for statistic, values in rows.items() if not statistic.within}
    for method in methods:
        score, beta = method.tested, method.beta
        scores, betas = rows[score.inside("bootstrap")], rows[beta.inside("bootstrap")]
        kept[method["var_bootstrap"]] = _each(variance_with_error, scores)[:, 0]
        kept[method["p_bootstrap"]] = _each(partial(bootstrap_p_value, alternative=alternative), rows[score], scores)
        kept[method["percentile"]] = _each(partial(tail_quantiles, level=level), betas)
        kept[method["undefined_replicates"]] = (~np.isfinite(betas)).sum(1)
        if (variances := rows.get(beta.variance.inside("bootstrap"))) is not None:
            arrays = (rows[beta], np.sqrt(rows[beta.variance]), betas, variances)
            kept[method["studentized"]] = _each(partial(studentized_interval, level=level), *arrays)
    return kept


def _tabulate(
    at: Draws, test: TrialTest, keys: dict[str, object], true: float, alternative: str, alpha: float, level: float
) -> tuple[list[dict[str, object]], list[dict[str, object]], dict[str, object]]:
    """The rows of one test at one horizon: for the main table, for the intervals, and for the trials."""
    method, table = test.main, []
    score, beta = at[method.tested], at[method.beta]
    variances = score_variances(at, method) | {"bootstrap": at[method["var_bootstrap"]]}
    limits = {"normal": test.limits(at, "influence", level)}
    limits |= {name: tuple(at[method[name]].T) for name in ("percentile", "studentized") if method[name] in at}
    if method["df"] in at:
        variances["jackknife"], limits["jackknife"] = at[method["var_jackknife"]], test.limits(at, "jackknife", level)
    for name, variance in variances.items():
        values = beta if name == "jackknife" else score
        rejects = (
            at[method["p_bootstrap"]] <= alpha if name == "bootstrap" else test.p_values(at, name, alternative) < alpha
        )
        pairs = {"mean_variance": average(variance), "true_variance": variance_with_error(values)}
        pairs["ratio"] = variance_ratio(values, variance)
        row = {
            **keys,
            "variance": name,
            **{k: v for column, pair in pairs.items() for k, v in with_error(column, pair).items()},
        }
        row["rejection_rate"], row["mc_se"] = proportion(rejects)
        table.append({**row, "undefined": int((np.isnan(standardised(values, variance)) | ~np.isfinite(beta)).sum())})
    intervals = [
        {**keys, "interval": name, "true_beta": true, **coverage(*pair, beta, true)} for name, pair in limits.items()
    ]
    trials = {"trial": np.arange(len(beta)), **keys, "beta": beta, "score": score}
    trials |= {f"var_{name}": values for name, values in variances.items()}
    trials |= {name: at[method[name]] for name in ("p_bootstrap", "undefined_replicates")}
    trials |= {f"{name}_{side}": pair[j] for name, pair in limits.items() for j, side in enumerate(("low", "high"))}
    return table, intervals, trials


@described(StudyOptions)
def calibrate(
    design: Origin,
    replicates: int = 500,
    bootstrap: int = 499,
    seed: int = 0,
    tau: Numbers | None = None,
    *,
    method: MethodLike = "prmsmat",
    a_d: Arms = 0,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    studentize: bool = True,
    jackknife: bool = False,
    truth: Truth = None,
    n: Numbers | None = None,
    **options: Unpack[StudyOptions],
) -> Calibration:
    """Set each variance of the score beside the true one, with each test's size and each interval's coverage.

    Parameters
    ----------
    design : a Design, your own JAX function from a key to a Panel, or a cohort. From a cohort, both arms are drawn with
        replacement from its control patients: a true null with real histories, but with equal mortality.
    replicates, bootstrap : the number of trials, and of resamples of each.
    tau : one horizon or several. The default is the duration, or a cohort's default horizon.
    studentize, jackknife : whether to add the studentised interval, which takes most of the time, and the jackknife.
    truth, n : as for `run_study`.
    chunk_size : resamples at a time on each device, over all trials in hand.

    Examples
    --------
    >>> result = calibrate(Design(n=200, intervals=50), replicates=6, bootstrap=19)
    >>> result.to_frame()["variance"].tolist()
    ['martingale', 'plugin', 'influence', 'bootstrap']
    """
    runner, alternative, seed = Runner.of(options), check_alternative(alternative), check_seed(seed)
    model, total = runner.model, check_integer("`replicates=`", replicates, 2)
    if isinstance(method, list | tuple) or method == "bracket":
        raise DataError("A calibration takes one method, and the bracket has no variance of its own. Use a study.")
    source, resamples = (
        one_source(sources_of(design, model, options, n)),
        check_integer("`bootstrap=`", bootstrap, 2, 100_000),
    )
    alpha, level = check_number("`alpha=`", alpha, 0, 1, strict=True), check_level(confidence_level)
    horizons = source.check_horizons(tau)
    tests = tests_of(method, a_d, model, source.intervals(model), runner.hardware.dtype)
    methods = [test.main for test in tests]
    true = true_betas(tests, source.truth(methods, horizons, model.death_weight), truth, horizons)
    statistics, varied, nested = needs(tests, [*VARIANCES, *["jackknife"] * jackknife])
    inner = NestedResampling("bootstrap", varied, tuple(one.beta for one in methods) if studentize else (), resamples)
    settings = {"seed": seed, "tau": horizons.tolist(), "alternative": alternative, "confidence_level": level}
    settings |= {"bootstrap": [resamples, stored_names(inner.statistics), stored_names(inner.varied)]}
    runner = runner.saving(
        "calibration", [source], {**settings, **({"jackknife": True} if jackknife else {}), **fingerprints(methods)}
    )
    reduce = partial(_reduce, methods=methods, alternative=alternative, level=level)
    job = TrialJob(
        source=source,
        seed=seed,
        tau=horizons,
        model=model,
        statistics=statistics,
        varied=varied,
        nested=(inner, *nested),
        reduce=reduce,
    )
    runner.check_stored({"chunk": job}, total)
    rows = runner.run(job, total, "calibration", "chunk")

    found = [
        _tabulate(
            {key: x[..., i] for key, x in rows.items()},
            test,
            {"tau": horizon, "a_d": test.main.a_d},
            own[i],
            alternative,
            alpha,
            level,
        )
        for i, horizon in enumerate(horizons)
        for test, own in zip(tests, true, strict=True)
    ]
    frame, intervals = (
        pd.DataFrame([row for part in found for row in part[j]]).astype({"a_d": "Int64"}) for j in (0, 1)
    )
    name = tests[0].name
    heading = f"Calibration of {title(name)}: {plural(total, source.kind)}"
    heading += f", each with {plural(resamples, 'resample')}, seed {seed}"
    notes = undefined_notes(int(frame["undefined"].max()), total) + truth_notes(
        [name] * int(intervals["true_beta"].isna().any())
    )
    if isinstance(source, PatientSource):
        heading += "; {:,} control and {:,} treated, all drawn from the control patients".format(*source.sizes)
        notes += (warn(_REAL_PATIENTS),)
    own_design = design if isinstance(design, Design) else source.design if isinstance(source, DesignSource) else None
    return Calibration(
        frame, notes, intervals, interleave([part[2] for part in found]), own_design, name, alpha, heading, level
    )
