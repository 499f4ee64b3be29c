"""The bootstrap, and its check of the analytic variances."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import check_integer, concerning, distinct
from ..base.options import Model, check_option
from ..base.types import Alternative, Arms, Numbers, Tau
from ..core.arrays.random import Key
from ..core.identity import FORMULAS, Method
from ..core.sampling import Replicates
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import Measured, measure
from ..inference.preparation import prepare
from ..inference.resampling.draws import Draws, by_name, to_stored
from ..inference.resampling.intervals import Interval, by_bca, by_percentiles, by_studentizing, interval_notes
from ..inference.resampling.jackknife import acceleration, leave_one_out
from ..inference.resampling.resampler import Resampler, open_checkpoint
from ..inference.resampling.summaries import (
    bootstrap_p_value,
    by_column,
    count_finite,
    dominant_share,
    replicate_notes,
    robust_variance,
    variance_with_error,
)
from ..inference.result import Estimate
from ..inference.settings import Methods, Settings, one_method
from ..inference.testing import Evidence, score_variances
from ..methods.record import Columns
from .bands import Bands, simultaneous_bands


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
    _model: Model  # as the user chose it. The analysis has less if its test needs no death model.
    _option: str  # the argument that gave the number of replicates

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
        draws, strata = leave_one_out(
            self.analysis, self.resampler.starts, tuple(method.beta for method in self.resampler.methods)
        )
        return {method: acceleration(draws[method.beta], strata) for method in self.resampler.methods}

    def intervals(self, *, studentize: bool = True, bca: bool = False) -> pd.DataFrame:
        """The normal and percentile intervals for beta, and those asked for. Any warnings are in `.attrs["notes"]`.

        The studentised one needs each replicate's own variance, and the BCa one a jackknife: each a further pass.
        """
        methods, level, blocks = self.analysis.methods, self.confidence_level, []
        by_kind: dict[str, list[Interval]] = defaultdict(list)
        for i, method in enumerate(methods):
            rows = self.table.iloc[i :: len(methods)]
            draws = self._drawn.values[method.beta]
            beta, se = rows["beta"].to_numpy(), rows["se"].to_numpy()
            found = {
                "normal": Interval(limits=np.array(Evidence.of_beta(beta, se**2).limits(level))),
                "percentile": by_percentiles(draws, level),
            }
            if studentize:
                again, variances = self._studentized[method.beta], self._studentized[method.beta.variance]
                found["studentized"] = by_studentizing(beta, se, again, variances, level)
            if bca:
                found["bca"] = by_bca(beta, self._accelerations[method], draws, level)
            for name, interval in found.items():
                by_kind[name].append(interval)
                low, high = interval.limits
                keys = {"tau": self.analysis.tau, "a_d": method.a_d, "interval": name}
                blocks.append(
                    {**keys, "beta": beta, "beta_low": low, "beta_high": high, "undefined": interval.undefined}
                )
        table = interleave(blocks)
        with concerning(self.analysis.topic):
            judged = by_kind if self.analysis.cohort.lone_arm is None else {}  # or the result's own note says why not
            table.attrs["notes"] = tuple(interval_notes(judged, self.resampler.replicates, self._option))
        return table

    def bands(self, times: Numbers | None = None) -> Bands:
        """Simultaneous bands for the four means and the separable effects.

        `times` defaults to an even grid from the tenth event of each arm to the largest horizon.
        """
        return simultaneous_bands(self.resampler, self._model, times, self._option)

    @property
    def judged(self) -> list[str]:
        """The variances that a summary sets beside the bootstrap's."""
        return [*self.analysis.methods[0].traits.variances[:1], "influence"]

    @property
    def finite_replicates(self) -> int:
        """The fewest whose score is finite, in any row."""
        scores = (self._drawn.values[method.score] for method in self.analysis.methods)
        return int(min(by_column(count_finite, values).min() for values in scores))

    @property
    def verdict(self) -> str:
        """Whether the test's own formula holds here: the martingale or model variance, or else the influence one."""
        return self._verdicts()[0]


