"""Simulation studies: size, power, bias and coverage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_integer, check_number, plural
from ...base.types import Alternative, Arms, Numbers, Variance
from ...inference.draws import variance_with_error
from ...inference.keywords import StudyOptions, described
from ...inference.options import ALTERNATIVES, VARIANCES, check_alternative, check_level, check_seed, check_variance
from ...inference.result import Result, interleave
from ...inference.stored import Draws, by_name, fingerprints, method_name, stored_names
from ..designs.design import Design
from ..trials.job import TrialJob
from ..trials.sources import Origin, sources_of
from ..trials.sources.designs import DesignSource
from ..trials.sources.source import Source
from .runner import Runner
from .summaries import average, coverage, proportion, truth_notes, undefined_notes, variance_ratio, with_error
from .trial_tests import TestLike, TrialTest, Truth, evidence, needs, score_variances, tests_of, true_betas


@dataclass(frozen=True, eq=False)
class _Part:
    """One source of trials in a study, with its tests and what they gave."""

    source: Source
    tests: list[TrialTest]
    true: list[np.ndarray]
    rows: Draws


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Result):
    """A row for each design, method, a_d, variance, horizon and alternative.

    The columns on beta use its influence standard error, except in the jackknife's rows. `true_beta` is what that
    method estimates in the design, which for the other methods is not the direct effect. For your own statistic, beta
    is its value. The bracket's beta is its history analysis's, and its coverage that of its own interval.
    `se_relative_error` is the root of the mean squared standard error over `sd_beta`, less 1.
    """

    tau: np.ndarray
    alpha: float
    confidence_level: float
    seed: int
    _parts: tuple[_Part, ...]

    @property
    def designs(self) -> tuple[Design, ...]:
        return tuple(part.source.design for part in self._parts if isinstance(part.source, DesignSource))

    @property
    def groups(self) -> dict[str, int | None]:
        """The prefixes of the keys of `draws`, each with its a_d."""
        return {method_name(method): method.a_d for test in self._parts[0].tests for method in test.methods}

    @property
    def draws(self) -> tuple[dict[str, np.ndarray], ...]:
        """For each design, (trials, horizons) of each statistic, named as in a checkpoint."""
        return tuple(by_name(part.rows) for part in self._parts)

    @property
    def trials(self) -> pd.DataFrame:
        """Each trial's beta, standard error, score, variances, and z and interval (by the influence variance)."""
        blocks = []
        for part in self._parts:
            for test in part.tests:
                rows, method = part.rows, test.main
                found, variances, score = (
                    evidence(rows, method, "influence"),
                    score_variances(rows, method),
                    rows[method.tested],
                )
                values = {"beta": found.beta, "se": found.se, "score": score}
                values |= {f"var_{name}": variances.get(name, np.full_like(score, np.nan)) for name in VARIANCES}
                low, high = test.limits(rows, "influence", self.confidence_level)
                values |= {"z": found.z, "beta_low": low, "beta_high": high}
                values["p_value"] = test.p_values(rows, "influence", "two-sided")
                if method["df"] in rows:
                    values |= {"se_jackknife": np.sqrt(rows[method["var_jackknife"]]), "df": rows[method["df"]]}
                keys = {"trial": np.repeat(np.arange(len(score)), len(self.tau)), "tau": np.tile(self.tau, len(score))}
                columns = {name: value.ravel() for name, value in values.items()}
                blocks.append({"design": part.source.name, "method": test.name, "a_d": method.a_d, **keys, **columns})
        return interleave(blocks)

    def sections(self) -> list[str | pd.DataFrame]:
        table = self.table
        keys = ["design"] * (len(self._parts) > 1) + ["method"] + ["a_d"] * (table["a_d"].nunique() > 1) + ["tau"]
        alternatives = list(table["alternative"].unique())
        rates = table[table["alternative"] == alternatives[0]][[*keys, "variance"]].reset_index(drop=True)
        for alternative in alternatives:
            rows = table[table["alternative"] == alternative]
            rates[alternative] = [
                f"{p:.4f} +- {se:.4f}" for p, se in zip(rows["rejection_rate"], rows["mc_se"], strict=True)
            ]
        errors = table.assign(se=np.where(table["variance"] == "jackknife", "jackknife", "influence"))
        keys += ["se"] * bool((errors["se"] == "jackknife").any())
        columns = ["true_beta", "bias", "bias_mc_se", "mse", "sd_beta", "mean_se", "se_relative_error", "coverage"]
        columns = [name for name in (*columns, "coverage_mc_se", "undefined") if table[name].notna().any()]
        return [
            f"Rejection rates at level {self.alpha:g} (+- Monte Carlo error): "
            f"{plural(int(table['replicates'].iloc[0]), self._parts[0].source.kind)} of each design, seed {self.seed}",
            rates,
            f"beta and its {100 * self.confidence_level:g}% interval, against what each method estimates",
            errors.drop_duplicates(keys)[keys + columns],
        ]


def _estimation(beta: np.ndarray, se: np.ndarray, low: np.ndarray, high: np.ndarray, true: float) -> dict[str, float]:
    (mean, error), (variance, variance_error) = average(beta), variance_with_error(beta)
    spread, (ratio, ratio_error) = variance**0.5, variance_ratio(beta, se**2)
    return {
        "true_beta": true,
        **with_error("bias", (mean - true, np.nan if np.isnan(true) else error)),
        **with_error("sd_beta", (spread, variance_error / (2 * spread) if spread else 0.0)),
        **with_error("mean_se", average(se)),
        **coverage(low, high, beta, true),
        **with_error("mse", average((beta[np.isfinite(beta)] - true) ** 2)),
        **with_error("se_relative_error", (ratio**0.5 - 1, ratio_error / (2 * ratio**0.5) if ratio else 0.0)),
    }


