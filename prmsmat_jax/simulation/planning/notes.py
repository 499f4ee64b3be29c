"""The notes on a plan, and the phrases that they share with its errors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ...base.errors import plural, warn
from ...inference.few_units import FEW_SUBJECTS
from ...methods.scale import RATIO
from ..looks.notes import look_notes
from ..trials.summaries import Undefined, undefined_notes
from .planner import Planner, Simulated


def aim_of(planner: Planner) -> str | None:
    """What a rejection against the margin shows."""
    if planner.margin is None:
        return None
    below = planner.alternative == "less" or (planner.alternative == "two-sided" and planner.beta <= planner.null_beta)
    # The usual claim, and then that of any test which is read otherwise.
    claims = {
        test.record.scale.claim(planner.margin, below, as_read=True).name: test.record for test in planner.trials.tests
    }
    if len(claims) == 1:
        return next(iter(claims))
    usual = RATIO.claim(planner.margin, below).name
    return "; ".join([usual, *(f"for {record.in_prose}, {own}" for own, record in claims.items() if own != usual)])


def true_ratio_of(planner: Planner) -> str:
    """On the scale of its aim."""
    return planner.test.record.scale.true_ratio(planner.beta)


def null_in_words(planner: Planner) -> str:
    return "no effect" if planner.margin is None else "the true ratio at the margin"


def lacks_its_jackknife(planner: Planner, n: int) -> bool:
    """Whether an arm is small, and the plan is for another variance all the same."""
    return planner.variance(n) != "jackknife" and bool(planner.design.replace(n=n).arm_sizes.min() < FEW_SUBJECTS)


def notes_on_size(planner: Planner, null: Mapping[str, float], level: float) -> tuple[str, ...]:
    """From a row that `type_1_error` gave, and the nominal level."""
    # Futility bounds do not bind, so the size is that without them.
    ignored = "rejection_rate_without_futility"
    n, rate = int(null["n"]), null.get(ignored, null["rejection_rate"])
    error = null.get(f"{ignored}_mc_se", null["mc_se"])
    found = (
        f"With {null_in_words(planner)} at n = {n:,}, the test's simulated size is {rate:.1%} +- {error:.1%} "
        f"({plural(int(null['replicates']), 'trial')}), at a nominal {100 * level:g}%."
    )
    notes = []
    if lacks_its_jackknife(planner, n):
        notes.append(f"An arm has under {FEW_SUBJECTS} subjects, for which the jackknife is the safer test. {found}")
    chance = 3 * math.sqrt(level * (1 - level) / null["replicates"])
    if rate > 1.5 * level + chance:
        lead = "That is" if notes else f"{found} That is"
        notes.append(f"{lead} well above the level, so some of the power is not from the effect.")
        if planner.is_own:
            notes.append("A statistic is tested against 0, so return a difference or the log of a ratio.")
    return (warn(" ".join(notes)),) if notes else ()


def _on_the_planned_end(planner: Planner, n: int) -> tuple[str, ...]:
    design, notes = planner.design.replace(n=n), []
    expected = design.describe(planner.planned_end(n))
    if (entered := expected["subjects"].sum()) < 0.99 * n:
        notes.append(
            f"The last look is due before accrual ends, when about {entered:,.0f} of the {n:,} subjects have entered."
        )
    if (share := expected["dropouts"].sum() / entered) > 1 / 3:
        mend = " If that is for another period, set `dropout_time=`." if design.is_continuous else ""
        notes.append(
            f"About {share:.0%} of the subjects drop out. Over a third usually means mixed units, such as a yearly "
            f"share in a trial that is timed in months. {design.dropout_in_words()}{mend}"
        )
    return tuple(map(warn, notes))


def notes_on(planner: Planner, simulated: Sequence[Simulated]) -> tuple[str, ...]:
    undefined = [Undefined(untested=int(one.row["undefined"])) for one in simulated]
    notes = undefined_notes(undefined, planner.replicates, with_beta=False) + _on_the_planned_end(
        planner, int(simulated[0].row["n"])
    )
    monitored = [one.monitoring for one in simulated if one.monitoring is not None]
    return notes + (look_notes(monitored, [planner.design] * len(monitored)) if monitored else ())


def wrong_side_notes(planner: Planner) -> tuple[str, ...]:
    """A two-sided test also rejects where treatment is worse than the margin, which is not what a trial hopes for."""
    if planner.margin is None or planner.alternative != "two-sided" or planner.beta <= planner.null_beta + 1e-9:
        return ()
    return (
        warn(
            f"With {true_ratio_of(planner)}, treatment is worse than the margin, so this is the power to show "
            f"{aim_of(planner)}. Check `margin=` and the assumed effect."
        ),
    )


def needs_its_size(planner: Planner) -> bool:
    """Nothing else says that a user's statistic is 0 without an effect, or what futility bounds do to the level."""
    return planner.is_own or bool(planner.looks and planner.looks.futility)
