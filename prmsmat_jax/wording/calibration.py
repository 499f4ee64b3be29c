"""The summary of a calibration, and its verdicts."""

from __future__ import annotations

from itertools import starmap

import numpy as np
import pandas as pd

from ..base.display import Sections, sections_of, verdicts_of
from ..base.errors import joined_by_and, plural
from ..methods.catalogue import record_named, title
from ..simulation.studies.calibration import KEYS, Calibration
from ..simulation.studies.large_trials import EstimatedTruth
from .resampling import AGREEMENT
from .studies import sources_in_words, trials_in_words

_BAND = 0.5, 1.5  # a rate of errors holds between these multiples of its nominal one
_ERRATIC = AGREEMENT  # the mean variance over the median, past which a few trials would make a sound variance fail


def _judged(errors: np.ndarray, trials: np.ndarray, nominal: float) -> tuple[str, int]:
    """The verdict on some rates of errors, by their exact 95% intervals, and the position of the deciding one."""
    from scipy.special import betaincinv

    low = np.where(errors > 0, betaincinv(np.maximum(errors, 1), trials - errors + 1, 0.025), 0)
    high = np.where(errors < trials, betaincinv(errors + 1, np.maximum(trials - errors, 1), 0.975), 1)
    least, most = np.multiply(_BAND, nominal)
    distance = np.abs(errors / trials - nominal)
    cases = {
        "does not hold": low > most,
        "does not hold, being conservative": high < least,
        "is unclear": (low < least) | (high > most),
    }
    for verdict, applies in cases.items():
        if applies.any():
            return verdict, int(np.argmax(np.where(applies, distance, -1)))
    return "holds", int(np.argmax(distance))


def _several(result: Calibration, column: str) -> bool:
    return result.table[column].nunique() > 1


def _verdict(result: Calibration, rows: pd.DataFrame, nominal: float, of_coverage: bool = False) -> list[str]:
    """On rows that have a `name`, a rate of `errors` and the number of `trials` that it is among."""

    def percent(errors: float) -> float:
        return 100 * (1 - errors if of_coverage else errors)

    def judged(name: str, own: pd.DataFrame) -> str:
        counts = np.rint(own["errors"] * own["trials"]).to_numpy()
        verdict, deciding = _judged(counts, own["trials"].to_numpy(), nominal)
        where = f" at {own['design'].iloc[deciding]}" if _several(result, "design") else ""
        return f"{name} {verdict} ({percent(own['errors'].iloc[deciding]):.1f}%{where})"

    rows = rows.dropna(subset=["errors", "trials"])
    if rows.empty:
        return []
    by_method = rows.groupby("method", sort=False) if _several(result, "method") else [("", rows)]
    found = {method: "; ".join(starmap(judged, own.groupby("name", sort=False))) for method, own in by_method}
    low, high = sorted(percent(multiple * nominal) for multiple in _BAND)
    lead = "An interval holds if it covers in" if of_coverage else "A test holds if it rejects in"
    text = f"{lead} {low:g} to {high:g}% of trials, beyond Monte Carlo error"
    if _several(result, "design"):
        text += ", in every design" if of_coverage else ", in every design with a true null"
    text += "".join(f". {title(method)}: {own}" if method else f": {own}" for method, own in found.items()) + "."
    trials = result.trials["trial"].nunique()
    return [f"{text} More than {trials:,} trials may settle what is unclear." if "is unclear" in text else text]


@verdicts_of.register
def _verdicts(result: Calibration) -> list[str]:
    tests = result.with_nulls()
    tests = tests[tests["is_null"].fillna(False)]
    tests = tests[KEYS].assign(
        name=tests["variance"], errors=tests["rejection_rate"], trials=result.trials["trial"].nunique()
    )
    # Coverage is among the trials with a finite beta.
    finite = result.trials[KEYS].assign(trials=np.isfinite(result.trials["beta"]))
    rows = result.intervals[KEYS].assign(name=result.intervals["interval"], errors=1 - result.intervals["coverage"])
    rows = rows.merge(finite.groupby(KEYS, dropna=False, as_index=False)["trials"].sum(), "left", KEYS)
    of_intervals = _verdict(result, rows, round(1 - result.confidence_level, 12), of_coverage=True)
    return _verdict(result, tests, result.alpha) + of_intervals


def _shown_keys(result: Calibration) -> list[str]:
    """A grid is shown by what varies, if that tells its designs apart."""
    if not (_several(result, "design") or _several(result, "method")):
        return ["tau", "a_d"]
    designs, of_design = result.table["design"].nunique(), []
    if result.varying and len(result.table[list(result.varying)].drop_duplicates()) == designs:
        of_design = list(result.varying)
    elif designs > 1:
        of_design = ["design"]
    return [*of_design, *(name for name in ("method", "tau", "a_d") if _several(result, name))]


def _erratic(result: Calibration) -> list[str]:
    variances = result.trials.groupby(KEYS, dropna=False)["var_bootstrap"]
    if not (variances.mean() > _ERRATIC * variances.median()).any():
        return []
    return [
        "The bootstrap's mean variance is well above its median: in a few trials a rare resample has an extreme "
        "weight, so judge it by robust_ratio. Its test and intervals are little affected, and `weight_bounds=` "
        "steadies it. `replay` shows any one trial's resamples."
    ]


def _heading(result: Calibration) -> str:
    drawn = result.drawn
    text = f"Calibration of {joined_by_and(map(title, result.table['method'].unique()))}: "
    text += trials_in_words(drawn.trials, drawn.sources[0])
    if len(drawn.sources) > 1:
        text += " of each design"
    text += f", each with {plural(drawn.resamples, 'resample')}"
    if drawn.permutations:
        text += f" and {plural(drawn.permutations, 'permutation')}"
    return f"{text}, seed {drawn.seed}"


def _on_the_truth(truth: EstimatedTruth) -> str:
    return (
        f"Where no formula gives it, the true beta of {record_named(truth.method).in_prose} is its mean over "
        f"{truth.among.trials} further trials of {truth.among.n:,} subjects, with a Monte Carlo error of up to "
        f"{truth.error:.2g}."
    )


@sections_of.register
def _calibration(result: Calibration) -> Sections:
    keys, table = _shown_keys(result), result.table
    variances = [] if _several(result, "design") else ["mean_variance", "true_variance"]
    ratios = ["ratio", "ratio_mc_se", "robust_ratio", "rejection_rate", "mc_se", "undefined"]
    of_intervals = ["true_beta", "coverage", "coverage_mc_se", "miss_low", "miss_high", "mean_width"]
    tests = f"Tests are at level {result.alpha:g}; where true_beta is 0"
    if "margin" in table:
        margin = table["margin"].iloc[0]
        tests = f"Tests are against the margin of {margin:g}, at level {result.alpha:g}; "
        tests += f"where true_beta is {np.log(margin):.4g}"
    no_variance = " The permutation test has no variance." if "p_permutation" in result.trials else ""
    return [
        *sources_in_words(result.drawn.sources, result.drawn.horizons),
        *map(_on_the_truth, result.drawn.estimated_truths),
        _heading(result),
        table[[*keys, "variance", *variances, *ratios]],
        (
            "ratio is the mean estimated variance over the variance of the score across trials. For robust_ratio "
            f"the bootstrap's is from its interquartile range. {tests} the rejection rate is their size."
            f"{no_variance} The intervals for beta, with how often the true value is below them (miss_low) "
            "and above them (miss_high):"
        ),
        result.intervals[[*keys, "interval", *of_intervals]],
        *result.verdicts,
        *_erratic(result),
    ]
