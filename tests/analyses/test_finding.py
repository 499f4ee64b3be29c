"""The first sentence claims a direct effect only where every check agrees."""

import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks import traps
from prmsmat_jax.wording.finding import checks

pytestmark = pytest.mark.slow
UNSETTLED = "The data do not settle whether being treated changes the event rate"
APART = ", apart from any effect on survival"


def trial(draw, ratio=1.0, n=6000, **reading):
    """So large that the bias of the test alone is several standard errors."""
    return pm.read_cohort(draw(np.random.default_rng(0), ratio, n), **reading)


@pytest.mark.parametrize(
    ("draw", "who", "censoring"),
    [(traps.shared_frailty, "die", "independent"), (traps.frail_leave, "die or leave", "frailty")],
)
def test_a_false_rejection_is_not_claimed(draw, who, censoring):
    cohort = trial(draw)
    found, bracket = pm.analyze(cohort), pm.bracket(cohort, censoring=censoring)
    assert found.primary.p_value[0] < 0.05 < bracket.p_value
    assert found.headline == (
        f"{UNSETTLED}{APART}. The test alone is significant, but that rests on why those who {who} have had more "
        f"events: the bracket's 95% interval for the rate ratio is {bracket.ci_low:.2f} to {bracket.ci_high:.2f}."
    )
    (shown,) = (text for name, text in checks(found).items() if name.startswith("Bracket"))
    assert "under both" not in shown
    assert str(found).count("Bracket of PR-MSMaT") == 1


def test_a_true_effect_is_claimed_in_spite_of_a_frailty():
    assert pm.analyze(trial(traps.shared_frailty, 0.6)).headline == (
        f"The data indicate that being treated lowers the event rate{APART}."
    )


def test_a_margin_and_a_bound_need_the_checks_too():
    cohort = trial(traps.frail_leave)
    assert pm.analyze(cohort, margin=0.95, alternative="less").headline.startswith(
        "The data do not settle whether there is superiority by a margin of 0.95"
    )
    assert pm.analyze(cohort, bound=2.5).headline.startswith(
        f"{UNSETTLED}{APART}. The test crosses its bound of 2.5, but"
    )


def test_a_prespecified_test_s_result_stands():
    first, second, _ = pm.analyze(trial(traps.shared_frailty), primary="lwyy").headline.split(". ", 2)
    assert first == "By LWYY, the data indicate that being treated raises the event rate"
    assert second == "The data do not settle whether that is apart from any effect on survival"


def test_shorter_stays_are_no_effect_and_nobody_died():
    cohort = trial(traps.shorter_stays, n=1000, start="start")
    found, without_gaps = pm.analyze(cohort), pm.lwyy(cohort)
    assert found.headline.startswith(f"{UNSETTLED}. The test alone is significant, but it counts the gaps")
    assert f"LWYY gives a rate ratio of {without_gaps.rate_ratio:.2f}" in found.headline
    assert pm.analyze(cohort, gaps="followed").headline == "The data indicate that being treated raises the event rate."


@pytest.mark.parametrize(
    ("ratios", "claim", "change"),
    [
        ((0.3, 1.25), "indicate that being treated lowers", "reverses over time"),
        ((0.5, 1.5), "do not show that being treated changes", "reverses over time"),
        ((0.3, 1.0), "indicate that being treated lowers", "changes over time and may reverse"),  # it ends at 1.04
        ((0.3, 0.7), None, None),
    ],
)
def test_a_reversal_is_named_in_the_first_sentence(ratios, claim, change):
    scenario = pm.Scenario(n=1000, event_rate=4, event_ratio=ratios, effect_change_times=0.5, follow_up=1)
    found = pm.analyze(pm.simulate(scenario))
    assert found.periods.equality_p_value[0] < 0.001
    if change is None:  # it wanes, and stays a benefit
        assert found.headline == "The data indicate that being treated lowers the event rate."
    else:
        by_period = ", ".join(f"{ratio:.2f}" for ratio in found.periods.table.query("a_d == 0")["rate_ratio"])
        assert found.headline == (
            f"The data {claim} the event rate on average, but the effect on events {change} "
            f"(rate ratios of {by_period} by period; p < 0.001)."
        )
