"""The checks of single options. Each takes "`name=`" and what was given, and returns the value that is kept."""

from __future__ import annotations

import math
import os
from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from .errors import DataError, as_list, check_choice, check_integer, check_number, shown

LEAST_BOUND = 0.5  # a smaller one is more likely a p-value than a z
PRECISIONS = ("float64", "float32")


def number(label: str, value: object, least: float = -math.inf) -> object:
    """It is kept as it was given, since a checkpoint tells 1 from 1.0."""
    check_number(label, value, least)
    return value


def share(label: str, value: object) -> float:
    return check_number(label, value, 0, 1, strict=True)


def weight_bounds(label: str, value: object) -> object:
    bounds = as_list(value)
    are_two_numbers = len(bounds) == 2 and all(isinstance(limit, int | float) for limit in bounds)
    if not (are_two_numbers and 0 <= bounds[0] <= 1 <= bounds[1]):
        raise DataError(f"{label} must be (low, high) with 0 <= low <= 1 <= high, not {bounds}.")
    return value


def names(label: str, value: object) -> object:
    if wrong := [name for name in as_list(value) if not isinstance(name, str)]:
        raise DataError(f"{label} takes the names of covariates, not values such as {shown(wrong[0])}.")
    return value


def pathways(label: str, value: object) -> object:
    if not as_list(value) or any(arm not in (0, 1) for arm in as_list(value)):
        raise DataError(
            f"{label} must be 0 (the control arm's mortality), 1 (the treated arm's) or both, not {value!r}."
        )
    return value


def intervals(label: str, value: object) -> object:
    if np.ndim(edges := np.asarray(value)) == 0:
        check_integer(label, value, 1, 10_000_000)
    elif edges.dtype.kind not in "iuf" or edges.ndim != 1 or not edges.size or not np.isfinite(edges).all():
        raise DataError(f"{label} must be a number of intervals or a list of their edges.")
    elif edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise DataError(f"The edges in {label} must increase and not be negative.")
    return value


def sizes(label: str, value: object) -> object:
    for size in as_list(value):
        check_integer(label, size, 2, 10**7)
    return value


def client(label: str, value: object) -> object:
    if not hasattr(value, "submit"):
        raise DataError(f"{label} takes a Dask client, as from `distributed.Client(address)`, not {shown(value)}.")
    return value


def folder(label: str, value: object) -> object:
    if not isinstance(value, str | os.PathLike):
        raise DataError(f"{label} takes the path of a folder, not {shown(value)}.")
    return value


def margin(label: str, value: object) -> float:
    if (ratio := check_number(label, value)) <= 0:
        raise DataError(f"{label} is a ratio, treated over control, such as 1.1, and not its log. It is {ratio:g}.")
    return ratio


def bound(label: str, value: object) -> float:
    if (z := check_number(label, value)) < LEAST_BOUND:
        raise DataError(
            f"{label} is {z:g}. Give a positive z such as 2.96, and not a p-value. It counts toward the "
            "alternative, so it is positive for 'less' too."
        )
    return z


def precision(label: str, value: object) -> str:
    name = value if isinstance(value, str) else np.dtype(cast(DTypeLike, value)).name
    return check_choice(label, name, PRECISIONS)
