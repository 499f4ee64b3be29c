"""Every option that several functions share, declared once.

The functions' checks and help, the command's flags, what is said of options that do not apply and the identities of
checkpoints are all made from these declarations. Nothing here loads JAX.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, cast, get_args

from numpy.typing import DTypeLike

from . import option_checks
from .declaration import DataKind, Declared, OneOf, Value, declared
from .errors import DataError, as_list, check_integer, check_number
from .types import (
    Alternative,
    Arms,
    Censoring,
    DeathModel,
    FilePath,
    GapTime,
    History,
    Label,
    LayoutName,
    Names,
    Numbers,
    Primitives,
    Tau,
    Variance,
)

if TYPE_CHECKING:
    from distributed import Client
    from jax import Device

Devices: TypeAlias = "str | Device | Sequence[str | Device] | None"
ALTERNATIVES: tuple[Alternative, ...] = get_args(Alternative)
_REAL_DATA: tuple[DataKind, ...] = ("a cohort", "a cohort's patients")
LARGEST_CHUNK = 2**20
_NO_DEATH_MODEL = "no death model goes into {tests}"


@dataclass(frozen=True)
class Model(Declared):
    """What is estimated."""

    death_model: DeathModel = declared(
        "aalen",
        help="how the hazard of death is modelled in each arm.",
        check=OneOf(get_args(DeathModel)),
        flag={},
        is_identity=True,
        must_apply=True,
        if_not_taken=_NO_DEATH_MODEL,
    )
    covariates: Names | None = declared(
        None,
        help="those in the death model, by default all; () for none.",
        check=None,
        flag=None,  # it is among the flags that read a file
        is_identity=True,
        must_apply=True,
        data=(*_REAL_DATA, "your own generator"),
        if_not_taken=_NO_DEATH_MODEL,
        instead="To adjust the test for covariates, name them in `adjust_for=`.",
    )
    history: History = declared(
        "total",
        help="whether the death model sees one count of all kinds of event, or a count of each.",
        check=OneOf(get_args(History)),
        flag={},
        is_identity=True,
        must_apply=True,
        data=_REAL_DATA,
        if_not_taken=_NO_DEATH_MODEL,
    )
    weight_bounds: Numbers | None = declared(
        None,
        help="a low and a high limit, to clip the weights W. By default they are not clipped.",
        check=option_checks.weight_bounds,
        flag={"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")},
        is_identity=True,
        must_apply=True,
        if_not_taken=_NO_DEATH_MODEL,
    )
    theta: float | None = declared(
        None,
        help="correct for a shared frailty of this variance.",
        check=option_checks.number,
        flag={"type": float},
        is_identity=True,
        must_apply=True,
        if_not_taken=_NO_DEATH_MODEL,
    )
    censoring: Censoring = declared(
        "independent",
        help="with 'history' the death model takes in those who leave alive, so that leaving may depend on earlier "
        "events and covariates. With 'frailty', death and leaving may depend on any frailty behind the events, and no "
        "death model is fitted. No mean or other curve changes.",
        check=OneOf(get_args(Censoring)),
        flag={},
        is_identity=True,
        must_apply=True,
        if_not_taken="it is for {takers} alone, and the other tests take leaving as independent",
    )
    death_weight: float = declared(
        0.0,
        help="the events that a death counts as, in a test that can count deaths as events.",
        check=partial(option_checks.number, least=0),
        flag={"type": float},
        is_identity=True,
        must_apply=True,
        if_not_taken="it is for {takers}, and for a statistic of your own that uses `curves.death_weight`",
    )
    endpoint: Label | None = declared(
        None,
        help="the kind of event to test. By default all are pooled, but for a panel's other events.",
        check=None,
        flag={},
        is_identity=True,
        must_apply=True,
        data=_REAL_DATA,
        if_not_taken="no kind of event goes into {tests}",
    )
    intervals: Numbers | None = declared(
        None,
        help="a number of equal intervals, or their edges. By default there is one for each distinct time, "
        "and a generator's event times are recorded on 1,000.",
        check=option_checks.intervals,
        flag={"type": float, "nargs": "+"},
        is_identity=True,
        must_apply=False,
        data=(*_REAL_DATA, "your own generator"),
    )
    layout: LayoutName = declared(
        "auto",
        help="how the data are held. The layouts agree to rounding.",
        check=OneOf(get_args(LayoutName)),
        flag={},
        is_identity=False,
        must_apply=False,
        data=("a cohort",),
    )
    stratify_by: Names | None = declared(
        None,
        help="covariates whose levels at time 0, in each combination, are the strata of the analysis. A regression "
        "or a test of pairs compares the arms within them, and any other test weights on them.",
        check=option_checks.names,
        flag={"nargs": "+"},
        is_identity=True,
        must_apply=True,
        data=(*_REAL_DATA, "your own generator"),
    )
    adjust_for: Names | None = declared(
        None,
        help="covariates whose values at time 0 are terms of a regression. Any other test weights on them.",
        check=option_checks.names,
        flag={"nargs": "+"},
        is_identity=True,
        must_apply=True,
        data=(*_REAL_DATA, "your own generator"),
    )
    gaps: GapTime | None = declared(
        None,
        help="by default, as with 'excluded', the tests that can do so leave out the time between start-stop rows and "
        "before a first row that starts late. With 'followed', all count it as time at risk.",
        check=OneOf(get_args(GapTime)),
        flag={},
        is_identity=True,
        must_apply=True,
        data=_REAL_DATA,
        if_not_taken="it is for {takers}, and any other test counts the time in a gap as followed",
    )

    def __post_init__(self) -> None:
        """Options that contradict each other are an error, since neither is the one to leave out."""
        super().__post_init__()
        if self.death_model == "frailty" and self.theta is not None:
            raise DataError(
                "The frailty death model estimates theta from the data, so it takes no `theta=`. To set your own, use "
                "`death_model=` 'marginal'."
            )
        if not self.sees_history and (as_list(self.covariates) or self.history != "total"):
            reason = (
                ", since its theta stands for all that makes patients sicker" if self.death_model == "frailty" else ""
            )
            raise DataError(
                f"The {self.death_model} death model takes no covariates or history{reason}. Set `death_model=` to "
                "'aalen' or 'cox', or adjust by weighting."
            )
        if self.censoring == "frailty" and (self.theta or not self.sees_history):
            raise DataError(
                "`censoring=` 'frailty' allows for a frailty behind death as well as leaving, and needs no other "
                f"correction. Leave out `{'theta' if self.theta else 'death_model'}=`."
            )
        if self.with_leaving and not self.sees_history:
            raise DataError(
                f"`censoring=` 'history' explains leaving by earlier events, which the {self.death_model} death model "
                "does not see. Set `death_model=` to 'aalen' or 'cox'."
            )
        if self.with_leaving and self.theta:
            raise DataError(
                "`theta=` corrects for a frailty by the arms' survival, in which `censoring=` 'history' would count "
                "leaving as death. Choose one of the two."
            )

    @property
    def numbers(self) -> dict[str, float]:
        """Each option whose default is a float. A formula has them in its `Curves`, and a true value likewise."""
        names = [name for name, option in self.options().items() if isinstance(option.default, float)]
        return {name: float(getattr(self, name)) for name in names}

    @property
    def with_leaving(self) -> bool:
        """Whether PR-MSMaT allows for why subjects leave alive."""
        return self.censoring != "independent"

    @property
    def is_adjusted(self) -> bool:
        return bool(as_list(self.stratify_by) or as_list(self.adjust_for))

    @property
    def sees_history(self) -> bool:
        return self.death_model in ("aalen", "cox")

    def sees_the_same_as(self, other: Model) -> bool:
        """Whether both take the same grid, covariates and counts from any cohort."""
        same_choice = self.covariates is other.covariates and self.intervals is other.intervals
        same_counts = (self.history, self.sees_history) == (other.history, other.sees_history)
        return same_choice and same_counts and self.censoring == other.censoring

    def without_leaving(self) -> Model:
        return replace(self, censoring="independent")

    def under_frailty(self) -> Model:
        return replace(
            self, death_model="frailty", covariates=None, history="total", theta=None, censoring="independent"
        )

    def for_the_bracket(self) -> tuple[Model, Model]:
        """Those of its history analysis and its frailty analysis. One of them is this model itself."""
        if self.censoring == "frailty":
            return replace(self, censoring="history"), self
        if self.death_model == "frailty":
            return replace(self, death_model="aalen", covariates=()), self
        return self, self.under_frailty()

    def without_death_model(self) -> Model:
        """For a test that has none: the defaults, whose compiled code is the most likely to be there already."""
        return replace(self.under_frailty(), death_model="aalen", covariates=(), weight_bounds=None)


@dataclass(frozen=True)
class Question(Declared):
    """How it is tested. A function that takes one of these names it in its signature."""

    a_d: Arms = declared(
        0,
        help="whose mortality both arms are given: 0 (control), 1 (treated) or both.",
        check=option_checks.pathways,
        flag={"type": int, "nargs": "+", "choices": (0, 1)},
        is_identity=False,  # a checkpoint names each statistic by its a_d
        must_apply=True,
        if_not_taken="only {takers} holds mortality at one arm's",
    )
    variance: Variance | None = declared(
        None,
        help="'influence', as R's robust variance; 'jackknife', which gives se, the interval and a t test; or one that "
        "the test has as its own. The default is the jackknife where subjects or clusters are few, and else the "
        "influence one.",
        check=OneOf(get_args(Variance)),
        flag={},
        is_identity=False,
        must_apply=False,
    )
    alternative: Alternative = declared(
        "two-sided",
        help="'two-sided', or that beta (or your statistic) is 'less' or 'greater' than 0.",
        check=OneOf(ALTERNATIVES),
        flag={},
        is_identity=False,
        must_apply=True,
    )
    margin: float | None = declared(
        None,
        help="test against this ratio, treated over control, in place of 1: above 1 for non-inferiority, and below 1 "
        "for superiority by a margin. z is then (beta - log margin) / se.",
        check=option_checks.margin,
        flag={"type": float},
        is_identity=False,
        must_apply=True,
    )
    level: float = declared(
        0.95,
        name="confidence_level",
        help="of the intervals.",
        check=option_checks.share,
        flag={"type": float},
        is_identity=False,
        must_apply=False,
    )
    given_alpha: float | None = declared(
        None,
        name="alpha",
        help="the level of the tests.",
        check=option_checks.share,
        flag={"type": float},
        is_identity=False,
        must_apply=False,
    )
    bound: float | None = declared(
        None,
        help="at a look, the plan's z toward the alternative, such as 2.96. It takes the place of `alpha=`.",
        check=option_checks.bound,
        flag={"type": float, "metavar": "Z"},
        is_identity=False,
        must_apply=False,
    )


@dataclass(frozen=True)
class Drawing(Declared):
    """How a study draws trials that are not a design's."""

    n: Numbers | None = declared(
        None,
        help="for a cohort, the total or the (control, treated) sizes of a trial. The default is the cohort's own.",
        check=option_checks.sizes,
        flag=None,
        is_identity=True,
        must_apply=False,
        data=("a cohort's patients",),
        instead="Give the design or the generator its own size.",
    )
    weighting: bool | Names = declared(
        False,
        help="for your own generator: weight each trial by the propensity score of its covariates, or of those named, "
        "as in ['x1', 'x3'].",
        check=None,
        flag=None,
        is_identity=True,
        must_apply=True,
        data=("your own generator",),
        instead="To weight a cohort, pass the result of `propensity_weights`.",
    )
    trim: float = declared(
        0.0,
        help="with `weighting=`, clip the scores to [trim, 1 - trim].",
        check=partial(check_number, low=0, high=0.49),
        flag=None,
        is_identity=True,
        must_apply=False,
        data=("your own generator",),
    )


