"""The flags that say how to read and adjust a cohort."""

from __future__ import annotations

import argparse

from ...base.errors import as_list
from ...base.types import DATE_ORDERS, LATE_DEATHS
from .flags import Flags


class _Conditions(argparse.Action):
    """Gathers each COLUMN=VALUE into a mapping from the column to its values."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        conditions = vars(namespace).setdefault(self.dest, {})
        for text in map(str, as_list(values)):
            column, sign, value = text.partition("=")
            if not (column and sign):
                parser.error(f"{flag} takes COLUMN=VALUE, such as SAFFL=Y, not {text!r}")
            conditions.setdefault(column, []).append(value)


class _MissingCodes(argparse.Action):
    """Codes for all columns, or each COLUMN=CODE as a mapping from the column to its codes."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: object, flag: str | None = None
    ) -> None:
        words = vars(namespace).setdefault("missing_words", [])
        words += as_list(values)
        by_column: dict[str, list[str]] = {}
        for column, _, code in (word.partition("=") for word in words if "=" in word):
            by_column.setdefault(column, []).append(code)
        if by_column and not all("=" in word for word in words):
            parser.error(f"{flag} takes codes for all columns, or COLUMN=CODE for each, but not both")
        setattr(namespace, self.dest, by_column or words)


def add_reading(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "read", "columns and codes")
    for name in ("id", "time", "status", "arm"):
        flags.add(name, f"default '{name}'")
    flags.add("start", "start times, for start-stop rows")
    flags.add("event", "indicator columns in place of --status; each is an endpoint", nargs="+")
    flags.add("death", "indicator column of death")
    flags.add("event_count", "columns with a number of events, in place of --event", nargs="+")
    flags.add("event_times", "columns of event times, in a wide or a joined table; --time ends follow-up", nargs="+")
    flags.add("death_time", "time of death, blank for the living")
    flags.add("late_deaths", "what one who died after the last contact, --time, counts as", choices=LATE_DEATHS)
    flags.add("gap_times", "each time counts from the subject's row before", action=argparse.BooleanOptionalAction)
    flags.add("inclusive_days", "start-stop rows include both days, as in 1-3, 4-5", action="store_true")
    for name, code in (("censor", 0), ("event", 1)):
        flags.add(f"{name}_codes", f"numbers or words in --status; default {code}", nargs="+", metavar="CODE")
    flags.add("death_codes", "the same; default 2. With none, nobody died", nargs="*", metavar="CODE")
    description = "what stands for a missing value, in place of NA and its like; or COLUMN=CODE"
    flags.add("missing", description, nargs="*", action=_MissingCodes, metavar="CODE")
    flags.add("event_type", "column that names each event's endpoint")
    flags.add("treated", "the treated arm's label, unless the arms are 1 and 0", metavar="LABEL")
    flags.add("control", "the control arm's label", metavar="LABEL")
    flags.add("cluster", "column of centres or pairs")
    flags.add("weights", "column of your own subject weights")

    flags = Flags(parser, "read", "what to leave out (it is counted in a warning)")
    for name, what in (("where", "rows"), ("events_where", "events")):
        description = f"keep the {what} with this value; name a column again to allow another"
        flags.add(name, description, nargs="+", action=_Conditions, metavar="COLUMN=VALUE")
    flags.add("truncate_events", "events before or after follow-up", action="store_true")
    flags.add("drop_undated", "events with no time", action="store_true")
    flags.add("drop_unlisted", "events of subjects who are not in FILE", action="store_true")

    flags = Flags(parser, "read", "two tables, dates and file formats")
    flags.add("events", "table of events; FILE is then the table of subjects", metavar="FILE")
    flags.add("event_time", "its time column; default as --time")
    flags.add("origin", "column of each subject's day 0, when times are dates")
    flags.add("unit", "days, weeks, months or years; without --origin it only labels the times")
    flags.add("origin_unit", "of an origin and times that are plain numbers, such as years; default days")
    flags.add("time_zone", "whose calendar zoned times are read on, such as Europe/Berlin")
    flags.add("date_order", "where the dates leave it open", choices=DATE_ORDERS)
    flags.add("sheet", "Excel sheet or R object")
    flags.add("events_sheet", "the same for --events")
    flags.add("encoding", "such as cp1250")
    flags.add("delimiter", "one character, or 'tab'", metavar="CHAR")
    flags.add("decimal", "'.' or ','", metavar="CHAR")
    flags.key = "adjust"
    flags.add("as_of", "with --origin, take the cohort as it stood on this date, such as 2024-06-30", metavar="DATE")

    flags = Flags(parser, "adjust", "covariates, matching and weighting")
    flags.add("covariates", "for the death model; by default those of --match, --ipw and --adjust-for", nargs="*")
    flags.add("match", "match 1:1 on the propensity score of these covariates", nargs="+")
    flags.add("caliper", "in standard deviations of the logit; default 0.2, inf for none", type=float)
    flags.add("ipw", "weight by the inverse propensity score of these covariates", nargs="+")
    flags.add("trim", "clip propensity scores to [X, 1 - X]", type=float)
    flags.key = "read"
    flags.add("categorical", "covariates whose numbers are category codes. With none, no numbers are", nargs="*")
    flags.add("drop_missing", "leave out subjects with a missing covariate", action="store_true")
