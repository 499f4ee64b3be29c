"""Simultaneous bands for the mean and effect curves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.display import interleave
from ..base.errors import not_applied, plural, warn
from ..base.options import Model
from ..base.types import Numbers
from ..inference.cautions import why_no_test
from ..inference.diagnostics import check_model
from ..inference.linearisation import Linearisation
from ..inference.resampling.draws import Draws
from ..inference.resampling.intervals import too_few_notes
from ..inference.resampling.resampler import Resampler
from ..inference.resampling.summaries import by_column, variance_with_error
from ..inference.result import Estimate
from ..methods.prmsmat import MEAN
from .means import EFFECTS, MEANS, MEANS_TAKE_NO_LEAVING, WORLDS, settled_times


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Estimate):
    """A row for each time and curve. `effect` is "mean" for the four means; `se` is the bootstrap's.

    Means and ratios are banded on the log scale, and their `se` is that of the log.
    """


def _band(estimate: np.ndarray, draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Standard errors, the half-widths from the largest standardised deviation, and the draws left out."""
    defined = np.isfinite(estimate)
    sound = np.isfinite(draws[:, defined]).all(1)
    se = np.where(defined, by_column(variance_with_error, draws[sound])[0] ** 0.5, np.nan)
    varies = se > 1e-12 * np.maximum(np.abs(estimate), 1e-3)
    standardised = np.abs(draws[sound][:, varies] - estimate[varies]) / se[varies]
    largest = standardised.max(1, initial=0)
    critical = np.quantile(largest, level) if len(largest) else np.nan
    return se, se * critical, int((~sound).sum())


def simultaneous_bands(resampler: Resampler, model: Model, times: Numbers | None, option: str) -> Bands:
    """From a bootstrap's resamples, under the model that the user chose, whether or not its test had a use for one.

    `option` is the argument that gave the number of replicates.
    """
    analysis = replace(resampler.analysis.with_model(model.without_leaving()), methods=MEAN)
    analysis = analysis.at(settled_times(analysis) if times is None else times, "times")
    times, level = analysis.tau, analysis.settings.level
    fit = Linearisation(analysis)
    values = fit.values
    draws = replace(resampler, analysis=analysis, starts=fit.starts).draw(MEANS, label="bands").values
    notes = list[str]()
    if model.with_leaving:
        notes += not_applied(["censoring"], MEANS_TAKE_NO_LEAVING)
    if model.with_leaving or not any(method.reweighted for method in resampler.methods):  # a model not yet checked
        notes += check_model(fit, horizons=[int(times.argmax())]).notes

    def curves(source: Draws) -> Iterator[tuple[dict[str, object], np.ndarray]]:
        means = [source[name] for name in MEANS]
        for (a_y, a_d), mean in zip(WORLDS, means, strict=True):
            yield {"effect": "mean", "a_y": a_y, "a_d": a_d, "scale": "mean"}, np.log(mean)
        for keys, top, bottom in EFFECTS:
            yield {**keys, "scale": "difference"}, means[top] - means[bottom]
            yield {**keys, "scale": "ratio"}, np.log(means[top] / means[bottom])

    blocks = []
    with np.errstate(invalid="ignore", divide="ignore"):
        for (keys, estimate), (_, replicates) in zip(curves(values), curves(draws), strict=True):
            se, margin, undefined = _band(estimate, replicates, level)
            back = np.positive if keys["scale"] == "difference" else np.exp
            limits = {"band_low": back(estimate - margin), "band_high": back(estimate + margin)}
            blocks.append(
                {"time": times, **keys, "estimate": back(estimate), "se": se, **limits, "undefined": undefined}
            )
    table = interleave(blocks)
    if (reason := why_no_test(analysis.cohort)) is not None:
        notes.append(warn(f"There are no bands: {reason}."))
        return Bands(table=table, notes=tuple(notes), analysis=analysis, confidence_level=level)
    if worst := int(table["undefined"].max()):
        notes.append(warn(f"A band leaves out {plural(worst, 'replicate')} with an undefined curve (no events yet)."))
    needed = math.ceil(1 / (1 - level) - 1e-6) + 1  # for the quantile to owe nothing to the largest deviation
    usable = resampler.replicates - table["undefined"]
    notes += too_few_notes("a band", needed=needed, usable=usable, drawn=resampler.replicates, option=option)
    if table["se"].isna().any():
        notes.append(warn("Means and ratios have no band at times by which an arm has no events."))
    return Bands(table=table, notes=tuple(notes), analysis=analysis, confidence_level=level)
