"""How a test's ratio is read, and what a test against a margin shows, in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import pandas as pd


class Claim(NamedTuple):
    """That the ratio lies on one side of the margin. Events are taken to be bad."""

    name: str  # as in "... is shown"
    label: str  # of the treatment, in a table


@dataclass(frozen=True, kw_only=True)
class Scale:
    """A ratio of treated over control, in which below 1 is benefit. A test that is read otherwise overrides this."""

    outcome: str | None = None  # what it is a ratio of, if that is not the rate of what the test counts
    name: str = "rate ratio"

    columns: ClassVar[tuple[str, ...]] = (
        "beta",
        "se",
        "rate_ratio",
        "ci_low",
        "ci_high",
    )  # those that its summary prints
    as_read = ("rate_ratio", "ci_low", "ci_high")  # the ratio and its limits, the way up that its users read them
    is_inverted = False  # that is 1 over `rate_ratio`
    verbs = ("lowers", "raises")  # what a treatment does to the outcome, if beta is below 0 and if it is above

    @property
    def heading(self) -> str:
        """Of the ratio as it is read."""
        return self.name.capitalize()

    def turned(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With `rate_ratio` and its limits the way up that its users read them, for a table or a figure."""
        if not self.is_inverted:
            return rows
        return rows.assign(rate_ratio=1 / rows["rate_ratio"], ci_low=1 / rows["ci_high"], ci_high=1 / rows["ci_low"])

    def size(self, row: pd.Series, *, outcome: str, treated: str, control: str, interval: str) -> str:
        """A finite estimate, as a clause. The arms are as in "with the drug"."""
        change = f"{abs(100 * (row.rate_ratio - 1)):.0f}% {'lower' if row.beta < 0 else 'higher'}"
        ratio = f"{self.name} {row.rate_ratio:.2f}, {interval}"
        return f"{outcome} {treated} is estimated to be {change} than {control} ({ratio})"

    def axis(self, treated: str, control: str) -> str:
        return f"Ratio, {treated} over {control}"

    def true_ratio(self, beta: float) -> str:
        return f"a true ratio of {math.exp(beta):.3g}"

    def direction(self, alternative: str) -> str:
        """What a one-sided test is for."""
        return "a decrease" if alternative == "less" else "an increase"

    def sides(self, alternative: str) -> str:
        """As in "the test is ..."."""
        return alternative if alternative == "two-sided" else f"one-sided, for {self.direction(alternative)}"

    def on_the_interval(self, level: str) -> str:
        """The start of a sentence that goes on to the p-value."""
        return f"The {level} interval is for the {self.name};"

    def on_beta(self, *, with_rate_ratio: bool) -> list[str]:
        """Sentences for a result that does not show the ratio as it is read."""
        return []

    def beside_others(self, name: str, table: pd.DataFrame) -> list[str | pd.DataFrame]:
        """What a comparison of tests adds for this one."""
        return []

    def in_a_finding(self, row: pd.Series, *, ratio: str, treated: str) -> list[str]:
        """Sentences for a report. `ratio` is that as it is read, with its interval."""
        return []

    def why_infinite(self, counted: str) -> str:
        """What is said of the arm that did better without limit."""
        return f"has no {counted}"

    def why_undefined(self, counted: str, is_fitted: bool) -> str:
        why = f"there are no {counted} or no time at risk"
        return f"{why}, or the fit did not settle" if is_fitted else why

    # With a margin, which is always on `rate_ratio`.

    def margin_as_read(self, margin: float) -> float:
        return 1 / margin if self.is_inverted else margin

    def on_the_margin(self, margin: float | None) -> list[str]:
        """Sentences that give it as the ratio is read."""
        return []

    def check_margin(self, margin: float | None) -> None:
        """Raise a `DataError` if it was probably meant on another scale."""

    def claim(self, margin: float, below: bool, *, as_read: bool = False) -> Claim:
        """That `rate_ratio` is below the margin, or above. `as_read` words it for the ratio as that is read."""
        if margin == 1:
            return Claim(name="superiority", label="superior") if below else Claim(name="inferiority", label="inferior")
        if not below:
            if margin < 1:
                return Claim(name=f"a ratio above the margin of {margin:g}", label="above the margin")
            return Claim(name=f"inferiority by more than the margin of {margin:g}", label="inferior")
        if margin > 1:
            return Claim(name=f"non-inferiority at a margin of {margin:g}", label="non-inferior")
        return Claim(name=f"superiority by a margin of {margin:g}", label="superior by the margin")

    def claim_of(self, margin: float, alternative: str, *, z: float, rejects: bool, as_read: bool = False) -> Claim:
        """The one that a test shows or, if it does not reject, that it set out to show."""
        return self.claim(margin, below=z < 0 if rejects else alternative != "greater", as_read=as_read)

    def finding(
        self, margin: float, alternative: str, *, z: float, p: float, alpha: float | None, as_read: bool = False
    ) -> str:
        """For a cell of a table. `alpha` is None at a look that has no bound."""
        if math.isnan(p):
            return "undefined"
        if alpha is None:
            return "not judged"
        if p >= alpha:
            return "not shown"
        return self.claim_of(margin, alternative, z=z, rejects=True, as_read=as_read).label

    def hypothesis(self, margin: float, alternative: str, alpha: float | None, *, as_read: bool = False) -> str:
        """What z and p_value are of."""
        text = f"The test is against the margin: z = (beta - log {margin:g}) / se."
        if alpha is None:
            return text
        aim = self.claim(margin, below=alternative != "greater", as_read=as_read).name
        if alternative == "two-sided":
            return (
                f"{text} With z below 0, a two-sided p under {alpha:.3g} shows {aim}; that is the one-sided test at "
                f"{alpha / 2:.3g}."
            )
        return f"{text} A one-sided p under {alpha:.3g} shows {aim}."


RATIO = Scale()
