"""What a reader should know about a bootstrap's replicates."""

from __future__ import annotations

import numpy as np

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
    if draws.separated is not None and (separated := int(draws.separated.sum())):
        notes.append(
            f"In {separated:,} of {plural(total, 'replicate')} a Cox or propensity coefficient is infinite"
            " (separation). They are kept, at the limit of the fit."
        )
    return [warn(note) for note in notes]
