"""Simulation studies: size, power, bias and coverage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import DataError, as_list, check_choice, check_integer, check_number, plural
from ..inference.draws import variance_with_error
from ..inference.normal import critical_value, extremity, quantile, standardised
from ..inference.options import ALTERNATIVES, VARIANCES, check_alternative, check_level, check_seed, groups_of
from ..inference.result import Result, interleave
from ..runtime.batches import Arrays
from ..runtime.scheduler import run
from .design import Design
from .summaries import average, proportion, undefined_notes, with_error
from .trials import TrialJob, as_designs, shared_capacities, study_options, study_store
from .truth import true_statistics


def method_of(group: str) -> str:
    return group.rstrip("01")


def score_variances(rows: Arrays, group: str) -> dict[str, np.ndarray]:
    """The variances of a group's score that the trials have."""
    keys = {name: f"{group}.var_{name}" for name in VARIANCES} | {"influence": f"{group}.{tested(group)}.variance"}
    return {name: rows[key] for name, key in keys.items() if key in rows}


def tested(group: str) -> str:
    """The statistic that is tested. The while-alive score is its beta, so one reverse pass serves both."""
    return "beta" if group == "while_alive" else "score"


def wanted(groups: dict[str, int | None], variances: Any = VARIANCES) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The statistics to compute, and those among them that need an influence variance."""
    varied = tuple(dict.fromkeys(f"{group}.{name}" for group in groups for name in (tested(group), "beta")))
    papers = [
        f"{group}.var_{name}"
        for group in groups
        if method_of(group) == "prmsmat"
        for name in variances
        if name != "influence"
    ]
    return (*varied, *papers), varied


def rejects(z: np.ndarray, alternative: str, alpha: float) -> np.ndarray:
    return extremity(z, alternative) > quantile(1 - alpha / (2 if alternative == "two-sided" else 1))


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Result):
    """A row for each design, method, a_d, variance, horizon and alternative.

    The columns on beta use its influence standard error, whichever variance the row's test has. `true_beta` is
    what that method estimates in the design, which for the other methods is not the direct effect.
    """

    designs: tuple[Design, ...]
    tau: np.ndarray
    groups: dict[str, int | None]
    alpha: float
    confidence_level: float
    seed: int
    draws: tuple[Arrays, ...]

    @property
    def trials(self) -> pd.DataFrame:
        """Each trial's beta, standard error, score, variances and z (by the influence variance)."""
        blocks = []
        for design, rows in zip(self.designs, self.draws, strict=True):
            for group, a_d in self.groups.items():
                score, variances = rows[f"{group}.{tested(group)}"], score_variances(rows, group)
                values = {"beta": rows[f"{group}.beta"], "se": _standard_errors(rows, group), "score": score}
                values |= {f"var_{name}": variances.get(name, np.full_like(score, np.nan)) for name in VARIANCES}
                values["z"] = standardised(score, variances["influence"])
                keys = {"trial": np.repeat(np.arange(len(score)), len(self.tau)), "tau": np.tile(self.tau, len(score))}
                columns = {name: value.ravel() for name, value in values.items()}
                blocks.append({"design": design.name, "method": method_of(group), "a_d": a_d, **keys, **columns})
        return interleave(blocks)

    def sections(self) -> list[str | pd.DataFrame]:
        table = self.table
        keys = ["design"] * (len(self.designs) > 1) + ["method"] + ["a_d"] * (table["a_d"].nunique() > 1) + ["tau"]
        alternatives = list(table["alternative"].unique())
        rates = table[table["alternative"] == alternatives[0]][[*keys, "variance"]].reset_index(drop=True)
        for alternative in alternatives:
            rows = table[table["alternative"] == alternative]
            rates[alternative] = [
                f"{p:.4f} +- {se:.4f}" for p, se in zip(rows["rejection_rate"], rows["mc_se"], strict=True)
            ]
        columns = ["true_beta", "bias", "bias_mc_se", "sd_beta", "mean_se", "coverage", "coverage_mc_se", "undefined"]
        return [
            f"Rejection rates at level {self.alpha:g} (+- Monte Carlo error): "
            f"{plural(int(table['replicates'].iloc[0]), 'synthetic trial')} of each design, seed {self.seed}",
            rates,
            f"beta and its {100 * self.confidence_level:g}% interval, against what each method estimates",
            table.drop_duplicates(keys)[keys + columns],
        ]


def _standard_errors(rows: Arrays, group: str) -> np.ndarray:
    return np.where(np.isfinite(rows[f"{group}.beta"]), np.sqrt(rows[f"{group}.beta.variance"]), np.nan)


