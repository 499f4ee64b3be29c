"""Notes on the arguments of `read_cohort` that were given and have no effect."""

from __future__ import annotations

from ..base.errors import does_not_apply
from .formats import file_options
from .options import Options
from .table import Table


def unused_options(data: object, table: Table, options: Options) -> list[str]:
    """`table` is what `data` gave."""

    def given(*names: str) -> list[str]:
        return [name for name in names if options.is_given(name)]

    of_events = set() if options.events is None else file_options(options.events)
    usable = file_options(data) | (of_events - {"sheet"}) | ({"events_sheet"} if "sheet" in of_events else set())
    idle = [name for name in given("encoding", "delimiter", "sheet", "events_sheet") if name not in usable]
    notes = does_not_apply(idle, "data in this format leave no such choice open")

    reads_status = options.may_read_status and bool(table.find(options.status))
    if not reads_status:
        idle = ["status"] if options.status != "status" else []
        if options.death is None:
            idle += given("death_codes") if options.event else given("death_codes", "censor_codes")
        notes += does_not_apply(idle, "no status column is read, as other columns give the events and deaths")
    status_has_events = reads_status and options.events is None and not options.event_times
    if not (status_has_events or options.event):
        notes += does_not_apply(given("event_codes"), "the events come from their times or counts, and not from codes")
    if options.origin is None:
        notes += does_not_apply(given("date_order"), "times are dates only with `origin=`")
    if not options.covariates:
        notes += does_not_apply(given("drop_missing"), "it is for missing covariates, and `covariates=` names none")
    return notes
