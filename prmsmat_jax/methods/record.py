"""What a test's record holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..base.errors import plural
from ..base.options import Model
from ..base.types import ROLES, Variance
from ..core.identity import Definition, Method, Quantities, Statistic, Traits
from ..data.cohort import Cohort
from .expectation import Expectation, TrueValues
from .scale import RATIO, Scale

Columns: TypeAlias = dict[str, np.ndarray]
DEATH_MODEL_OPTIONS = ("death_model", "covariates", "history", "weight_bounds", "theta")


class ArmCurve(NamedTuple):
    """One of the curves that a result gives for each arm."""

    quantity: str  # of the formula
    label: str  # of its axis
    is_times_time: bool = False  # it is the quantity multiplied by the time
    at_most: Literal["1", "the time", None] = None
    is_usual: bool = True  # a figure draws the first that is, unless told


class Meaning(NamedTuple):
    """What a test estimates, as words that follow "It estimates"."""

    plain: str  # and what death does to that
    with_deaths: str | None = None  # where a death counts as events


class Found(NamedTuple):
    """One test of a cohort, with a value for each horizon."""

    method: Method
    tau: np.ndarray
    values: Mapping[Statistic, np.ndarray]
    beta_limits: tuple[np.ndarray, np.ndarray]
    limits: Callable[[Statistic], tuple[np.ndarray, np.ndarray]]  # of any other quantity, by the same variance
    covariance: Callable[[Sequence[Statistic]], np.ndarray]  # (horizons, statistics, statistics)
    has_variance: bool  # false if an arm has only one unit

    def of_each_arm(self, quantity: str) -> Columns:
        return {f"{quantity}_{role}": self.values[self.method.of_arm(quantity, arm)] for arm, role in enumerate(ROLES)}


class Further(NamedTuple):
    columns: Columns
    notes: tuple[str, ...] = ()


class Details:
    """The checks, columns and lines that a test has besides those of all. It overrides the ones that it has."""

    at_looks: str | None = None  # a note for a plan that looks at numbers of events
    tier_titles: tuple[str, ...] = ()  # if it decides pairs of subjects in tiers
    of_a_plan: str | None = None  # a quantity of each arm whose means a plan simulates, for `plan_columns`
    plan_names: tuple[str, ...] = ()  # those of these columns
    with_terms: Record | None = None  # if strata or terms make it another model

    def check(self, death_weight: float, subjects: int) -> None:
        """Raise a `DataError` if the test cannot be computed."""

    def notes(self, cohort: Cohort, variance: Variance) -> list[str]:
        return []

    def columns(self, found: Found) -> Further:
        return Further(columns={})

    def sections(self, table: pd.DataFrame, death_weight: float) -> list[str | pd.DataFrame]:
        """What its summary prints after the test itself."""
        return []

    def plan_columns(self, control: float, treated: float) -> dict[str, float]:
        return {}

    def in_a_plan(self, row: pd.Series) -> list[str]:
        """Sentences on those columns."""
        return []

    def tiers(self, table: pd.DataFrame) -> pd.DataFrame | None:
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Record(Definition):
    """All that is known of a test. No field has a default, so a test cannot be half added."""

    title: str  # for a heading or a row of a table
    in_prose: str  # within a sentence
    question: str  # what it compares
    citation: str  # as a paper's methods name it
    help: str  # the start of its function's docstring
    meaning: Meaning | None
    scale: Scale
    curves: Mapping[str, ArmCurve]
    details: Details
    truth: Callable[..., TrueValues]  # of an `Expectation` and, if it takes one, of a_d. Empty where it is not known.
    truth_is_general: bool  # it is known in every design, and so `true_values` lists it

    def methods(self, a_d: Sequence[int] = (0,)) -> tuple[Method, ...]:
        """What the pipeline evaluates: one for each a_d, if the test takes that option."""
        return tuple(Method(self.name, one, definition=self) for one in (a_d if "a_d" in self.options else [None]))

    def suited_to(self, model: Model) -> Record:
        return (model.is_adjusted and self.details.with_terms) or self

    @property
    def method(self) -> Method:
        return self.methods()[0]

    def listed(self, death_weight: float) -> str:
        """Its name in a list of ratios, in which below 1 is otherwise benefit."""
        return f"{self.named(death_weight)} (above 1 is better)" if self.scale.is_inverted else self.named(death_weight)

    def named(self, death_weight: float) -> str:
        return self.title + (", with deaths" if death_weight and "death_weight" in self.options else "")

    def estimates(self, death_weight: float) -> str | None:
        """One sentence that follows its name."""
        if self.meaning is None:
            return None
        if not (death_weight and self.meaning.with_deaths):
            return f"It estimates {self.meaning.plain}."
        of_death = f"a death counts as {plural(death_weight, 'event')}, so an effect on survival alone moves it"
        return f"It estimates {self.meaning.with_deaths}; {of_death}."


def record_of(method: Method) -> Record:
    assert isinstance(method.definition, Record)
    return method.definition


def _unknown(expected: Expectation) -> TrueValues:
    return {}


def plain_record(name: str, *, formula: Callable[..., Quantities], traits: Traits, options: tuple[str, ...]) -> Record:
    """For a statistic of which only the formula is known, as a user's."""
    return Record(
        name=name,
        title=name,
        in_prose=name,
        question=f"the statistic {name!r}",
        citation=f"the statistic {name!r}",
        help="",
        formula=formula,
        traits=traits,
        options=options,
        meaning=None,
        scale=RATIO,
        curves={},
        details=Details(),
        truth=_unknown,
        truth_is_general=False,
    )
