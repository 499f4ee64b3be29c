"""How a permutation test reassigns a cohort's arms: what it refuses, and what it says it did."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import DataError, as_list, joined_by_and, plural, warn
from ..base.types import Names
from ..data.cohort import Cohort
from ..data.randomisation import Randomisation
from ..inference.analysis import Data, as_cohort
from ..runtime.checkpoint import digest
from .matching import Matching

NOT_RANDOMISED = (
    "A permutation test reassigns the arms as a randomised trial did, and a cohort that is weighted by propensity "
    "scores was not randomised."
)
_GIVEN_WEIGHTS = (
    "In the permutation test each subject keeps the given weight in either arm. If the weights depend on the arm, as "
    "propensity weights do, the test does not hold."
)


class Reassignment(NamedTuple):
    randomisation: Randomisation
    in_words: str  # as in "subjects within each of 12 clusters"
    notes: tuple[str, ...]

    @property
    def identity(self) -> dict[str, object]:
        """What a checkpoint must agree on."""
        return {"strata": digest(self.randomisation.of_subject, self.randomisation.sizes)}


def _pairs(data: Data) -> np.ndarray | None:
    """Each subject's, if the cohort was matched."""
    if not isinstance(data, Matching):
        return None
    matched = pd.Index(np.concatenate([data.pairs["treated"], data.pairs["control"]]))
    return matched.get_indexer(data.cohort.ids) % len(data.pairs)


def _in_words(cohort: Cohort, randomisation: Randomisation, strata: list[str], is_matched: bool) -> str:
    within = [f"the strata of {joined_by_and(strata)}"] if strata else []
    if cohort.cluster is not None and not randomisation.whole_clusters:
        within.insert(0, "matched pairs" if is_matched else "clusters")
    units = "whole clusters" if randomisation.whole_clusters else "subjects"
    return f"{units} within {joined_by_and(within)}" if within else units


def reassignment_of(data: Data, strata: Names | None) -> Reassignment:
    cohort, names = as_cohort(data), as_list(strata)
    if cohort.adjustment is not None:
        raise DataError(
            f"{NOT_RANDOMISED} Use the bootstrap. If this trial was randomised, leave out the weighting, and name the "
            "strata of its randomisation in `strata=`."
        )
    if wrong := [name for name in names if not isinstance(name, str)]:
        raise DataError(f"`strata=` takes the names of covariates, not values such as {wrong[0]!r}.")
    randomisation = Randomisation.of(cohort, names, _pairs(data))
    in_words = _in_words(cohort, randomisation, names, isinstance(data, Matching))
    if randomisation.arrangements == 1:
        raise DataError(
            f"Nothing can be reassigned: for {in_words}, no stratum holds both arms. `strata=` takes the few "
            "categories within which the trial was randomised."
        )
    notes = [_GIVEN_WEIGHTS] if cohort.weights is not None and np.ptp(cohort.weights) else []
    if unmoved := randomisation.unmoved:
        notes.append(
            f"The permutation test never reassigns {plural(unmoved, 'subject')}, whose stratum or cluster holds only "
            "one arm."
        )
    return Reassignment(randomisation=randomisation, in_words=in_words, notes=tuple(map(warn, notes)))
