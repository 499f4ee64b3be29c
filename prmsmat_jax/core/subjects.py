"""A cohort subject by subject, for the statistics that sums by interval cannot give."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..base.errors import DataError, listing
from .arrays.gathers import take
from .layouts.histories import Histories


class Subjects(NamedTuple):
    """Each subject's outcome up to the horizon: `Curves.subjects`. Each field has a value for every subject.

    Multiply by `weight` in every sum over subjects. It is how a statistic gets its variance and its bootstrap, and it
    is 0 in the rows that pad the arrays. The order and the number of rows are the library's own.

    Attributes
    ----------
    weight : how often the subject is in the sample, times any given or inverse-probability weight.
    arm : 1 for treated, 0 for control.
    events : how many, of the endpoint that is tested.
    follow_up : the time of death or censoring, or tau if that is earlier.
    died : true for a death by tau.
    first_event : the time of the first of those events, and infinity if there is none by tau.
    """

    weight: Array
    arm: Array
    events: Array
    follow_up: Array
    died: Array
    first_event: Array

    # The covariates are no fields, so that the six above can be unpacked and a trace sees whether they are used.

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """Those of the columns of `covariates`. A category has one for each level but the first, such as "stage=B"."""
        return ()

    @property
    def covariates(self) -> Array:
        """(subjects, columns): all the covariates at time 0, as they were given, whichever the death model sees."""
        raise DataError(
            "it uses covariates, and these data have none. Name them in `covariates=` when you read a cohort, or "
            "return them from your generator."
        )

    def covariate(self, name: str) -> Array:
        """The column of `covariates` that has this name."""
        columns = self.covariates
        if name not in self.covariate_names:
            raise DataError(f"there is no covariate {name!r}. The columns are {listing(self.covariate_names, 30)}.")
        return columns[:, self.covariate_names.index(name)]


def subjects_at(histories: Histories, weights: Array, times: Array, tau: Array, reach: Array) -> Subjects:
    """At one horizon, by which `reach` intervals end. The weights are (subjects, batch), and the rest one column."""
    first = histories.first_event
    first_time = take(times, jnp.minimum(first, len(times) - 1))
    follow_up = jnp.minimum(take(times, histories.exit), tau)
    # A row without weight is followed to tau, so that dividing by its follow-up gives no NaN.
    follow_up = jnp.where((weights != 0).any(1), follow_up, tau)
    return Subjects(
        weight=weights,
        arm=histories.arm[:, None],
        events=histories.events_before(reach).astype(weights.dtype)[:, None],
        follow_up=follow_up[:, None],
        died=(histories.died & (histories.exit < reach))[:, None],
        first_event=jnp.where(first < reach, first_time, jnp.inf)[:, None],
    )
