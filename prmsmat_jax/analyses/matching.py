"""1:1 nearest-neighbour matching on the logit of the propensity score."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_number, plural
from ..base.options import Devices
from ..base.types import Names
from ..inference.analysis import Data
from ..inference.keywords import described
from .propensity import Balanced, balance_table, fit_scores, propensity


@dataclass(frozen=True, eq=False, repr=False)
class Matching(Balanced):
    """`pairs` lists the ids that were matched, `left_out` everybody else, and `width` is the caliper in logits."""

    pairs: pd.DataFrame
    left_out: pd.DataFrame
    covariates: tuple[str, ...]
    width: float
    within_clusters: bool


def nearest_pairs(
    logit: np.ndarray, arm: np.ndarray, group: np.ndarray, tie_break: np.ndarray, width: float
) -> np.ndarray:
    """(pairs, 2) positions of treated and control. From the highest logit down, each takes the nearest free control."""
    order = np.lexsort((tie_break, arm, logit, group))
    is_control = arm[order] == 0
    controls, treated = order[is_control], order[~is_control]
    below = np.cumsum(is_control)[~is_control]  # controls are numbered from 1; 0 and the last number are walls
    values = [math.nan, *logit[controls].tolist(), math.nan]
    groups = [-1, *group[controls].tolist(), -1]
    down, up = list(range(len(values))), list(range(len(values)))

    def free(links: list[int], at: int) -> int:
        """The next control in that direction that is not taken, shortening the path on the way."""
        while links[at] != at:
            links[at] = links[links[at]]
            at = links[at]
        return at

    pairs = []
    from_the_highest = zip(treated[::-1].tolist(), below[::-1].tolist(), strict=True)
    logits, own_groups = logit.tolist(), group.tolist()
    for subject, position in from_the_highest:
        neighbours = free(down, position), free(up, position + 1)
        eligible = [control for control in neighbours if groups[control] == own_groups[subject]]
        if not eligible:
            continue
        distance, chosen = min((abs(values[control] - logits[subject]), control) for control in eligible)
        if distance <= width:
            down[chosen], up[chosen] = chosen - 1, chosen + 1  # later searches step over it
            pairs.append((subject, controls[chosen - 1]))
    return np.array(pairs, int).reshape(-1, 2)


@described()
def match(
    data: Data, covariates: Names | None = None, caliper: float | None = 0.2, *, device: Devices = None
) -> Matching:
    """Match each treated subject to one control, without replacement. The pairs become the cohort's clusters.

    Equal scores are ordered by a hash of the id, so neither row order nor outcomes affect who is chosen. If the
    cohort has clusters, pairs are made within them and the clusters stay.

    Parameters
    ----------
    covariates : those of the cohort's covariates to match on, at their values at time 0. The default is all.
    caliper : the largest distance within a pair, in standard deviations of the logit, or None for no limit.
    """
    limit = None if caliper is None else check_number("`caliper=`", caliper, 0)
    scores = fit_scores(data, covariates, device)
    cohort, logit = scores.cohort, scores.logit
    width = math.inf if limit is None else limit * float(logit.std(ddof=1))
    group = np.zeros(len(cohort), int) if cohort.cluster is None else cohort.cluster
    tie_break = pd.util.hash_array(cohort.ids.astype(str).astype(object))
    pairs = nearest_pairs(logit, cohort.arm, group, tie_break, width)
    if len(pairs) < 2:
        where = " within a cluster" if cohort.cluster is not None else ""
        raise DataError(
            f"Matching found {plural(len(pairs), 'pair')}{where}. Widen `caliper=`, or match on fewer covariates."
        )
    pair = np.full(len(cohort), -1)
    pair[pairs] = np.arange(len(pairs))[:, None]
    kept, score = pair >= 0, propensity(scores)
    cluster = pair if cohort.cluster is None else cohort.cluster
    matched = replace(cohort, cluster=cluster, matched_on=scores.names).subset(kept, "no match was found").checked()
    table, notes = balance_table(scores, kept)
    listed = {
        "treated": cohort.ids[pairs[:, 0]],
        "control": cohort.ids[pairs[:, 1]],
        "distance": np.abs(np.diff(logit[pairs])[:, 0]),
    }
    everybody = pd.DataFrame({"id": cohort.ids, "arm": cohort.arm, "propensity": score.to_numpy()})
    return Matching(
        table=table,
        notes=(*scores.notes, *notes),
        cohort=matched,
        before=cohort,
        scores=score,
        coefficients=scores.coefficients,
        _places=scores.places,
        pairs=pd.DataFrame(listed),
        left_out=everybody[~kept].reset_index(drop=True),
        covariates=scores.names,
        width=width,
        within_clusters=cohort.cluster is not None,
    )
