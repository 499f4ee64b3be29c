"""Bounds for a test that is repeated as information grows, and the chances of crossing them.

The z's have the canonical correlation, sqrt(earlier share / later share). Then z sqrt(share) is a Brownian motion in
the share, and its density among the trials that go on is carried from look to look by quadrature (Armitage, McPherson
and Rowe 1969).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, get_args

import numpy as np

from ..base.errors import DataError, as_list, check_choice, check_number, warn
from ..base.options import check_trial_alpha
from ..base.types import Numbers, Spending

LEAST_RISE = 1e-4  # of the share from one look to the next
_NODES = 8  # in each panel, which is two standard deviations of a step wide
_FAR = 8.5  # a z beyond which a chance is lost in rounding
_FARTHEST = 40  # and beyond which it is 0


class _GoingOn(NamedTuple):
    """The trials that have not stopped by some share: values of z sqrt(share), and the chance of each."""

    share: float
    value: np.ndarray
    chance: np.ndarray

    @classmethod
    def at_the_start(cls) -> _GoingOn:
        return cls(share=0, value=np.zeros(1), chance=np.ones(1))

    def chance_beyond(self, bound: float, share: float, side: int = 1) -> float:
        """That one of them is above the bound at a later share; or below it, with `side` -1."""
        from scipy.special import ndtr

        return float(self.chance @ ndtr(side * (self.value - bound * share**0.5) / (share - self.share) ** 0.5))

    def between(self, low: float, high: float, *, share: float, next_share: float) -> _GoingOn:
        """Those whose z is between the bounds at a later share, on nodes fine enough for the step after that."""
        from scipy.special import roots_legendre

        step = (share - self.share) ** 0.5
        bottom = max(low, -_FAR) * share**0.5
        top = max((high if high < _FARTHEST else _FAR) * share**0.5, bottom)
        panels = math.ceil((top - bottom) / (2 * min(step, (next_share - share) ** 0.5))) or 1
        half_width = (top - bottom) / panels / 2
        nodes, weights = roots_legendre(_NODES)
        value = (bottom + half_width * (2 * np.arange(panels)[:, None] + 1 + nodes)).ravel()
        density = np.exp(-0.5 * ((value[:, None] - self.value) / step) ** 2) @ self.chance / (step * math.tau**0.5)
        return _GoingOn(share=share, value=value, chance=half_width * np.tile(weights, panels) * density)


class Crossings(NamedTuple):
    """At each look, the chance that z leaves the bounds there first."""

    above: np.ndarray
    below: np.ndarray


def crossings(shares: Sequence[float], *, low: np.ndarray, high: np.ndarray) -> Crossings:
    """Where each z has a mean of 0. For other means, take them off the bounds."""
    going_on, above, below = _GoingOn.at_the_start(), [], []
    for k, share in enumerate(shares):
        above.append(going_on.chance_beyond(high[k], share))
        below.append(going_on.chance_beyond(low[k], share, side=-1))
        if k + 1 < len(shares):
            going_on = going_on.between(low[k], high[k], share=share, next_share=shares[k + 1])
    return Crossings(above=np.array(above), below=np.array(below))


def _spent(shares: np.ndarray, alpha: float, spending: Spending) -> np.ndarray:
    """By each share, after Lan and DeMets (1983)."""
    from scipy.special import ndtr, ndtri

    if spending == "pocock":
        return alpha * np.log1p((math.e - 1) * shares)
    return 2 * ndtr(ndtri(alpha / 2) / np.sqrt(shares))


def _bound(going_on: _GoingOn, share: float, *, earlier: float, so_far: float) -> float:
    """The one that spends the difference between what was spent `earlier` and what is spent `so_far`."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    def excess(bound: float) -> float:
        return going_on.chance_beyond(bound, share) / (so_far - earlier) - 1

    if so_far <= earlier:  # nothing is left to spend
        return math.inf
    # It lies between the bounds at which a single test would spend all so far, and the difference alone.
    lowest, highest = -ndtri(so_far), -ndtri(so_far - earlier)
    if earlier <= 1e-10 * so_far:
        return float(lowest)
    return brentq(excess, lowest - 0.01, highest + 0.01, xtol=1e-12)