def _summarise(measured: Measured, draws: Draws, method: Method, percentile: Interval) -> Columns:
    settings, analytic = measured.analysis.settings, measured.columns(method)
    scores, betas = draws[method.score], draws[method.beta]
    variance, error = by_column(variance_with_error, scores)
    known = score_variances(measured.values, method)
    others = {name: known[name] for name in ("influence", *FORMULAS) if name in known}
    columns = {} if method.function is None else {"estimate": analytic["beta"]}
    columns |= {"beta": analytic["beta"], "se": analytic["se"]}
    columns["se_bootstrap"] = np.sqrt(by_column(variance_with_error, betas)[0])
    columns["beta_low"], columns["beta_high"] = percentile.limits
    tested = analytic["score"], scores
    if settings.margin is not None:
        columns["margin"] = analytic["margin"]
        tested = analytic["beta"] - np.log(settings.margin), betas - np.log(settings.margin)
    columns["p_value"] = by_column(partial(bootstrap_p_value, alternative=settings.alternative), *tested)
    columns["undefined"] = len(betas) - by_column(count_finite, betas).astype(int)

    columns |= {"score": analytic["score"], "var_bootstrap": variance, "var_bootstrap_mc_se": error}
    columns["var_robust"], columns["var_robust_mc_se"] = by_column(robust_variance, scores)
    columns["dominant_share"] = by_column(dominant_share, scores)
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, value in others.items():
            columns |= {f"var_{name}": value, f"ratio_{name}": variance / value, f"ratio_{name}_mc_se": error / value}
    return columns


def bootstrap_of(
    analysis: Analysis,
    replicates: int,
    seed: int,
    model: Model,
    option: str = "replicates",
    trial_key: Key | None = None,
) -> BootstrapResult:
    """`model` is the one that the user chose, and `option` the argument that gave the number of replicates.

    `trial_key` is as for `Resampler`.
    """
    analysis = analysis.with_variance("influence")  # the variance that is checked, beside the paper's
    open_checkpoint(analysis)  # to refuse another run's before any work
    measured, methods = measure(analysis), analysis.methods
    resampler = Resampler(
        analysis=analysis, replicates=replicates, seed=seed, starts=measured.fit.starts, trial_key=trial_key
    )
    drawn = resampler.draw(tuple(statistic for method in methods for statistic in (method.score, method.beta)))
    percentiles = [by_percentiles(drawn.values[method.beta], analysis.settings.level) for method in methods]
    blocks = [
        {"tau": analysis.tau, "a_d": method.a_d, **_summarise(measured, drawn.values, method, percentile)}
        for method, percentile in zip(methods, percentiles, strict=True)
    ]
    table = interleave(blocks)
    undefined = int(table["undefined"].max()) if analysis.cohort.lone_arm is None else 0  # that has its own note
    with concerning(analysis.topic):
        notes = replicate_notes(drawn, undefined, replicates)
        notes += interval_notes({"percentile": percentiles}, replicates, option)
    return BootstrapResult(
        table=table,
        notes=distinct(measured.notes, notes),
        analysis=analysis,
        confidence_level=analysis.settings.level,
        method=methods[0].name,
        alternative=analysis.settings.alternative,
        resampler=resampler,
        _drawn=drawn,
        _model=replace(model, endpoint=analysis.model.endpoint),
        _option=option,
    )


@described()
def bootstrap(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    replicates: int = 2000,
    seed: int = 0,
    *,
    method: Methods | None = None,
    methods: Methods | None = None,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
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
    method = one_method(method, methods)
    settings = Settings.checked(
        options,
        a_d=a_d,
        variance="influence",
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
    )
    replicates = check_integer("`replicates=`", replicates, 2)
    seed = check_option("seed", seed)
    analysis = prepare(data, tau, settings, method, seed=seed, remark=", only into the result's `bands()`")
    if not callable(method):
        analysis.require_anything_to_test()
    return bootstrap_of(analysis, replicates, seed, settings.model)
