"""The bootstrap, and its check of the analytic variances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import check_integer, plural, warn
from ..inference.analysis import Analysis
from ..inference.diagnostics import death_coefficients, weight_diagnostics
from ..inference.draws import (
    bootstrap_p_value,
    by_column,
    count_finite,
    dominant_share,
    studentized_interval,
    tail_quantiles,
    variance_with_error,
)
from ..inference.linearisation import Linearisation
from ..inference.normal import critical_value, explain_undefined, p_value
from ..inference.options import Model, check_alternative, check_level, check_seed, groups_of, split_options
from ..inference.resampling import Resampler
from ..inference.result import Estimate, interleave
from ..runtime.batches import Arrays
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution
from .bands import Bands, simultaneous_bands
from .rivals import TITLES
from .score_test import score_columns

# A variance "holds" while the bootstrap's is within this factor of it; a 5% test then has a size of 2.8 to 8%.
AGREEMENT = 1.25


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(Estimate):
    """A row for each horizon and a_d. Variances are of the score, and a ratio is the bootstrap's over the other.

    `beta_low` and `beta_high` are the percentile interval. `intervals` and `bands` take a further pass over the
    same resamples, so that a run which needs neither does not pay for them.
    """

    method: str
    alternative: str
    groups: dict[str, int | None]
    resampler: Resampler
    draws: Arrays

    @property
    def replicates(self) -> pd.DataFrame:
        """The score and beta of every replicate, horizon and a_d."""
        count, tau = self.resampler.replicates, self.analysis.tau
        keys = {"replicate": np.repeat(np.arange(count), len(tau)), "tau": np.tile(tau, count)}
        return interleave([
            {**keys, "a_d": a_d, **{name: self.draws[f"{group}.{name}"].ravel() for name in ("score", "beta")}}
            for group, a_d in self.groups.items()
        ])  # fmt: skip

    @cached_property
    def _studentized(self) -> Arrays:
        names = tuple(f"{group}.beta" for group in self.groups)
        return self.resampler.draw(names, names, "studentized")

    def intervals(self) -> pd.DataFrame:
        """Normal, percentile and studentised intervals for beta. The last needs each replicate's own variance."""
        blocks = []
        for i, (group, a_d) in enumerate(self.groups.items()):
            rows = self.table.iloc[i :: len(self.groups)]
            beta, se, level = rows["beta"].to_numpy(), rows["se"].to_numpy(), self.confidence_level
            draws, variances = (self._studentized[f"{group}.beta{suffix}"] for suffix in ("", ".variance"))
            studentized = by_column(partial(studentized_interval, level=level), beta, se, draws, variances)
            for name, (low, high), undefined in (
                ("normal", beta + np.array([[-1], [1]]) * critical_value(level) * se, 0),
                ("percentile", rows[["beta_low", "beta_high"]].to_numpy().T, np.isnan(draws).sum(0)),
                ("studentized", studentized, (~np.isfinite(draws)).sum(0)),
            ):
                keys = {"tau": self.analysis.tau, "a_d": a_d, "interval": name}
                blocks.append({**keys, "beta": beta, "beta_low": low, "beta_high": high, "undefined": undefined})
        return interleave(blocks)

    def bands(self, times: Any = None) -> Bands:
        """Simultaneous bands for the four means and the separable effects.

        `times` defaults to an even grid from the tenth event of each arm to the largest horizon.
        """
        return simultaneous_bands(self.resampler, times, self.confidence_level)

    @property
    def verdict(self) -> str:
        """One sentence on whether the martingale variance (for another test, the influence one) holds here."""
        name = "martingale" if self.method == "prmsmat" else "influence"
        ratio, error = self.table[f"ratio_{name}"].to_numpy(), self.table[f"ratio_{name}_mc_se"].to_numpy()
        if not (np.isfinite(ratio) & (ratio > 0)).all():
            return f"The {name} variance cannot be judged: it or the bootstrap's is 0 or undefined."
        low, high = ratio - 2 * error, ratio + 2 * error
        fails = (low > AGREEMENT) | (high < 1 / AGREEMENT)
        worst = np.argmax(np.abs(np.log(ratio)) + 1e3 * fails)
        where = f"tau = {self.table['tau'].iloc[worst]:g}"
        where += f", a_d = {self.table['a_d'].iloc[worst]}" if self.method == "prmsmat" else ""
        finding = (
            f"the bootstrap variance is {ratio[worst]:.2f} times it (Monte Carlo error {error[worst]:.2f}; {where})"
        )
        if fails.any():
            size = float(p_value(critical_value(0.95) / np.sqrt(ratio[worst]), "two-sided"))
            consequence = f"so a 5% test built on it would reject about {100 * size:.2g}% of true nulls"
            return f"The {name} variance does not hold for these data: {finding}, {consequence}."
        if ((low > 1 / AGREEMENT) & (high < AGREEMENT)).all():
            return f"The {name} variance holds for these data: at worst {finding}."
        return f"Whether the {name} variance holds for these data is unclear: {finding}; more replicates may settle it."

    def sections(self) -> list[str | pd.DataFrame]:
        table, keys = self.table, ["tau", "a_d"] if self.method == "prmsmat" else ["tau"]
        variances = table[
            keys + [name for name in ("var_martingale", "var_influence", "var_bootstrap") if name in table]
        ].copy()
        for name in [name for name in ("martingale", "influence") if f"ratio_{name}" in table]:
            pairs = zip(table[f"ratio_{name}"], table[f"ratio_{name}_mc_se"], strict=True)
            variances[f"bootstrap/{name}"] = [f"{ratio:.3f} +- {error:.3f}" for ratio, error in pairs]
        unit = "subjects within arm" if self.analysis.cohort.cluster is None else "whole clusters"
        return [
            (
                f"Bootstrap of the {TITLES[self.method]} score, {self.contrast}: "
                f"{plural(self.resampler.replicates, 'replicate')} of {unit}, seed {self.resampler.seed}"
            ),
            variances,
            self.verdict,
            table[[*keys, "beta", "se", "se_bootstrap", "beta_low", "beta_high", "p_value", "undefined"]],
            (
                f"+- is the Monte Carlo error. beta_low to beta_high is the {self.level} percentile interval, and"
                f" p_value ({self.alternative}) is the bootstrap's."
            ),
        ]


