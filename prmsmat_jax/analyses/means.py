"""The four counterfactual means and the separable effects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import distinct, not_applied, warn
from ..base.types import PlainVariance, Tau
from ..data.cohort import Cohort
from ..inference.analysis import Analysis, Data, as_cohort
from ..inference.cautions import cautions, cut_period_notes, small_sample_notes
from ..inference.diagnostics import check_model
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation
from ..inference.normal import half_width, positive_interval
from ..inference.preparation import unused_by, unused_in, unused_without_replicates
from ..inference.resampling.jackknife import jackknife_variance, leave_one_out
from ..inference.result import Estimate
from ..inference.settings import Settings
from ..methods import prmsmat
from ..methods.prmsmat import MEAN

WORLDS = ((0, 0), (0, 1), (1, 0), (1, 1))  # (a_y, a_d)
MEANS = tuple(prmsmat.mean(a_y, a_d) for a_y, a_d in WORLDS)
# Each effect, the component that it holds fixed, and the positions in WORLDS of the two means that it compares.
EFFECTS = (
    ({"effect": "direct", "a_y": None, "a_d": 0}, 2, 0),
    ({"effect": "direct", "a_y": None, "a_d": 1}, 3, 1),
    ({"effect": "indirect", "a_y": 0, "a_d": None}, 1, 0),
    ({"effect": "indirect", "a_y": 1, "a_d": None}, 3, 2),
    ({"effect": "total", "a_y": None, "a_d": None}, 3, 0),
)
MEANS_TAKE_NO_LEAVING = "the means and effects take leaving as independent, since a patient who leaves is not dead"
_IDLE = {"censoring": MEANS_TAKE_NO_LEAVING}


def curve_times(cohort: Cohort, start: float | None = None, end: float | None = None) -> np.ndarray:
    """Evenly spaced times for a curve. Each costs reverse passes, so a very large cohort gets fewer."""
    end = cohort.default_horizon if end is None else min(end, cohort.largest_horizon)
    count = 40 if len(cohort) <= 50_000 else 10
    return np.unique(np.linspace(end / count if start is None else min(start, end), end, count))


def settled_times(analysis: Analysis) -> np.ndarray:
    """Times up to the largest horizon, from each arm's tenth event: before it, a resample may well have none."""
    cohort = analysis.modelled
    arm = cohort.arm[cohort.event_subject]
    first = [np.sort(cohort.event_interval[analysis.counted & (arm == a)])[:10] for a in (0, 1)]
    return curve_times(cohort, cohort.times[np.concatenate(first).max()], analysis.tau.max())


@dataclass(frozen=True, eq=False, repr=False)
class MeansResult(Estimate):
    """A row for each time, a_y and a_d."""

    def influence(self) -> pd.DataFrame:
        """Each subject's influence value, with a column for each row of the table."""
        return self._influence(
            [(name, i) for i in range(len(self.analysis.tau)) for name in MEANS], ["time", "a_y", "a_d"]
        )


@dataclass(frozen=True, eq=False, repr=False)
class EffectsResult(Estimate):
    """A row for each time, effect and scale. `a_y` or `a_d` is what is held fixed; a ratio's `se` is of its log."""


class _Fitted(NamedTuple):
    analysis: Analysis
    means: np.ndarray  # (times, 4)
    covariance: np.ndarray | None  # (times, 4, 4), by the influence values
    left_out: tuple[np.ndarray, np.ndarray] | None  # or else the jackknife's (units, times, 4), and the units' strata
    notes: tuple[str, ...]

    def spread(self, slopes: Mapping[int, np.ndarray | float]) -> tuple[np.ndarray, np.ndarray]:
        """The se of a quantity with these derivatives in some of the means, and how many of it an interval takes."""
        gradient, df = np.zeros_like(self.means), None
        for position, slope in slopes.items():
            gradient[:, position] = slope
        if self.left_out is not None:
            means, strata = self.left_out
            variance, df = jackknife_variance((means * gradient).sum(-1), strata)
            df = np.where(variance > 0, df, np.inf)
        else:
            assert self.covariance is not None
            variance = np.einsum("ta,tab,tb->t", gradient, self.covariance, gradient)
        return np.sqrt(np.maximum(variance, 0)), half_width(np.ones(len(gradient)), self.analysis.settings.level, df)