def _summary_rows(
    part: _Part, tau: np.ndarray, variances: Sequence[str], alternatives: Sequence[str], alpha: float, level: float
) -> Iterator[dict[str, object]]:
    for test, true in zip(part.tests, part.true, strict=True):
        found = {
            variance: (
                evidence(part.rows, test.main, variance),
                test.limits(part.rows, variance, level),
                {side: test.p_values(part.rows, variance, side) for side in alternatives},
            )
            for variance in test.variances(variances)
        }
        for i, horizon in enumerate(tau):
            for variance, ((beta, se, _, _), (low, high), p_values) in found.items():
                estimation = _estimation(beta[:, i], se[:, i], low[:, i], high[:, i], true[i])
                for alternative, p in p_values.items():
                    rate, error = proportion(p[:, i] < alpha)
                    keys = {"design": part.source.name, "method": test.name, "a_d": test.main.a_d, "variance": variance}
                    keys |= {"tau": horizon, "alternative": alternative}
                    counts = {"replicates": len(p), "undefined": int((np.isnan(p) | ~np.isfinite(beta))[:, i].sum())}
                    yield {**keys, "rejection_rate": rate, "mc_se": error, **counts, **estimation}


@described(StudyOptions)
def run_study(
    design: Origin | Sequence[Design],
    replicates: int = 1000,
    seed: int = 0,
    tau: Numbers | None = None,
    methods: TestLike | Sequence[TestLike] = ("prmsmat",),
    *,
    a_d: Arms = 0,
    variance: Variance | Sequence[Variance] = VARIANCES,
    alternative: Alternative | Sequence[Alternative] = ALTERNATIVES,
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    truth: Truth = None,
    n: Numbers | None = None,
    **options: Unpack[StudyOptions],
) -> StudyResult:
    """Simulate trials and test each.

    Parameters
    ----------
    design : a Design, or a list such as `Design().grid(n=[200, 500])`; your own JAX function from a key to a Panel;
        or a cohort, whose control patients are drawn into both arms.
    replicates, seed : trial r depends only on its design, the seed and r. The designs of a grid share their
        random numbers, which sharpens comparisons between them.
    tau : one horizon or several. The default is the duration.
    methods : any of the tests' names, "bracket", and your own statistics.
    variance, alternative : one value or several of each. "jackknife" is computed only if it is named.
    truth : the true value where none is known, as for your own statistic or generator: a number, one for each horizon,
        or a mapping from methods to those.
    n : for a cohort, the total or the (control, treated) sizes of a trial. The default is the cohort's own.

    Examples
    --------
    >>> study = run_study(Design(event_effect=-0.5), replicates=200, variance="influence", alternative="less")
    >>> bool(study.rejection_rate > 0.9)
    True
    """
    runner, total, seed = Runner.of(options), check_integer("`replicates=`", replicates, 2), check_seed(seed)
    model = runner.model
    sources = sources_of(design, model, options, n)
    on_grid = cache(partial(tests_of, methods, a_d, model, dtype=runner.hardware.dtype))  # traced once for each grid
    tests = [on_grid(source.intervals(model)) for source in sources]
    variances = [check_variance(name) for name in dict.fromkeys(as_list(variance))]
    alternatives = [check_alternative(name) for name in dict.fromkeys(as_list(alternative))]
    if not (tests[0] and variances and alternatives):
        raise DataError("`methods=`, `variance=` and `alternative=` each need at least one value.")
    alpha, level = check_number("`alpha=`", alpha, 0, 1, strict=True), check_level(confidence_level)
    horizons = min((source.check_horizons(tau) for source in sources), key=np.max)
    jobs = [
        TrialJob(source, seed, source.check_horizons(horizons), model, *needs(own, variances))
        for source, own in zip(sources, tests, strict=True)
    ]
    true = [
        true_betas(own, job.source.truth(job.methods, horizons, model.death_weight), truth, horizons)
        for job, own in zip(jobs, tests, strict=True)
    ]
    settings = {"seed": seed, "tau": horizons.tolist(), "statistics": stored_names(jobs[0].statistics)}
    settings |= {"jackknife": True} if jobs[0].nested else {}
    runner = runner.saving("study", sources, {**settings, **fingerprints(m for job in jobs for m in job.methods)})
    named = {f"design{i}": job for i, job in enumerate(jobs)}
    runner.check_stored(named, total)

    parts = [
        _Part(job.source, tests[i], true[i], runner.run(job, total, job.source.name, name))
        for i, (name, job) in enumerate(named.items())
    ]
    rows = [row for part in parts for row in _summary_rows(part, horizons, variances, alternatives, alpha, level)]
    frame = pd.DataFrame(rows).astype({"a_d": "Int64"})
    designs = [source.design for source in sources if isinstance(source, DesignSource)]
    for position, name in enumerate(_varying(designs)):
        cells = {item.name: _cell(getattr(item, name)) for item in designs}
        frame.insert(1 + position, name, frame["design"].map(cells))
    notes = undefined_notes(int(frame["undefined"].max()), total) + truth_notes(
        frame["method"][frame["true_beta"].isna()]
    )
    return StudyResult(frame, notes, horizons, alpha, level, seed, tuple(parts))


def _varying(designs: list[Design]) -> list[str]:
    names = [field.name for field in fields(Design) if field.name != "name"]
    return [name for name in names if len({getattr(item, name) for item in designs}) > 1]


def _cell(value: object) -> object:
    return " ".join(f"{step:g}" for step in value) if isinstance(value, tuple) else value