@dataclass(frozen=True)
class Placement(Declared):
    """Where the work is done."""

    device: Devices = declared(
        None,
        help="'cpu', 'gpu', or one of several such as 'gpu:1'; in Python also JAX devices. By default it is JAX's "
        "default device, if one is set. Otherwise work goes to a GPU where it should finish sooner.",
        check=None,
        flag={},
        is_identity=False,
        must_apply=False,
    )
    dtype: DTypeLike = declared(
        "float64",
        help="the precision of the analysis.",
        check=option_checks.precision,
        flag={"choices": option_checks.PRECISIONS},
        is_identity=True,
        must_apply=False,
    )
    primitives: Primitives = declared(
        "auto",
        help="force those of a CPU ('sequential') or of a GPU ('parallel').",
        check=OneOf(get_args(Primitives)),
        flag={},
        is_identity=False,
        must_apply=False,
    )
    progress: bool | None = declared(
        None,
        help="whether to show a bar, and a notice while code compiles. By default a long wait has them.",
        check=None,
        flag={"action": argparse.BooleanOptionalAction},
        is_identity=False,
        must_apply=False,
    )


@dataclass(frozen=True)
class Execution(Declared):
    """How replicates are run. None of it changes the results."""

    chunk_size: int | None = declared(
        None,
        help="replicates at a time on each device. The default follows its memory and cache.",
        check=partial(check_integer, least=1, most=LARGEST_CHUNK),
        flag={"type": int},
        is_identity=False,
        must_apply=False,
    )
    client: Client | None = declared(
        None,
        help="a Dask client, whose workers then compute the replicates.",
        check=option_checks.client,
        flag=None,  # the command makes one from --scheduler
        is_identity=False,
        must_apply=False,
    )
    checkpoint: FilePath | None = declared(
        None,
        help="a folder that keeps finished replicates, from which the same call resumes.",
        check=option_checks.folder,
        flag={"metavar": "DIR"},
        is_identity=False,
        must_apply=False,
    )