def _summarise(fit: Linearisation, draws: Arrays, group: str, alternative: str, level: float) -> dict[str, Any]:
    analytic = score_columns(fit, group, alternative, level)
    scores, betas = draws[f"{group}.score"], draws[f"{group}.beta"]
    variance, error = by_column(variance_with_error, scores)
    others = {"influence": analytic["var_influence"]}
    if group.startswith("prmsmat"):
        others |= {name: fit.values[f"{group}.var_{name}"] for name in ("martingale", "plugin")}
    columns = {name: analytic[name] for name in ("score", "beta", "se", "z")} | {"var_bootstrap": variance}
    columns |= {f"var_{name}": value for name, value in others.items()} | {"var_bootstrap_mc_se": error}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, value in others.items():
            columns |= {f"ratio_{name}": variance / value, f"ratio_{name}_mc_se": error / value}
    low, high = by_column(partial(tail_quantiles, level=level), betas)
    return columns | {
        "se_bootstrap": np.sqrt(by_column(variance_with_error, betas)[0]),
        "beta_low": low,
        "beta_high": high,
        "p_value": by_column(partial(bootstrap_p_value, alternative=alternative), analytic["score"], scores),
        "undefined": len(betas) - by_column(count_finite, betas).astype(int),
    }


def replicate_notes(draws: Arrays, undefined: int, total: int) -> list[str]:
    notes = []
    if undefined:
        notes.append(
            f"In {undefined:,} of {plural(total, 'replicate')} beta is infinite (an arm without events) or undefined "
            "(no events, or a fit that failed). Variances leave out what is not finite; an infinite beta keeps its "
            "place in the percentile interval."
        )
    if share := max(by_column(dominant_share, draws[name]).max() for name in draws if name.endswith(".score")):
        notes.append(
            f"One replicate makes up {100 * share:.0f}% of a bootstrap variance: in a rare resample a weight is"
            " extreme, or few are left at risk. Intervals and p-values are little affected. For a steadier"
            " variance, try an earlier horizon or `weight_bounds=`."
        )
    if separated := int(draws.get("separated", np.zeros(0)).sum()):
        notes.append(
            f"In {separated:,} of {plural(total, 'replicate')} a Cox or propensity coefficient is infinite"
            " (separation). They are kept, at the limit of the fit."
        )
    return [warn(note) for note in notes]


def bootstrap(
    data: Any,
    tau: Any = None,
    a_d: Any = 0,
    replicates: int = 2000,
    seed: int = 0,
    *,
    method: str = "prmsmat",
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    **options: Any,
) -> BootstrapResult:
    """Resample subjects within arm (or whole clusters), refit everything, and check the analytic variances.

    Parameters
    ----------
    data, tau, a_d, alternative : as for `prmsmat`.
    replicates, seed : replicate r depends only on the seed and r, so more replicates extend a run.
    method : "prmsmat", "while_alive", "ghosh_lin" or "nelson_aalen".
    **options : those of `prmsmat`, and chunk_size, client (Dask), checkpoint (a folder), progress.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.bootstrap(pm.demo_cohort(), tau=12, replicates=1000)
    >>> print(result.verdict[:52])
    The martingale variance does not hold for these data
    """
    model, hardware, execution = split_options(options, Model, Hardware, Execution)
    groups, alternative, level = groups_of(method, a_d), check_alternative(alternative), check_level(confidence_level)
    total, seed = check_integer("`replicates=`", replicates, 2), check_seed(seed)
    model = model if method == "prmsmat" else model.without_death_model()
    analysis = Analysis.prepare(data, tau, model, hardware).require_events()
    resampler = Resampler(analysis, total, seed, execution)
    resampler.store()  # refuse another run's checkpoint before any work
    # With a cluster, the chosen device is the workers'; the estimate itself is computed here.
    fit = Linearisation(
        analysis if execution.client is None else replace(analysis, hardware=replace(hardware, device=None))
    )
    draws = resampler.draw(tuple(f"{group}.{name}" for group in groups for name in ("score", "beta")))

    table = interleave([
        {"tau": analysis.tau, "a_d": pathway, **_summarise(fit, draws, group, alternative, level)}
        for group, pathway in groups.items()
    ])  # fmt: skip
    notes = list(analysis.notes)
    if method == "prmsmat":
        pathways = [int(value) for value in table["a_d"].unique()]
        notes += death_coefficients(fit)[1] + weight_diagnostics(fit, pathways, range(len(analysis.tau)))[1]
    notes += explain_undefined(
        table["tau"].to_numpy(), table["beta"].to_numpy(), table.pop("z").to_numpy(), analysis.cohort.labels
    )
    notes += replicate_notes(draws, int(table["undefined"].max()), total)
    return BootstrapResult(table, tuple(notes), analysis, level, method, alternative, groups, resampler, draws)
