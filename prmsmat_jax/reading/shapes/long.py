"""A row for each event or stretch of follow-up: event rows, start-stop rows, gap times and counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...base.errors import DataError, plural
from ...data.count_periods import CountPeriods
from ...data.gaps import GapTimes
from ..clock import Clock
from ..codings import likely_reading
from ..columns.numbers import refuse_missing
from ..options import Options
from ..outcomes import Counts, by_kind, read_counts, read_death_flag, read_status, total
from ..rows import Events, Histories, RowError, Rows, Subjects
from .shared import DEATH_TIME_HINT, ending_columns, wanted_events, with_death_times, within_follow_up

_FEW_UNCLOSED = 2  # survivors without a closing row, who are never most of a cohort
_INCLUSIVE = "Each row starts one day after the last stops, as study days do (1-3, 4-5): set `inclusive_days=`."


def check_spans(rows: Rows, start: np.ndarray, stop: np.ndarray, clock: Clock, notes: list[str]) -> np.ndarray:
    """The rows must not overlap. Returns their order by subject and time."""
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
    rows.refuse(late & (inclusive and late[opens].all()), "a first row that starts on day 1", _INCLUSIVE)
    is_gap = gaps | late
    of_late = f", {late.sum():,} of them before a first row that starts after time 0" if late.any() else ""
    notes.append(
        f"Found {plural(int(is_gap.sum()), 'gap')} in the rows of {plural(int(rows.any(is_gap).sum()), 'subject')}"
        f"{of_late}. A test says whether it leaves that time out." + (f" {_INCLUSIVE}" if inclusive else "")
    )
    return order


def _gaps(subject: np.ndarray, start: np.ndarray, stop: np.ndarray, end: np.ndarray, clock: Clock) -> GapTimes | None:
    """From rows in order of subject and time. A gap runs to the next row, or from the last one to a later death."""
    is_last = np.append(np.diff(subject) != 0, True)
    resumes = np.where(is_last, end[subject], np.roll(start, -1))
    is_gap = clock.later(resumes, stop)
    is_late = np.roll(is_last, 1) & (start > clock.tolerance * stop)  # there is a gap before it, too
    if not (is_gap.any() or is_late.any()):
        return None
    owner = np.append(subject[is_late], subject[is_gap])
    order = np.argsort(owner, kind="stable")
    return GapTimes(
        subject=owner[order],
        start=np.append(np.zeros(is_late.sum()), stop[is_gap])[order],
        stop=np.append(start[is_late], resumes[is_gap]).astype(float)[order],
        is_late_start=order < is_late.sum(),
    )


def read_long(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    rows = subjects.rows
    by_status = options.has_events_by_status
    if by_status and options.death is not None:
        raise DataError("`death=` names an indicator column, so the events need one too: name it with `event=`.")
    counts, dies = read_status(rows.table, options, True) if by_status else (read_counts(rows.table, options), None)
    is_event = total(counts, len(rows)) > 0

    starts = [] if options.start is None else [(rows, options.start, "start")]
    stop, *others = clock.read([*ending_columns(rows, options), *starts])
    died_at = None if options.death_time is None else others[0]
    stop = _stop_times(rows, stop, is_event, died_at, clock)
    if options.death is not None:
        dies = _flagged_deaths(rows, stop, clock, notes)
    elif dies is None and died_at is None and not options.says_nobody_died:
        notes.append("No `death=` column was named, so nobody is taken to have died.")

    start = order = gaps = closing = died_later = None
    try:
        deaths = np.zeros(len(rows), bool) if dies is None else dies
        end, died = _close(rows, stop, is_event, deaths, clock)
        if options.censor_codes or options.death_codes:
            is_last = (stop == end[rows.subject]) & ~(is_event & by_status)
            closing = deaths | (is_last & ~died[rows.subject])
        if died_at is not None:
            if options.start is None and not options.event_count:  # in event rows, an event is no last contact
                end = np.where(rows.any(~is_event) | ~rows.any(~np.isnan(died_at)), end, np.nan)
            end, died, died_later = with_death_times(rows, end, died if died.any() else None, died_at, clock, notes)
        if options.start is not None:
            refuse_missing(rows.table, options.start, np.isnan(start := others[-1]))
            clock.refuse_negative(rows, options.start, start)
            start = np.maximum(start - clock.day, 0) if options.inclusive_days else start
            order = check_spans(rows, start, stop, clock, notes)
            gaps = _gaps(rows.subject[order], start[order], stop[order], end, clock)
        elif not options.event_count:  # counts are taken at visits, and a visit with none closes nothing
            censored = ~is_event & ~deaths & (died_at is None or ~died[rows.subject])
            closed = died if died_later is None else died | died_later
            _check_censoring(rows, stop, censored=censored, end=end, died=closed, clock=clock, notes=notes)
    except RowError as error:
        if reading := likely_reading(rows, stop, is_event, deaths, options):
            raise DataError(f"{error.finding} {reading}") from None
        raise
    counts = wanted_events(rows, counts, options, notes)
    if options.truncate_events or options.drop_undated or died_at is not None:
        counts = within_follow_up(rows, options.time, stop, counts, end=end, clock=clock, notes=notes)
    kinds = by_kind(rows.table, counts, options)
    return Histories(
        end=end,
        died=died,
        events=Events.counted(rows.subject, stop, kinds),
        start=start,
        order=order,
        count_periods=_count_periods(rows, start, stop, kinds, notes) if options.event_count else None,
        gaps=gaps,
        closing=closing,
        died_later=died_later,
    )


def _count_periods(
    rows: Rows, start: np.ndarray | None, stop: np.ndarray, kinds: Counts, notes: list[str]
) -> CountPeriods | None:
    """Where rows have a start, or each subject has one row, a count is of the whole row, and not of its time."""
    counts = np.column_stack(list(kinds.values()))
    if start is None and len(rows) > len(rows.ids):
        if (~counts.any(1) & (stop < rows.latest(stop)[rows.subject])).any():
            notes.append(
                "The rows look like visits, but each count is taken to have happened at its row's own time. If it "
                "covers the time since the visit before, give that visit's time in a column, and name it with `start=`."
            )
        return None
    start = np.zeros(len(rows)) if start is None else start
    if not counts[start < stop].any():
        return None
    return CountPeriods(subject=rows.subject, start=start, stop=stop, counts=counts)


def _stop_times(
    rows: Rows, stop: np.ndarray, is_event: np.ndarray, died_at: np.ndarray | None, clock: Clock
) -> np.ndarray:
    """Each row's time. An event that is to be left out may stay blank or negative, unless other rows build on it."""
    options = clock.options
    if died_at is not None and not options.gap_times:
        stop = np.where(np.isnan(stop) & ~is_event, died_at, stop)
    free = is_event & (options.start is None and not options.gap_times)
    if (blank := np.isnan(stop)).any():
        advice = "To leave out events with no time, set `drop_undated=`." if (blank & free).any() else DEATH_TIME_HINT
        refuse_missing(rows.table, options.time, blank & ~(free & options.drop_undated), advice)
    if (early := stop < 0).any():
        advice = "To leave out events before it, set `truncate_events=`." if (early & free).any() else ""
        clock.refuse_negative(rows, options.time, np.where(free & options.truncate_events, 0, stop), advice)
    if not options.gap_times:
        return stop
    return pd.Series(stop).groupby(rows.subject, sort=False).cumsum().to_numpy()


