"""Numbers as people type them in a flag or a file: percentages, and commas that were meant as decimal points."""

from __future__ import annotations

import re

from .errors import DataError

_WHOLE_NUMBERS = ("n", "intervals")  # arguments that have no decimals


def share(text: str) -> float:
    """Such as 10% or 0.1."""
    text = text.strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        raise DataError(f"{text[:60]!r} is not a share, such as 50% or 0.5") from None
    if text.endswith("%"):
        if not 0 <= value < 100:
            raise DataError(f"{text} is not from 0% to below 100%")
        return value / 100
    if not 0 <= value < 1:
        mend = f". For {text} percent, write {text}% or {value / 100:g}" if 1 <= value < 100 else ""
        raise DataError(f"{text} is not a share from 0 to below 1{mend}")
    return value


def _suspect_pair(run: str, is_a_ratio: bool) -> str | None:
    """In whole numbers with only commas between them, two that look like one decimal."""
    numbers = run.split(",")
    if len(numbers) == 2:
        whole, decimals = numbers
        is_counting = run in {f"{i},{i + step}" for i in range(1, 10) for step in (1, -1) if i + step}  # as in 1,2
        return run if len(whole) == 1 and decimals != "0" and (is_a_ratio or not is_counting) else None
    values = [float(number) for number in numbers]
    if values in (sorted(values), sorted(values, reverse=True)):
        return None
    if after_zero := re.search(r"\b0,0*[1-9]\d*", run):
        return after_zero[0]
    return _suspect_pair(",".join(numbers[:2]), is_a_ratio) if len(numbers) % 2 == 0 else None


def refuse_comma_decimals(name: str, text: str, where: str) -> None:
    """`text` lists the values of the argument `name`, with commas between them. `where` says where it stands."""
    runs = [run for run in re.findall(r"(?<![\d.])[\d.]+(?:,[\d.]+)+", text) if "." not in run]
    pair = next(filter(None, (_suspect_pair(run, name.endswith("ratio")) for run in runs)), None)
    if pair is not None and name not in _WHOLE_NUMBERS:
        whole, decimals = pair.split(",")
        raise DataError(
            f"In {where}, {pair} could be one value or two. If its comma is a decimal mark, write {whole}.{decimals}. "
            f"If two are meant, write {whole}.0 for the first."
        )