def _prepare(data: Data, times: Tau | None, settings: Settings) -> Analysis:
    cohort = as_cohort(data)
    analysis = Analysis.of(cohort, curve_times(cohort) if times is None else times, settings, "times")
    analysis = replace(analysis, methods=MEAN)
    return analysis.noting(
        *unused_by(MEAN, settings),
        *unused_in(cohort, settings.model),
        *cautions(analysis),
        *cut_period_notes(analysis),
        *small_sample_notes(analysis),
        *(() if analysis.variance == "jackknife" else unused_without_replicates(settings.execution)),
    ).owning_checkpoint()


def _fit(analysis: Analysis) -> _Fitted:
    fit = Linearisation(replace(analysis, methods=MEAN))
    left_out = None
    if fit.analysis.variance == "jackknife":
        draws, strata = leave_one_out(fit.analysis, fit.starts, MEANS)
        left_out = np.stack([draws[mean] for mean in MEANS], axis=-1), strata
    return _Fitted(
        analysis=fit.analysis,
        means=np.stack([fit.values[mean] for mean in MEANS], axis=1),
        covariance=None if left_out else fit.covariance_by_horizon(MEANS),
        left_out=left_out,
        notes=distinct(analysis.notes, check_model(fit, horizons=[int(analysis.tau.argmax())]).notes),
    )


def _means(fitted: _Fitted) -> MeansResult:
    analysis, level, blocks = fitted.analysis, fitted.analysis.settings.level, []
    for i, (a_y, a_d) in enumerate(WORLDS):
        mean, (se, multiple) = fitted.means[:, i], fitted.spread({i: 1})
        interval = positive_interval(mean, se, multiple)
        blocks.append({"time": analysis.tau, "a_y": a_y, "a_d": a_d, "mean": mean, "se": se, **interval})
    return MeansResult(table=interleave(blocks), notes=fitted.notes, analysis=analysis, confidence_level=level)


def _effects(fitted: _Fitted) -> EffectsResult:
    analysis, means, notes = fitted.analysis, fitted.means, fitted.notes
    level, blocks = analysis.settings.level, []
    for keys, top, bottom in EFFECTS:
        a, b = means[:, top], means[:, bottom]
        se, multiple = fitted.spread({top: 1, bottom: -1})
        limits = {"ci_low": a - b - multiple * se, "ci_high": a - b + multiple * se}
        blocks.append({"time": analysis.tau, **keys, "scale": "difference", "estimate": a - b, "se": se, **limits})
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = a / b
            se, multiple = fitted.spread({top: 1 / a, bottom: -1 / b})  # of its log
        limits = {"ci_low": ratio * np.exp(-multiple * se), "ci_high": ratio * np.exp(multiple * se)}
        blocks.append({"time": analysis.tau, **keys, "scale": "ratio", "estimate": ratio, "se": se, **limits})
    if (empty := (means == 0).any(1)).any():
        last = analysis.tau[empty].max()
        notes += (warn(f"An arm has no events by time {last:g}, so ratios up to then have no interval."),)
    return EffectsResult(table=interleave(blocks), notes=notes, analysis=analysis, confidence_level=level)


@described(idle=_IDLE)
def separable_means(
    data: Data,
    times: Tau | None = None,
    *,
    variance: PlainVariance | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> MeansResult:
    """The mean number of events by each time, under arm a_y's event process and arm a_d's mortality.

    Parameters
    ----------
    times : by default, an even grid up to the default horizon.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> len(pm.separable_means(pm.demo_cohort(), times=[6, 12]).to_frame())
    8
    """
    settings = Settings.checked(options, idle=_IDLE, variance=variance, confidence_level=confidence_level)
    return _means(_fit(_prepare(data, times, settings)))


@described(idle=_IDLE)
def separable_effects(
    data: Data,
    times: Tau | None = None,
    *,
    variance: PlainVariance | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> EffectsResult:
    """The direct, indirect and total effects at each time, as differences and as ratios of means.

    Parameters
    ----------
    times : by default, an even grid up to the default horizon.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.separable_effects(pm.demo_cohort(), times=12).to_frame()["effect"].unique().tolist()
    ['direct', 'indirect', 'total']
    """
    settings = Settings.checked(options, idle=_IDLE, variance=variance, confidence_level=confidence_level)
    return _effects(_fit(_prepare(data, times, settings)))


def means_and_effects(analysis: Analysis) -> tuple[MeansResult, EffectsResult]:
    """Both results from one set of reverse passes."""
    notes = not_applied(["censoring"], MEANS_TAKE_NO_LEAVING) if analysis.model.with_leaving else ()
    fitted = _fit(analysis.with_model(analysis.model.without_leaving()).noting(*notes))
    return _means(fitted), _effects(fitted)