def _estimation(beta: np.ndarray, se: np.ndarray, true_beta: float, level: float) -> dict[str, float]:
    finite = np.isfinite(beta)
    (mean, error), (variance, variance_error) = average(beta), variance_with_error(beta)
    spread = variance**0.5
    return {
        "true_beta": true_beta,
        **with_error("bias", (mean - true_beta, error)),
        **with_error("sd_beta", (spread, variance_error / (2 * spread) if spread else 0.0)),
        **with_error("mean_se", average(se)),
        **with_error("coverage", proportion(np.abs(beta[finite] - true_beta) <= critical_value(level) * se[finite])),
    }


def _summary_rows(
    rows: Arrays,
    group: str,
    tau: np.ndarray,
    true_beta: np.ndarray,
    variances: list[str],
    alternatives: list[str],
    alpha: float,
    level: float,
) -> Iterator[dict[str, Any]]:
    available, se = score_variances(rows, group), _standard_errors(rows, group)
    for i, horizon in enumerate(tau):
        beta = rows[f"{group}.beta"][:, i]
        estimation = _estimation(beta, se[:, i], true_beta[i], level)
        for variance in variances if method_of(group) == "prmsmat" else ["influence"]:
            z = standardised(rows[f"{group}.{tested(group)}"][:, i], available[variance][:, i])
            counts = {"replicates": len(z), "undefined": int((np.isnan(z) | ~np.isfinite(beta)).sum())}
            for alternative in alternatives:
                rate, error = proportion(rejects(z, alternative, alpha) & np.isfinite(z))
                keys = {"variance": variance, "tau": horizon, "alternative": alternative}
                yield {**keys, "rejection_rate": rate, "mc_se": error, **counts, **estimation}


def run_study(
    design: Any,
    replicates: int = 1000,
    seed: int = 0,
    tau: Any = None,
    methods: Any = ("prmsmat",),
    *,
    a_d: Any = 0,
    variance: Any = VARIANCES,
    alternative: Any = ALTERNATIVES,
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    **options: Any,
) -> StudyResult:
    """Simulate trials and test each.

    Parameters
    ----------
    design : a Design, or a list such as `Design().grid(n=[200, 500])`.
    replicates, seed : trial r depends only on its design, the seed and r. The designs of a grid share their
        random numbers, which sharpens comparisons between them.
    tau : one horizon or several. The default is the duration.
    methods : any of "prmsmat", "while_alive", "ghosh_lin" and "nelson_aalen".
    a_d, variance, alternative : one value or several of each. Only "prmsmat" has more than the influence variance.
    **options : death_model, weight_bounds, theta, death_weight, device, dtype, primitives, chunk_size, client,
        checkpoint, progress.

    Examples
    --------
    >>> study = run_study(Design(event_effect=-0.5), replicates=200, variance="influence", alternative="less")
    >>> bool(study.rejection_rate > 0.9)
    True
    """
    model, hardware, execution = study_options(options)
    designs, total, seed = as_designs(design), check_integer("`replicates=`", replicates, 2), check_seed(seed)
    groups = {group: value for method in as_list(methods) for group, value in groups_of(method, a_d).items()}
    variances = [check_choice("`variance=`", name, VARIANCES) for name in dict.fromkeys(as_list(variance))]
    alternatives = [check_alternative(name) for name in dict.fromkeys(as_list(alternative))]
    if not (groups and variances and alternatives):
        raise DataError("`methods=`, `variance=` and `alternative=` each need at least one value.")
    alpha, level = check_number("`alpha=`", alpha, 0, 1, strict=True), check_level(confidence_level)
    horizons = min(designs, key=lambda item: item.duration).check_horizons(tau)
    for item in designs:
        item.check_horizons(horizons)
    statistics, varied = wanted(groups, variances)
    store = study_store(
        "study", designs, model, hardware, execution, seed=seed, tau=horizons.tolist(), statistics=statistics
    )

    draws, table = [], []
    for i, (item, capacity) in enumerate(zip(designs, shared_capacities(designs), strict=True)):
        job = TrialJob(item, capacity, seed, horizons, model, statistics, varied)
        draws.append(run(job, total, hardware, execution, item.name, store, f"design{i}"))
        true = true_statistics(item, horizons, model.death_weight)
        for group, pathway in groups.items():
            rows = _summary_rows(
                draws[-1], group, horizons, true[f"{group}.beta"], variances, alternatives, alpha, level
            )
            table += [{"design": item.name, "method": method_of(group), "a_d": pathway, **row} for row in rows]
    frame = pd.DataFrame(table).astype({"a_d": "Int64"})
    for position, name in enumerate(_varying(designs)):
        frame.insert(
            1 + position, name, frame["design"].map({item.name: _cell(getattr(item, name)) for item in designs})
        )
    notes = undefined_notes(int(frame["undefined"].max()), total)
    return StudyResult(frame, notes, tuple(designs), horizons, groups, alpha, level, seed, tuple(draws))


def _varying(designs: list[Design]) -> list[str]:
    return [name for name in designs[0].parameters() if len({getattr(item, name) for item in designs}) > 1]


def _cell(value: Any) -> Any:
    return " ".join(f"{step:g}" for step in value) if isinstance(value, tuple) else value