@lru_cache(maxsize=256)
def _bounds(shares: tuple[float, ...], alpha: float, spending: Spending, final: bool) -> tuple[float, ...]:
    """A share above 1 spends as 1 does, and so does the last if it is `final`. The correlations go by the shares."""
    spending_shares = np.minimum(shares, 1)
    if final:
        spending_shares[-1] = 1
    spent = np.append(0, _spent(spending_shares, alpha, spending))
    going_on, bounds = _GoingOn.at_the_start(), []
    for k, share in enumerate(shares):
        bounds.append(_bound(going_on, share, earlier=spent[k], so_far=spent[k + 1]))
        if k + 1 < len(shares):
            going_on = going_on.between(-np.inf, bounds[k], share=share, next_share=shares[k + 1])
    return tuple(bounds)


def rise(shares: Sequence[float]) -> bool:
    return bool((np.diff([0, *shares]) >= LEAST_RISE).all())


def check_shares(
    information: Numbers, mend: str = "Divide counts or percentages by the final one."
) -> tuple[float, ...]:
    shares = tuple(check_number("`information=`", share) for share in as_list(information))
    if not shares or min(shares) <= 0 or max(shares) > 1 + 1e-9:
        raise DataError(
            f"`information=` takes each look's share of the final information, above 0 and at most 1, as in 0.4, 0.7 "
            f"and 1. It is {list(shares)}. {mend}"
        )
    if not rise(shares):
        raise DataError(
            f"The shares in `information=` must rise from look to look, and {list(shares)} do not. Give the share "
            "that is reached by each look, in order."
        )
    return shares


def check_spending(spending: object) -> Spending:
    return check_choice("`spending=`", spending, get_args(Spending))


def _shares_of_planned(information: Numbers, planned: float) -> tuple[float, ...]:
    whole = check_number("`planned=`", planned, 0, strict=True)
    observed = [check_number("`information=`", value, 0, strict=True) for value in as_list(information)]
    shares = tuple(value / whole for value in observed)
    if not (shares and rise(shares)):
        raise DataError(
            f"`information=` takes 1 / se^2 at each look so far, in order. It must rise from look to look, by at least "
            f"{LEAST_RISE:g} of `planned=` {whole:g}, and {observed} does not."
        )
    if not 0.02 < shares[-1] < 5:
        warn(
            f"The last look has {shares[-1]:.3g} times the planned information. Check that `information=` and "
            "`planned=` are on one scale, such as 1 / se^2."
        )
    if reached := [look for look, share in enumerate(shares[:-1], 1) if share >= 1]:
        warn(f"Look {reached[0]} had the planned information and spent all of alpha, so later bounds are infinite.")
    return shares


def spending_bounds(
    information: Numbers,
    alpha: float = 0.025,
    spending: Spending = "obrien-fleming",
    *,
    planned: float | None = None,
    final: bool = False,
) -> np.ndarray:
    """The efficacy bounds of a group sequential test, as positive z's, by Lan and DeMets' spending.

    A look shows a lower rate if its z is below minus its bound.

    Parameters
    ----------
    information : each look's share of the final information or, with `planned`, its observed information, 1 / se^2. A
        bound does not depend on later looks, so those so far are enough.
    alpha : the one-sided level. For a two-sided test at 5%, leave it at 0.025.
    spending : "obrien-fleming", which spends little early, or "pocock".
    planned : the information that the plan gave the final analysis. The observed one may miss it either way.
    final : the last look is the final analysis, and spends all that is left.

    Examples
    --------
    >>> spending_bounds([0.4, 0.7, 1]).round(3).tolist()
    [3.357, 2.445, 2.001]
    >>> spending_bounds([200, 320, 520], planned=400, final=True).round(3).tolist()
    [2.963, 2.266, 2.088]
    """
    level = check_trial_alpha(alpha)
    if not isinstance(final, bool | np.bool_):
        raise DataError(f"`final=` says whether the last look is the final analysis: True or False, not {final!r}.")
    if planned is not None:
        shares = _shares_of_planned(information, planned)
    else:
        shares = check_shares(information, "Divide counts or percentages by the final one, or give that as `planned=`.")
    return np.array(_bounds(shares, level, check_spending(spending), bool(final)))