@dataclass(frozen=True)
class _OwnArguments(Declared):
    """Those that each function hands on itself."""

    tau: Tau | None = declared(
        None,
        help="one horizon or several. 'all' is as much of the follow-up as each test can use, and is the default of "
        "the tests that trials prespecify. That of the others is the last time at which each arm has a tenth of its "
        "subjects at risk.",
        check=None,
        flag={"nargs": "+", "metavar": "X"},
        is_identity=True,
        must_apply=True,
        instead="A curve takes its times as `times=`.",
    )
    strata: Names | None = declared(
        None,
        help="the covariates within whose levels, at time 0, the trial was randomised, for a permutation test.",
        check=option_checks.names,
        flag={"nargs": "+"},
        is_identity=True,
        must_apply=True,
        instead="To stratify the test, name the columns in `stratify_by=`.",
    )
    seed: int = declared(
        0,
        help="replicate r depends only on the seed and r, so more replicates extend a run.",
        check=partial(check_integer, least=0, most=2**64 - 1),
        flag={"type": int},
        is_identity=True,
        must_apply=False,
    )


# Any analysis or study takes these as `**options`.
SHARED = Model.options() | Drawing.options() | Placement.options() | Execution.options()
OPTIONS = _OwnArguments.options() | Question.options() | SHARED


def check_option(name: str, value: Value) -> Value:
    check = OPTIONS[name].check
    return value if check is None else cast(Value, check(f"`{name}=`", value))


def check_trial_alpha(alpha: object) -> float:
    """For the level that decides a trial, where 0.95 is surely the confidence level."""
    return check_number("`alpha=`", alpha, 0, 0.5, strict=True)
