"""The checks of start-stop rows."""

from __future__ import annotations

import numpy as np

from ...base.errors import plural
from ..clock import Clock
from ..rows import Rows

_INCLUSIVE = "Each row starts one day after the last stops, as study days do (1-3, 4-5): set `inclusive_days=`."


def check_spans(rows: Rows, start: np.ndarray, stop: np.ndarray, clock: Clock, notes: list[str]) -> np.ndarray:
    """The rows must run from 0 without overlap. Returns their order by subject and time."""
    rows.refuse(
        clock.later(start, stop),
        "a row that starts after it stops",
        "Check `start=` and `time=`. If `time=` names each row's length, name the column of stop times instead, or "
        "set `gap_times=` and leave out `start=`.",
    )
    order = np.lexsort((start, stop, rows.subject))
    first = np.append(True, np.diff(rows.subject[order]) != 0)
    before, opens = np.empty(len(stop)), np.empty(len(stop), bool)
    before[order] = np.where(first, 0, np.roll(stop[order], 1))
    opens[order] = first
    rows.refuse(
        clock.later(before, start),
        "overlapping rows",
        "Each row must start where the one before stops, or later. Correct the times. If every row starts at 0, they "
        "are gap times: set `gap_times=` and leave out `start=`.",
    )
    late = opens & (start > clock.tolerance * stop)
    gaps = ~opens & clock.later(start, before)
    if not (late.any() or gaps.any()):
        return order
    inclusive = np.allclose((start - before)[late | ~opens], clock.day)
    rows.refuse(
        late,
        "a first row that starts on day 1" if inclusive else "delayed entry (a first row that starts after time 0)",
        _INCLUSIVE
        if inclusive
        else "The method needs everybody followed from time 0: measure time from each subject's entry (`origin=`).",
    )
    notes.append(
        f"Found {plural(int(gaps.sum()), 'gap')} between the rows of {plural(int(rows.any(gaps).sum()), 'subject')}. "
        "The time in a gap counts as followed, with no event." + (f" {_INCLUSIVE}" if inclusive else "")
    )
    return order
