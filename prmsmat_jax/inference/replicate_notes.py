"""What a reader should know about a bootstrap's replicates."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import plural, warn
from ..core.sampling import Replicates
from .draws import by_column, dominant_share


def replicate_notes(draws: Replicates[np.ndarray], undefined: int, total: int) -> list[str]:
    notes = []
    if undefined:
        notes.append(
            f"In {undefined:,} of {plural(total, 'replicate')} beta is infinite (an arm without events) or undefined "
            "(no events, or a fit that failed). Variances leave out what is not finite; an infinite beta keeps its "
            "place in the percentile interval."
        )
    scores = [rows for statistic, rows in draws.values.items() if statistic == statistic.method.score]
    if share := max(by_column(dominant_share, rows).max() for rows in scores):
        notes.append(
            f"One replicate makes up {100 * share:.0f}% of a bootstrap variance: in a rare resample a weight is"
            " extreme, or few are left at risk. Intervals and p-values are little affected. For a steadier"
            " variance, try an earlier horizon or `weight_bounds=`."
        )
    return [warn(note) for note in notes] + separation_notes(draws, total)


def separation_notes(draws: Replicates[np.ndarray], total: int, kind: str = "replicate") -> list[str]:
    if draws.separated is None or not (separated := int(draws.separated.sum())):
        return []
    note = (
        f"In {separated:,} of {plural(total, kind)} a Cox or propensity coefficient is infinite (separation). They are "
        "kept, at the limit of the fit."
    )
    return [warn(note)]


def too_few_notes(
    what: str, *, needed: ArrayLike, usable: ArrayLike, drawn: int, option: str = "replicates"
) -> list[str]:
    """Warn if an interval ends at the most extreme replicate. Of those drawn, each row can use some and needs some."""
    needed, usable = np.broadcast_arrays(needed, usable)
    short = (usable > 0) & (usable < needed)
    if not short.any():
        return []
    least = math.ceil((needed[short] * drawn / usable[short]).max())
    note = (
        f"With {plural(drawn, 'replicate')}, {what} ends at the most extreme of them, so it is unreliable and may be "
        f"too short. Set `{option}=` to at least {least}, and better to several times that."
    )
    return [warn(note)]
