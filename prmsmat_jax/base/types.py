"""Aliases for the arguments that users pass, and the constants that all rooms share."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

TIME_TOLERANCE = 1e-9  # two times that differ by a smaller share are one
DAY = 86400  # seconds
FilePath: TypeAlias = str | os.PathLike[str]
Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
Label: TypeAlias = str | int | float | bool
Codes: TypeAlias = Label | Sequence[Label]
Filter: TypeAlias = Mapping[str, Codes]
Names: TypeAlias = str | Sequence[str]
Numbers: TypeAlias = float | Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
Tau: TypeAlias = Numbers | Literal["all"] | Sequence[float | Literal["all"]]  # one horizon or several
Arms: TypeAlias = int | Sequence[int] | NDArray[np.integer]

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
Censoring: TypeAlias = Literal["independent", "history", "frailty"]
DeathModel: TypeAlias = Literal["aalen", "cox", "marginal", "frailty"]
GapTime: TypeAlias = Literal["followed", "excluded"]
History: TypeAlias = Literal["total", "separate"]
Primitives: TypeAlias = Literal["auto", "sequential", "parallel"]
LayoutName: TypeAlias = Literal["auto", "compact", "dense"]
Variance: TypeAlias = Literal["influence", "martingale", "plugin", "jackknife", "model"]
Spending: TypeAlias = Literal["obrien-fleming", "pocock"]
PrmsmatVariance: TypeAlias = Literal["influence", "martingale", "plugin", "jackknife"]
CountVariance: TypeAlias = Literal["influence", "jackknife", "model"]
PlainVariance: TypeAlias = Literal["influence", "jackknife"]


class Unset(float):
    """The value of an argument that the user did not give."""


class Listed(Unset):
    """One that the user did not give, but that their file shows."""


LATE_DEATHS = ("censored", "followed")  # what a death after the last contact counts as
ROLES = ("control", "treated")  # arms 0 and 1
DATE_ORDERS = ("dmy", "mdy", "ymd")
SECONDS_PER = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 1.0 * DAY,
    "weeks": 7.0 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
