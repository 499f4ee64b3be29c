"""What the shapes share: where follow-up ends, and which events fall inside it."""

from __future__ import annotations

import numpy as np

from ...base.errors import DataError, plural
from ...base.types import Column
from ..clock import Clock
from ..columns.numbers import refuse_missing
from ..options import Options
from ..outcomes import Counts, read_death_flag, read_status, total
from ..rows import Endings, Rows
from ..selection import describe_filter, matching_rows

DEATH_TIME_HINT = "If those who died have their time in another column, name that with `death_time=`."
TRUNCATE_HINT = "To leave out events outside follow-up, set `truncate_events=`."


def ending_columns(rows: Rows, options: Options) -> list[tuple[Rows, Column, str]]:
    wanted = [(rows, options.time, "time")]
    return wanted if options.death_time is None else [*wanted, (rows, options.death_time, "death_time")]


def with_death_times(
    rows: Rows, seen: np.ndarray, flagged: np.ndarray | None, times: np.ndarray, clock: Clock, notes: list[str]
) -> Endings:
    """Each subject's end and whether it is a death, from the last time seen, any flag of death, and `death_time=`."""
    options = clock.options
    assert options.death_time is not None
    clock.refuse_negative(rows, options.death_time, times)
    died_at = rows.filled_once(times, "two times of death", "Give all of a subject's rows the same, or leave it blank.")
    dated = ~np.isnan(died_at)
    if flagged is not None:
        rows.refuse(
            (dated & ~flagged)[rows.subject], "a time of death but is not marked as dead", "Correct one of them."
        )
    died, late = dated if flagged is None else flagged, clock.later(died_at, seen)
    if late.any() and options.late_deaths is None:
        lag = np.median((died_at - seen)[late])
        raise DataError(
            f"Of the {int(died.sum()):,} who died, {int(late.sum()):,} did so after the time in {options.time!r}, "
            f"by a median of {lag:.3g} {clock.unit or 'time units'}: see {rows.table.where(late[rows.subject])}. If no "
            "event could be seen after that contact, as when a register gives the deaths, set `late_deaths=` to "
            "'censored'. If events would have been reported until death, set it to 'followed'."
        )
    censored = late & (options.late_deaths == "censored")
    for differs, what in (
        (censored, f"died after the time in {options.time!r}, and count as censored at that time"),
        (late & ~censored, f"died after the time in {options.time!r}, and count as followed until death"),
        (clock.later(seen, died_at), f"died before the time in {options.time!r}, and count as followed until death"),
        (died & ~dated, f"died with no time of death, which is taken from {options.time!r}"),
    ):
        if differs.any():
            notes.append(rows.table.note(f"Of the subjects, {int(differs.sum()):,} {what}.", differs[rows.subject]))
    return Endings(end=np.where(dated & ~censored, died_at, seen), died=died & ~censored, died_later=censored)


def subject_endings(rows: Rows, times: list[np.ndarray], clock: Clock, notes: list[str]) -> Endings:
    """The end and any death, from rows that all describe their subject. `times` are those of `ending_columns`."""
    options, table = clock.options, rows.table
    same = "Give all of a subject's rows the same."
    clock.refuse_negative(rows, options.time, times[0])
    end = rows.filled_once(times[0], "more than one end of follow-up", same)
    died = died_later = None
    if options.death is not None:
        died = rows.any(read_death_flag(rows, options, np.ones(len(rows), bool), notes))
    elif options.says_nobody_died and options.death_time is None and not table.find(options.status):
        died = np.zeros(len(rows.ids), bool)
    elif options.death_time is None or table.find(options.status):
        died = rows.per_subject(read_status(table, options, False)[1], "more than one status", same)
    if options.death_time is not None:
        end, died, died_later = with_death_times(rows, end, died, times[1], clock, notes)
    hint = DEATH_TIME_HINT if options.death_time is None else ""
    refuse_missing(table, options.time, np.isnan(end)[rows.subject], hint)
    assert died is not None
    return Endings(end=end, died=died, died_later=died_later)


def leave_out(counts: Counts, gone: np.ndarray, reason: str, notes: list[str]) -> Counts:
    if not gone.any() or not (number := int(total(counts, len(gone))[gone].sum())):
        return counts
    notes.append(f"Left out {plural(number, 'event')} {reason}.")
    return {name: count * ~gone for name, count in counts.items()}


def wanted_events(rows: Rows, counts: Counts, options: Options, notes: list[str]) -> Counts:
    """`events_where=` in a table that also holds the follow-up, which stays as it is."""
    keep = matching_rows(rows.table, options.events_where, "events_where", options, notes)
    return leave_out(counts, ~keep, f"to keep those where {describe_filter(options.events_where, options)}", notes)


def within_follow_up(
    rows: Rows, column: Column, times: np.ndarray, counts: Counts, *, end: np.ndarray, clock: Clock, notes: list[str]
) -> Counts:
    """Refuse the events with no time or outside follow-up, or leave them out where that was asked for."""
    options, real = clock.options, total(counts, len(rows)) > 0
    undated = real & np.isnan(times)
    late = real & clock.later(times, end[rows.subject])
    if not options.drop_undated:
        advice = (
            "To leave out events with no time, set `drop_undated=`, or choose rows with `events_where=`. If one table "
            "holds subjects joined to their events, give it alone and name this column with `event_times=`."
        )
        refuse_missing(rows.table, column, undated, advice)
    if not options.truncate_events:
        clock.refuse_negative(rows, column, np.where(real, times, 0), TRUNCATE_HINT)
        rows.refuse(late, "an event after the end of follow-up", f"Correct the times. {TRUNCATE_HINT}")
    named = f" in {column!r}" if len(options.event_times) > 1 else ""
    for gone, reason in (
        (undated, "with no time"),
        (times < 0, "before the start of follow-up"),
        (late, "after the end of follow-up"),
    ):
        counts = leave_out(counts, gone, reason + named, notes)
    return counts
