"""The bootstrap, and its check of the analytic variances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import check_integer, concerning, plural, warn
from ..base.types import Alternative, Arms, Numbers
from ..core.identity import PAPER_VARIANCES, Method
from ..core.sampling import Replicates
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import model_notes
from ..inference.draws import (
    bca_interval,
    bootstrap_p_value,
    by_column,
    count_finite,
    dominant_share,
    robust_variance,
    studentized_interval,
    tail_quantiles,
    variance_with_error,
)
from ..inference.jackknife import acceleration, leave_one_out
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation
from ..inference.methods import MethodLike, methods_of, model_for, title
from ..inference.normal import critical_value, p_value
from ..inference.options import check_seed, split_options
from ..inference.resampling import Resampler
from ..inference.result import Estimate, interleave
from ..inference.stored import Draws, by_name, method_name, to_stored
from ..inference.testing import Columns, Testing
from .bands import Bands, simultaneous_bands

# A variance "holds" while the bootstrap's is within this factor of it; a 5% test then has a size of 2.8 to 8%.
AGREEMENT = 1.25


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(Estimate):
    """A row for each horizon and a_d. Variances are of the score, and a ratio is the bootstrap's over the other.

    `beta_low` and `beta_high` are the percentile interval. `var_robust` is from the interquartile range, and
    `dominant_share` is one replicate's share of the variance, where that is out of all proportion. For your own
    statistic, `score`, `beta` and `estimate` are all its value. `intervals` and `bands` take a further pass over the
    same resamples, so that a run which needs neither does not pay for them.
    """

    method: str
    alternative: str
    resampler: Resampler
    _drawn: Replicates[np.ndarray]

    @property
    def groups(self) -> dict[str, int | None]:
        """The prefixes of the keys of `draws`, each with its a_d."""
        return {method_name(method): method.a_d for method in self.resampler.methods}

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """(replicates, horizons) for each statistic, named as in a checkpoint."""
        return by_name(to_stored(self._drawn))

    def scores(self, row: int) -> np.ndarray:
        """The replicates of the score in one row of the table."""
        horizon, position = divmod(row, len(self.resampler.methods))
        return self._drawn.values[self.resampler.methods[position].score][:, horizon]

    @property
    def replicates(self) -> pd.DataFrame:
        """The score and beta of every replicate, horizon and a_d."""
        count, tau = self.resampler.replicates, self.analysis.tau
        keys = {"replicate": np.repeat(np.arange(count), len(tau)), "tau": np.tile(tau, count)}
        names = ["score", "beta"]
        frame = interleave([
            {**keys, "a_d": method.a_d, **{name: self._drawn.values[method[name]].ravel() for name in names}}
            for method in self.resampler.methods
        ])  # fmt: skip
        return frame.assign(estimate=frame["beta"]) if "estimate" in self.table else frame

    @cached_property
    def _studentized(self) -> Draws:
        betas = tuple(method.beta for method in self.resampler.methods)
        return self.resampler.draw(betas, betas, "studentized").values

    @cached_property
    def _accelerations(self) -> dict[Method, np.ndarray]:
        draws, strata = leave_one_out(self.resampler, tuple(method.beta for method in self.resampler.methods))
        return {method: acceleration(draws[method.beta], strata) for method in self.resampler.methods}

    def intervals(self, *, studentize: bool = True, bca: bool = False) -> pd.DataFrame:
        """The normal and percentile intervals for beta, and those asked for.

        The studentised one needs each replicate's own variance, and the BCa one a jackknife: each a further pass.
        """
        blocks, methods, level = [], self.resampler.methods, self.confidence_level
        for i, method in enumerate(methods):
            rows, draws = self.table.iloc[i :: len(methods)], self._drawn.values[method.beta]
            beta, se, undefined = rows["beta"].to_numpy(), rows["se"].to_numpy(), np.isnan(draws).sum(0)
            found = {
                "normal": (beta + np.array([[-1], [1]]) * critical_value(level) * se, 0),
                "percentile": (rows[["beta_low", "beta_high"]].to_numpy().T, undefined),
            }
            if studentize:
                again, variances = self._studentized[method.beta], self._studentized[method.beta.variance]
                limits = by_column(partial(studentized_interval, level=level), beta, se, again, variances)
                found["studentized"] = limits, (~np.isfinite(draws)).sum(0)
            if bca:
                limits = by_column(partial(bca_interval, level=level), beta, self._accelerations[method], draws)
                found["bca"] = limits, undefined
                if np.isnan(limits).any():
                    warn(
                        "A BCa interval is undefined: a jackknife value is infinite, or no replicate lies on one side."
                    )
            for name, ((low, high), count) in found.items():
                keys = {"tau": self.analysis.tau, "a_d": method.a_d, "interval": name}
                blocks.append({**keys, "beta": beta, "beta_low": low, "beta_high": high, "undefined": count})
        return interleave(blocks)

    def bands(self, times: Numbers | None = None) -> Bands:
        """Simultaneous bands for the four means and the separable effects.

        `times` defaults to an even grid from the tenth event of each arm to the largest horizon.
        """
        return simultaneous_bands(self.resampler, times, self.confidence_level)

    @property
    def verdict(self) -> str:
        """Whether the martingale variance (for another test, the influence one) holds here."""
        name = "martingale" if self.method == "prmsmat" else "influence"
        table, robust = self.table, self.table["dominant_share"].to_numpy() > 0
        ratio = np.where(robust, table["var_robust"] / table[f"var_{name}"], table[f"ratio_{name}"])
        error = np.where(robust, table["var_robust_mc_se"] / table[f"var_{name}"], table[f"ratio_{name}_mc_se"])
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
        aside = ""
        if robust.any():
            row = np.argmax(table["dominant_share"])
            aside = (
                f" One replicate makes up {100 * table['dominant_share'].iloc[row]:.0f}% of the variance at tau ="
                f" {table['tau'].iloc[row]:g}, so that is judged by a robust scale, the interquartile range: a ratio of"
                f" {ratio[row]:.2f}, where the plain variance gives {table[f'ratio_{name}'].iloc[row]:.2f}."
            )
        if fails.any():
            size = float(p_value(critical_value(0.95) / np.sqrt(ratio[worst]), "two-sided"))
            consequence = f"so a 5% test built on it would reject about {100 * size:.2g}% of true nulls"
            return f"The {name} variance does not hold for these data: {finding}, {consequence}.{aside}"
        if ((low > 1 / AGREEMENT) & (high < AGREEMENT)).all():
            return f"The {name} variance holds for these data: at worst {finding}.{aside}"
        unclear = f"Whether the {name} variance holds for these data is unclear"
        return f"{unclear}: {finding}; more replicates may settle it.{aside}"

    def sections(self) -> list[str | pd.DataFrame]:
        table, keys = self.table, ["tau", "a_d"] if self.method == "prmsmat" else ["tau"]
        variances = table[
            keys + [name for name in ("var_martingale", "var_influence", "var_bootstrap") if name in table]
        ].copy()
        for name in [name for name in ("martingale", "influence") if f"ratio_{name}" in table]:
            pairs = zip(table[f"ratio_{name}"], table[f"ratio_{name}_mc_se"], strict=True)
            variances[f"bootstrap/{name}"] = [f"{ratio:.3f} +- {error:.3f}" for ratio, error in pairs]
        if table["dominant_share"].any():
            variances["var_robust"] = table["var_robust"]
        unit = "subjects within arm" if self.analysis.cohort.cluster is None else "whole clusters"
        return [
            (
                f"Bootstrap of the {title(self.method)} score, {self.contrast}: "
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


def _summarise(fit: Linearisation, analytic: Columns, draws: Draws, method: Method, testing: Testing) -> Columns:
    scores, betas, alternative, level = draws[method.score], draws[method.beta], testing.alternative, testing.level
    variance, error = by_column(variance_with_error, scores)
    others = {"influence": analytic["var_influence"]}
    if method.a_d is not None:
        others |= {name: fit.values[method[quantity]] for name, quantity in PAPER_VARIANCES.items()}
    columns = {name: analytic[name] for name in ("score", "beta", "se")} | {"var_bootstrap": variance}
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
        **dict(zip(("var_robust", "var_robust_mc_se"), by_column(robust_variance, scores), strict=True)),
        "dominant_share": by_column(dominant_share, scores),
        **({} if method.function is None else {"estimate": analytic["beta"]}),
    }


def replicate_notes(draws: Replicates[np.ndarray], undefined: int, total: int) -> list[str]:
    notes = []
    if undefined:
        notes.append(
            f"In {undefined:,} of {plural(total, 'replicate')} beta is infinite (an arm without events) or undefined "
            "(no events, or a fit that failed). Variances leave out what is not finite; an infinite beta keeps its "
            "place in the percentile interval."
        )
    if share := max(
        by_column(dominant_share, rows).max() for key, rows in draws.values.items() if key == key.method.score
    ):
        notes.append(
            f"One replicate makes up {100 * share:.0f}% of a bootstrap variance: in a rare resample a weight is"
            " extreme, or few are left at risk. Intervals and p-values are little affected. For a steadier"
            " variance, try an earlier horizon or `weight_bounds=`."
        )
    if draws.separated is not None and (separated := int(draws.separated.sum())):
        notes.append(
            f"In {separated:,} of {plural(total, 'replicate')} a Cox or propensity coefficient is infinite"
            " (separation). They are kept, at the limit of the fit."
        )
    return [warn(note) for note in notes]


@described(AnalysisOptions)
def bootstrap(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    replicates: int = 2000,
    seed: int = 0,
    *,
    method: MethodLike = "prmsmat",
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> BootstrapResult:
    """Resample subjects within arm (or whole clusters), refit everything, and check the analytic variances.

    Parameters
    ----------
    replicates : how many resamples to draw.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.bootstrap(pm.demo_cohort(), tau=12, replicates=1000)
    >>> print(result.verdict[:52])
    The martingale variance does not hold for these data
    """
    model, hardware, execution = split_options(options, AnalysisOptions)
    testing = Testing.checked("influence", alternative, confidence_level, execution, False)
    total, seed = check_integer("`replicates=`", replicates, 2), check_seed(seed)
    analysis = Analysis.prepare(data, tau, model_for(method, model), hardware, execution)
    analysis = analysis if callable(method) or method == "mortality" else analysis.require_events()
    methods = methods_of(method, a_d, len(analysis.modelled.times), hardware.dtype)
    resampler = Resampler(analysis, total, seed, execution, methods)
    resampler.checkpoint()  # refuse another run's before any work
    fit = Linearisation(analysis, methods)
    resampler = replace(resampler, starts=fit.starts)
    draws = resampler.draw(tuple(statistic for one in methods for statistic in (one.score, one.beta)))

    notes = [*analysis.notes, *model_notes(fit, methods)]
    table = interleave([
        {"tau": analysis.tau, "a_d": one.a_d, **_summarise(fit, analytic, draws.values, one, testing)}
        for one, analytic in testing.columns(fit, methods, notes).items()
    ])  # fmt: skip
    with concerning(analysis.topic):
        notes += replicate_notes(draws, int(table["undefined"].max()), total)
    settings = (testing.level, methods[0].name, testing.alternative)
    return BootstrapResult(table, tuple(dict.fromkeys(notes)), analysis, *settings, resampler, draws)
