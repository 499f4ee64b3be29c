"""What some tests need of the options and the data, and what they do without it."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.errors import DataError, listing, plural, warn
from ..core.identity import NEGATIVE_BINOMIAL, Method
from ..data.cohort import Cohort
from .settings import Settings

MOST_PAIRED = 200_000  # subjects in a win ratio: ten billion pairs
_MOST_DEATH_WEIGHT = 10_000  # in a count, whose likelihood has a term for each unit


def check_methods(methods: Sequence[Method], settings: Settings, subjects: int) -> None:
    weight = settings.model.death_weight
    if settings.margin is not None and any(method.function is not None for method in methods):
        raise DataError(
            "`margin=` is for the built-in tests, since your own statistic need not be the log of a ratio. Subtract "
            "the margin inside it."
        )
    if NEGATIVE_BINOMIAL in methods and (weight != int(weight) or weight > _MOST_DEATH_WEIGHT):
        raise DataError(
            f"The negative binomial models counts, so `death_weight=` must be a whole number up to "
            f"{_MOST_DEATH_WEIGHT:,}, not {weight:g}. The LWYY test takes any."
        )
    if subjects > MOST_PAIRED and any(method.traits.compares_pairs for method in methods):
        raise DataError(
            f"The win ratio compares every pair, so it takes at most {MOST_PAIRED:,} subjects, not {subjects:,}. Take "
            "a random sample of them, or use the LWYY test with `death_weight=`."
        )


def count_model_notes(methods: Sequence[Method], settings: Settings, cohort: Cohort) -> tuple[str, ...]:
    """On whom the negative binomial leaves out, and on what its own variance ignores."""
    if NEGATIVE_BINOMIAL not in methods:
        return ()
    notes = []
    if len(unexposed := cohort.ids[cohort.follow_up == 0]):
        notes.append(
            f"The negative binomial leaves out {plural(len(unexposed), 'subject')} with a follow-up of 0, and so no "
            f"rate: {listing(unexposed)}."
        )
    is_weighted = cohort.weights is not None or cohort.adjustment is not None
    if settings.variance == "model" and (is_weighted or cohort.cluster is not None):
        notes.append(
            "The model variance takes subjects to be independent, and a weight to be a number of subjects. With "
            "weights, matching or clusters it is wrong: set `variance=` to 'influence'."
        )
    return tuple(map(warn, notes))
