"""A margin: its checks, and what a test against one shows, in words."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..base.errors import DataError, check_number, warn
from ..core.identity import PAPER_VARIANCES


def check_margin(margin: object, variances: Iterable[str] = ()) -> float | None:
    if margin is None:
        return None
    if (value := check_number("`margin=`", margin)) <= 0:
        raise DataError(f"`margin=` is a ratio, treated over control, such as 1.1, and not its log. It is {value:g}.")
    if papers := [name for name in variances if name in PAPER_VARIANCES]:
        raise DataError(
            f"The paper's {papers[0]} variance is that of the score, which cannot take a `margin=`. Set `variance=` to "
            "'influence' or 'jackknife'."
        )
    return value


def margin_notes(margin: float | None) -> tuple[str, ...]:
    """On one that looks like a difference or a percentage."""
    if margin is None or 1 / 3 < margin < 5:
        return ()
    return (warn(f"`margin=` is a ratio, treated over control, and {margin:g} is an unusual one. 10% worse is 1.1."),)


class Claim(NamedTuple):
    """That the ratio lies on one side of the margin. Events are taken to be bad."""

    name: str  # as in "... is shown"
    label: str  # of the treatment, in a table


def claim(margin: float, below: bool) -> Claim:
    if margin == 1:
        return Claim(name="superiority", label="superior") if below else Claim(name="inferiority", label="inferior")
    if not below:
        if margin < 1:
            return Claim(name=f"a ratio above the margin of {margin:g}", label="above the margin")
        return Claim(name=f"inferiority by more than the margin of {margin:g}", label="inferior")
    if margin > 1:
        return Claim(name=f"non-inferiority at a margin of {margin:g}", label="non-inferior")
    return Claim(name=f"superiority by a margin of {margin:g}", label="superior by the margin")


def claim_of(margin: float, alternative: str, z: float, rejects: bool) -> Claim:
    """The one that a test shows or, if it does not reject, that it set out to show."""
    return claim(margin, below=z < 0 if rejects else alternative != "greater")


def label_of(margin: float, alternative: str, z: float, p: float, alpha: float) -> str:
    if math.isnan(p):
        return "undefined"
    return claim_of(margin, alternative, z, rejects=True).label if p < alpha else "not shown"


def hypothesis(margin: float, alternative: str, alpha: float) -> str:
    """What z and p_value are of."""
    text = f"The test is against the margin: z = (beta - log {margin:g}) / se."
    if alternative == "two-sided":
        return (
            f"{text} With z below 0, a two-sided p under {alpha:g} shows {claim(margin, below=True).name}; that is "
            f"the one-sided test at {alpha / 2:g}."
        )
    return f"{text} A one-sided p under {alpha:g} shows {claim(margin, below=alternative == 'less').name}."