def _flagged_deaths(rows: Rows, stop: np.ndarray, clock: Clock, notes: list[str]) -> np.ndarray:
    """A flag that stands on every row of those who die describes the subject, and the death is on the last."""
    last = stop == rows.latest(stop)[rows.subject]
    dies = read_death_flag(rows, clock.options, last, notes)
    died = rows.any(dies)
    if dies.sum() == died.sum() or not np.array_equal(dies, died[rows.subject]):
        return dies
    notes.append(
        f"Column {clock.options.death!r} marks every row of {plural(int(died.sum()), 'subject')}. Each is taken to "
        "have died at the subject's last time."
    )
    final = np.zeros(len(rows.ids), np.intp)
    final[rows.subject[last]] = np.flatnonzero(last)
    return dies & (np.arange(len(rows)) == final[rows.subject])


def _close(
    rows: Rows, time: np.ndarray, event: np.ndarray, death: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's last time, and whether it is a death."""
    if clock.options.truncate_events and clock.options.start is None and not clock.options.event_count:
        closing = ~event | death  # where there is such a row, later events are outside follow-up
        time = np.where(closing | ~rows.any(closing)[rows.subject], time, np.nan)
    end = rows.latest(time)
    if not (end >= 0).all():
        rows.refuse(~(end >= 0)[rows.subject], "no time in follow-up", "Add a row for the death or censoring.")
    at = np.flatnonzero(death)  # positions select several times faster than a mask
    dead = rows.subject[at]
    deaths = np.bincount(dead, minlength=len(rows.ids))
    if deaths.max() > 1:
        rows.refuse(death & (deaths > 1)[rows.subject], "two deaths", "Mark the death on the subject's last row only.")
    if clock.later(end[dead], time[at]).any():
        died_at = np.full(len(rows.ids), np.inf)
        died_at[dead] = time[at]
        after = clock.later(time, died_at[rows.subject])
        mend = "Correct one of the two times, or leave such events out with `truncate_events=`."
        rows.refuse(after & event, "an event after death", mend)
        rows.refuse(after, "follow-up after death", "Correct one of the two times.")
    return end, deaths > 0


def _check_censoring(
    rows: Rows,
    time: np.ndarray,
    *,
    censored: np.ndarray,
    end: np.ndarray,
    died: np.ndarray,
    clock: Clock,
    notes: list[str],
) -> None:
    """In event rows, censoring closes a subject's follow-up. It may stand beside a death at the same time."""
    at, wrong = np.flatnonzero(censored), np.zeros(len(time), bool)
    wrong[at] = clock.later(end[rows.subject[at]], time[at])
    rows.refuse(
        wrong,
        "an event, a death or more follow-up after censoring",
        "Give each subject one closing row, at the end of follow-up. For start-stop rows, name the start column with "
        "`start=`; for events counted at visits, name their column with `event_count=`.",
    )
    unclosed = ~(died | rows.any(censored))
    if not unclosed.any():
        return
    count, with_events = int(unclosed.sum()), int((rows.any(~censored) & ~died).sum())
    if len(rows) > len(rows.ids) and count > max(with_events / 2, _FEW_UNCLOSED):
        raise DataError(
            f"Of the {with_events:,} survivors with events, {count:,} have no closing row: see "
            f"{rows.table.where(unclosed[rows.subject])}. Ending their follow-up at the last event would make the "
            "rates too high. Add a censoring row for each at the end of follow-up. If a column holds that end, name it "
            "with `time=`, and the events' times with `event_times=`."
        )
    note = f"{plural(count, 'subject')} with no closing row (death or censoring) will be censored at the last event."
    notes.append(rows.table.note(note, unclosed[rows.subject]))
