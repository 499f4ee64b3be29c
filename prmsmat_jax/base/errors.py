"""The error and the warning that the package raises, and checks of plain arguments."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import reprlib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeVar, cast

Choice = TypeVar("Choice", bound=str)
_topics: ContextVar[tuple[str, ...]] = ContextVar("topics", default=())
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataError(ValueError):
    """Input that cannot be analysed. The message names the cause and the mend."""


class DataWarning(UserWarning):
    """Something about the data or a result that its reader should know."""


@contextlib.contextmanager
def concerning(topic: str | None) -> Iterator[None]:
    """Warnings within the block start with the topic, such as an endpoint or a subgroup."""
    known = _topics.get()
    token = _topics.set(known if topic is None or topic in known else (*known, topic))
    try:
        yield
    finally:
        _topics.reset(token)


class Located(str):
    """A note with the rows that it is about. Only its warning names those, since notes are stored and passed on."""

    rows: str

    def __new__(cls, note: str, rows: str = "") -> Located:
        located = super().__new__(cls, note)
        located.rows = rows
        return located


def warn(message: str) -> str:
    """Issue a `DataWarning` that points at the caller's own code, and return the message for the result's notes."""
    rows = f" See {message.rows}." if isinstance(message, Located) else ""
    message = ": ".join([*_topics.get(), str(message)])
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message + rows, DataWarning, stacklevel=level)
    return message


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values and count the rest."""
    items = list(values)
    first = ", ".join(repr(str(item)[:60]) for item in items[:most])
    return first + (f" and {len(items) - most:,} more" if len(items) > most else "")


def shown(value: object) -> str:
    """As Python writes it, cut short if it is long or deeply nested."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of over 30 digits"
    return reprlib.repr(value) if isinstance(value, list | tuple | dict) else repr(value)


def plural(count: float, noun: str) -> str:
    number = f"{count:g}" if isinstance(count, float) else f"{count:,}"
    return f"{number} {noun}" if count == 1 else f"{number} {noun}s"


def check_choice(name: str, value: object, choices: Collection[Choice]) -> Choice:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {listing(choices, 20)}, not {shown(value)}.")
    return cast(Choice, value)


def check_integer(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise DataError(f"{name} must be a whole number from {least:,} to {most:,}, not {shown(value)}.")
    return int(value)


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """A finite number in [low, high], or in (low, high) when `strict`."""
    is_too_large = isinstance(value, int) and abs(value) > sys.float_info.max
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or is_too_large or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {shown(value)}.")
    number = float(value)
    if not (low < number < high if strict else low <= number <= high):
        above = f"above {low:g}" if strict else f"at least {low:g}"
        below = "" if math.isinf(high) else f" and below {high:g}" if strict else f" and at most {high:g}"
        raise DataError(f"{name} must be {above}{below}, not {number:g}.")
    return number


def as_list(value: object) -> list[Any]:
    """One value or several, as a list. A string is one value and None is no value."""
    if value is None:
        return []
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]


def distinct(*groups: Iterable[str]) -> tuple[str, ...]:
    """The notes of all the groups, each once, in order."""
    return tuple(dict.fromkeys(note for group in groups for note in group))


def joined_by_and(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def does_not_apply(options: Iterable[str], reason: str) -> list[str]:
    """The note that these options, if there are any, were given and have no effect."""
    names = [f"`{name}=`" for name in options]
    if not names:
        return []
    return [f"{joined_by_and(names)} {'does' if len(names) == 1 else 'do'} not apply here: {reason}."]


def not_applied(options: Iterable[str], reason: str) -> tuple[str, ...]:
    """That note, given as a warning too."""
    return tuple(map(warn, does_not_apply(options, reason)))
