"""The tests that trials prespecify. Like the other rivals, they have no death model."""

from __future__ import annotations

from typing import Unpack

from ..base.types import Alternative, CountVariance, PlainVariance, Tau
from ..inference.analysis import Data
from ..inference.keywords import RivalOptions, WhileAliveOptions, described
from .rivals import RivalResult, rival


@described(WhileAliveOptions)
def lwyy(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    death_weight: float = 0.0,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[WhileAliveOptions],
) -> RivalResult:
    """The proportional rates model of Lin, Wei, Yang and Ying (2000): Andersen-Gill with a robust variance.

    Parameters
    ----------
    death_weight : the events that a death counts as. 1 gives the composite of all events and death.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> cohort = pm.demo_cohort()  # its treated arm has fewer events and more deaths
    >>> bool(pm.lwyy(cohort, tau=12).rate_ratio < 1 < pm.lwyy(cohort, tau=12, death_weight=1).rate_ratio)
    True
    """
    given = {**options, "death_weight": death_weight}
    return rival(
        "lwyy", data, tau, given, variance=variance, alternative=alternative, margin=margin, level=confidence_level
    )


@described(WhileAliveOptions)
def negative_binomial(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    death_weight: float = 0.0,
    variance: CountVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[WhileAliveOptions],
) -> RivalResult:
    """Negative binomial regression of each subject's count on the arm, with the follow-up as exposure.

    The result also has `se_model`, the `dispersion`, and each arm's fitted rate.

    Parameters
    ----------
    death_weight : the events that a death counts as: a whole number.
    variance : "influence", "jackknife", or "model" for that of R's `glm.nb`. It gives se, the interval and the test.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.negative_binomial(pm.demo_cohort(), tau=12, variance="model")
    >>> bool(result.se == result.se_model and result.dispersion > 0)
    True
    """
    given = {**options, "death_weight": death_weight}
    return rival(
        "negative_binomial",
        data,
        tau,
        given,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )


@described(RivalOptions)
def first_event(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """The Cox model for the time to a subject's first event or death. `rate_ratio` is the hazard ratio."""
    return rival(
        "first_event",
        data,
        tau,
        options,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )


@described(RivalOptions)
def win_ratio(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """The win ratio of Mao, Kim and Li (2022): by death, then the number of events, then the time of the last.

    `win_ratio`, with `win_ratio_low` and `win_ratio_high`, is wins over losses. As for every test, a beta below 0 is
    benefit, so `rate_ratio` and its interval are of losses over wins. It takes at most 200,000 subjects.

    Parameters
    ----------
    alternative : "two-sided"; "less" for benefit, a win ratio above 1; or "greater" for harm.
    margin : on losses over wins. For a win ratio that must be above 0.8, it is 1 / 0.8.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.win_ratio(pm.demo_cohort(), tau=12).tiers()["tier"].tolist()
    ['death', 'events', 'last_event']
    """
    return rival(
        "win_ratio",
        data,
        tau,
        options,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )
