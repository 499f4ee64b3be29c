"""A margin: its checks, and what a test against one shows, in words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from ..base.errors import DataError, check_number, warn
from ..core.identity import PAPER_VARIANCES, Method

# What stands beside the words: a ratio, the win ratio, or its inverse, on which the margin is.
Scale: TypeAlias = Literal["ratio", "wins over losses", "losses over wins"]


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


def margin_notes(margin: float | None, alternatives: Sequence[str], methods: Iterable[Method]) -> tuple[str, ...]:
    """On one that looks like a difference or a percentage, or like a limit for the win ratio itself."""
    if margin is None:
        return ()
    notes = []
    if not 1 / 3 < margin < 5:
        notes.append(f"`margin=` is a ratio, treated over control, and {margin:g} is an unusual one. 10% worse is 1.1.")
    if margin < 1 and list(alternatives) == ["greater"] and any(method.traits.compares_pairs for method in methods):
        notes.append(
            f"The win ratio's margin and alternative are on losses over wins, so this tests for a win ratio below "
            f"{1 / margin:.4g}. To show one above {margin:g}, set `margin=` {1 / margin:.4g} and `alternative=` 'less'."
        )
    return tuple(map(warn, notes))


def scale_of(name: str) -> Scale:
    """That of a test's `rate_ratio`."""
    return "losses over wins" if Method(name).traits.compares_pairs else "ratio"


class Claim(NamedTuple):
    """That the ratio lies on one side of the margin. Events are taken to be bad."""

    name: str  # as in "... is shown"
    label: str  # of the treatment, in a table


def _of_a_ratio(margin: float, below: bool) -> Claim:
    if margin == 1:
        return Claim(name="superiority", label="superior") if below else Claim(name="inferiority", label="inferior")
    if not below:
        if margin < 1:
            return Claim(name=f"a ratio above the margin of {margin:g}", label="above the margin")
        return Claim(name=f"inferiority by more than the margin of {margin:g}", label="inferior")
    if margin > 1:
        return Claim(name=f"non-inferiority at a margin of {margin:g}", label="non-inferior")
    return Claim(name=f"superiority by a margin of {margin:g}", label="superior by the margin")


def claim(margin: float, below: bool, scale: Scale = "ratio") -> Claim:
    """`below` is of `rate_ratio`, on which the margin is."""
    usual = _of_a_ratio(margin, below)
    if scale == "ratio":
        return usual
    if scale == "wins over losses":
        limit = f"win ratio {'above' if below else 'below'} {1 / margin:.4g}"
        in_a_sentence = f"a {limit}"
    else:
        limit = in_a_sentence = f"losses over wins {'below' if below else 'above'} {margin:g}"
    if margin < 1 and not below:  # it has no name of its own
        return Claim(name=in_a_sentence, label=limit)
    return Claim(name=f"{usual.name.split()[0]} ({in_a_sentence})", label=f"{usual.label.split()[0]}: {limit}")


def claim_of(margin: float, alternative: str, z: float, rejects: bool, scale: Scale = "ratio") -> Claim:
    """The one that a test shows or, if it does not reject, that it set out to show."""
    return claim(margin, below=z < 0 if rejects else alternative != "greater", scale=scale)


def label_of(margin: float, alternative: str, *, z: float, p: float, alpha: float | None, scale: Scale) -> str:
    """`alpha` is None at a look that has no bound."""
    if math.isnan(p):
        return "undefined"
    if alpha is None:
        return "not judged"
    return claim_of(margin, alternative, z, rejects=True, scale=scale).label if p < alpha else "not shown"


def hypothesis(margin: float, alternative: str, alpha: float | None, scale: Scale = "ratio") -> str:
    """What z and p_value are of."""
    text = f"The test is against the margin: z = (beta - log {margin:g}) / se."
    if alpha is None:
        return text
    aim = claim(margin, below=alternative != "greater", scale=scale).name
    if alternative == "two-sided":
        return (
            f"{text} With z below 0, a two-sided p under {alpha:.3g} shows {aim}; that is the one-sided test at "
            f"{alpha / 2:.3g}."
        )
    return f"{text} A one-sided p under {alpha:.3g} shows {aim}."


def for_the_win_ratio(margin: float) -> str:
    return f"The margin of {margin:g} is on losses over wins, so it is a win ratio of {1 / margin:.4g}."
