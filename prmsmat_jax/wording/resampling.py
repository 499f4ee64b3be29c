"""The summaries of a bootstrap and a permutation test, and the verdict on a variance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..analyses.bootstrap import BootstrapResult
from ..analyses.permutation import PermutationResult
from ..base.display import Sections, sections_of, verdicts_of
from ..base.errors import plural
from ..inference.normal import critical_value, p_value
from ..inference.resampling.summaries import needed_for_percentiles
from ..methods.catalogue import title
from .estimates import contrast_of, level_of, on_the_scale, sides_of
from .models import death_model_in_words

# A variance "holds" while the bootstrap's is within this factor of it; a 5% test then has a size of 2.8 to 8%.
AGREEMENT = 1.25
# With fewer replicates, the Monte Carlo error of their variance is itself too uncertain to judge by.
LEAST_REPLICATES = needed_for_percentiles(0.95)


def _on_the_dominant_replicate(table: pd.DataFrame, name: str, ratio: np.ndarray) -> str:
    position = np.argmax(table["dominant_share"])
    row = table.iloc[position]
    if not row["dominant_share"]:
        return ""
    return (
        f" One replicate makes up {100 * row['dominant_share']:.0f}% of the variance at tau = {row['tau']:g}, so that"
        f" is judged by a robust scale, the interquartile range: a ratio of {ratio[position]:.2f}, where the plain"
        f" variance gives {row[f'ratio_{name}']:.2f}."
    )


def variance_verdict(table: pd.DataFrame, name: str, replicates: int) -> str:
    """On the variance of that name, from a bootstrap's table and the fewest finite replicates in any of its rows."""
    robust = table["dominant_share"].to_numpy() > 0
    ratio = np.where(robust, table["var_robust"] / table[f"var_{name}"], table[f"ratio_{name}"])
    error = np.where(robust, table["var_robust_mc_se"] / table[f"var_{name}"], table[f"ratio_{name}_mc_se"])
    if not (np.isfinite(ratio) & (ratio > 0)).all():
        return f"The {name} variance cannot be judged: it or the bootstrap's is 0 or undefined."
    if replicates < LEAST_REPLICATES:
        return (
            f"With only {plural(replicates, 'replicate')} the bootstrap cannot tell whether the {name} variance is "
            f"right for these data. That takes at least {LEAST_REPLICATES}, and usually a thousand or more."
        )

    low, high = ratio - 2 * error, ratio + 2 * error
    fails = (low > AGREEMENT) | (high < 1 / AGREEMENT)
    distance = np.abs(np.log(ratio))
    worst = np.argmax(np.where(fails, distance, 0) if fails.any() else distance)
    where = f"tau = {table['tau'].iloc[worst]:g}"
    if not pd.isna(a_d := table["a_d"].iloc[worst]):
        where += f", a_d = {a_d}"
    finding = f"the bootstrap variance is {ratio[worst]:.2f} times it (Monte Carlo error {error[worst]:.2f}; {where})"
    aside = _on_the_dominant_replicate(table, name, ratio)
    if fails.any():
        size = float(p_value(critical_value(0.95) / np.sqrt(ratio[worst]), "two-sided"))
        consequence = f"so a 5% test built on it would reject about {100 * size:.2g}% of true nulls"
        return f"The {name} variance does not hold for these data: {finding}, {consequence}.{aside}"
    if ((low > 1 / AGREEMENT) & (high < AGREEMENT)).all():
        return f"The {name} variance holds for these data: at worst {finding}.{aside}"
    unclear = f"Whether the {name} variance holds for these data is unclear"
    return f"{unclear}: {finding}; more replicates may settle it.{aside}"


@verdicts_of.register
def _verdict(result: BootstrapResult) -> list[str]:
    return [variance_verdict(result.table, result.judged[0], result.finite_replicates)]


@sections_of.register
def _bootstrap(result: BootstrapResult) -> Sections:
    table, keys = result.table, ["tau", "a_d"] if result.analysis.methods[0].takes("a_d") else ["tau"]
    variances = table[keys + [f"var_{name}" for name in (*result.judged, "bootstrap")]].copy()
    for name in result.judged:
        pairs = zip(table[f"ratio_{name}"], table[f"ratio_{name}_mc_se"], strict=True)
        variances[f"bootstrap/{name}"] = [f"{ratio:.3f} +- {error:.3f}" for ratio, error in pairs]
    if table["dominant_share"].any():
        variances["var_robust"] = table["var_robust"]
    margin = result.analysis.settings.margin
    against = "" if margin is None else f", against the margin of {margin:g}"
    unit = "subjects within arm" if result.analysis.cohort.cluster is None else "whole clusters"
    drawn_by = f"seed {result.resampler.seed}" if result.resampler.trial_key is None else "as in the calibration"
    return [
        (
            f"Bootstrap of the {title(result.method)} score, {contrast_of(result)}: "
            f"{plural(result.resampler.replicates, 'replicate')} of {unit}, {drawn_by}"
        ),
        variances,
        result.verdict,
        table[[*keys, "beta", "se", "se_bootstrap", "beta_low", "beta_high", "p_value", "undefined"]],
        (
            f"+- is the Monte Carlo error. beta_low to beta_high is the {level_of(result)} percentile interval, and"
            f" p_value ({sides_of(result)}) is the bootstrap's{against}."
        ),
        *on_the_scale(result),
    ]


def reassignments_of(result: PermutationResult) -> str:
    """As in "9,999 random reassignments of subjects"."""
    taken = f"all {result.count:,} arrangements" if result.exact else plural(result.count, "random reassignment")
    return f"{taken} of {result.reassigned}"


@sections_of.register
def _permutation(result: PermutationResult) -> Sections:
    hidden = ["estimate"] if result.analysis.methods[0].takes("a_d") else ["estimate", "a_d"]
    if result.exact:
        hidden += ["mc_se", "p_adjusted_mc_se"]
    error = "It is exact." if result.exact else "mc_se is its Monte Carlo error."
    text = (
        f"z is beta / se, and p_value ({sides_of(result)}) sets it against its replicates. {error} p_normal takes "
        "z as normal, and p_jackknife is the jackknife's t test."
    )
    if "p_adjusted" in result.table:
        text += " p_adjusted is by the most extreme z over the horizons."
    if result.analysis.methods[0].reweighted:
        text += f" {death_model_in_words(result.analysis)}"
    seed = "" if result.exact else f", seed {result.seed}"
    return [
        f"Permutation test of {title(result.method)}, {contrast_of(result)}: {reassignments_of(result)}{seed}",
        result.table.drop(columns=hidden, errors="ignore"),
        text,
        *on_the_scale(result),
    ]
