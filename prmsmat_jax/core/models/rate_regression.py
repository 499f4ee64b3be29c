"""The proportional rates model with strata and further terms, and Breslow's ties. Each column has its own fit.

Subjects are put in order of stratum and then of exit, the latest first. A risk set is then the rows of its stratum
down to some row, and its sums are running sums. So the cost does not grow with the strata or the intervals.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..arrays.division import reciprocal
from ..arrays.gathers import masked, sum_by, take
from ..arrays.linalg import contract, sums_of_products
from ..arrays.logarithms import bounded_exp
from ..arrays.scans import segmented_sum
from ..layouts.histories import Counted
from ..layouts.terms import Gaps, Terms
from .optimum import Start, at_their_limits, refine, shortening


class _RiskSets(NamedTuple):
    """The rows in their order. Going back in time, a subject joins at the exit, and leaves again for each gap."""

    subject: Array
    sign: Array  # 1 to join, and -1 to leave
    continues: Array  # the row before is of the same stratum
    last_row: Array  # of the risk set of each entry that is counted


class _Sums(NamedTuple):
    """All that depends on the subjects' weights, for each event counted."""

    weight: Array  # of each row, with its sign
    events: Array  # those whose risk set ends at each row
    x_of_events: Array


def _risk_sets(stratum: Array, exit: Array, gaps: Gaps | None, counted: Counted, intervals: int) -> _RiskSets:
    subject, interval, sign = jnp.arange(len(exit), dtype=jnp.int32), exit, jnp.ones_like(exit)
    if gaps is not None:
        subject = jnp.concatenate([subject, gaps.subject, gaps.subject])
        interval = jnp.concatenate([interval, gaps.last, gaps.before])
        sign = jnp.concatenate([sign, -jnp.ones_like(gaps.last), jnp.ones_like(gaps.before)])

    def rank(subject: Array, interval: Array) -> Array:
        """A number that rises with the stratum, and within one falls with time."""
        return take(stratum, subject).astype(jnp.int64) * (intervals + 1) + (intervals - 1 - interval)

    # Each number also holds its row's position, since sorting plain numbers is several times quicker.
    rows = len(subject)
    ranks, order = jnp.divmod(lax.sort(rank(subject, interval) * rows + jnp.arange(rows), is_stable=False), rows)
    subject = take(subject, order)
    after_last = jnp.searchsorted(ranks, rank(counted.subject, counted.interval), "right")
    return _RiskSets(
        subject=subject,
        sign=take(sign, order),
        continues=jnp.diff(take(stratum, subject), prepend=-1) == 0,
        last_row=after_last.astype(jnp.int32) - 1,
    )


def fit_rate_regression(
    terms: Terms, weights: Array, *, arm: Array, exit: Array, gaps: Gaps | None, counted: Counted, intervals: int
) -> Array:
    """(1 + p, batch): the arm's coefficient and the terms', as `at_their_limits` gives them. NaN if it did not settle.

    `exit` is each subject's last interval at risk, and `counted` has nothing after the horizon.
    """
    x = jnp.concatenate([arm.astype(weights.dtype)[:, None] - 0.5, terms.x], axis=1)
    sets = _risk_sets(terms.stratum, exit, gaps, counted, intervals)
    x_of_rows, p, batch = take(x, sets.subject), x.shape[1], weights.shape[1]

    number = counted.number.astype(weights.dtype)
    of_subjects = masked(weights, sum_by(number, counted.subject, len(weights)))
    per_event = reciprocal(lax.stop_gradient(of_subjects.sum(0)))
    of_entries = masked(take(weights, counted.subject), number)
    sums = _Sums(
        weight=masked(take(weights, sets.subject), sets.sign) * per_event,
        events=sum_by(of_entries, jnp.where(number > 0, sets.last_row, -1), len(sets.subject)) * per_event,
        x_of_events=contract("ip,ib->pb", x, of_subjects) * per_event,
    )

    def derivatives(coefficients: Array, sums: _Sums) -> tuple[Array, Array]:
        """Of minus the log partial likelihood."""
        score = sums.weight * bounded_exp(contract("ip,pb->ib", x_of_rows, coefficients))
        per_score = reciprocal(segmented_sum(score, sets.continues))
        # A row's expected events are its score times the baseline rate, summed over the risk sets that hold it.
        expected = score * segmented_sum(sums.events * per_score, sets.continues, reverse=True)
        gradient = contract("ip,ib->pb", x_of_rows, expected) - sums.x_of_events

        scored_x = (x_of_rows[..., None] * score[:, None]).reshape(len(score), -1)
        # Each risk set's mean of x, times the root of its events, so that the square below is weighted by them.
        means = (
            segmented_sum(scored_x, sets.continues).reshape(-1, p, batch) * (jnp.sqrt(sums.events) * per_score)[:, None]
        )
        return gradient, sums_of_products(x_of_rows, expected) - contract("ipb,iqb->pqb", means, means)

    counts, has_events = lax.stop_gradient(weights), lax.stop_gradient(of_subjects) > 0

    def shortened(coefficients: Array, step: Array) -> Array:
        level, change = contract("ip,pb->ib", x, coefficients), contract("ip,pb->ib", x, -step)
        return step * shortening(level, change, counts=counts, has_events=has_events)

    zero = Start(coefficients=jnp.zeros((p, batch), weights.dtype), identified=jnp.ones((p, 1), bool))
    found = refine(derivatives, zero, sums, exact=True, shortened=shortened)
    assert found.gone is not None
    return jnp.where(found.converged, at_their_limits(found.coefficients, found.identified, found.gone, x), jnp.nan)
