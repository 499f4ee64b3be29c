"""Whether an analytic variance holds, by the bootstrap's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.errors import plural
from ..inference.draws import needed_for_percentiles
from ..inference.normal import critical_value, p_value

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
