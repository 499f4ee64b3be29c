"""`prmsmat analyze` and `prmsmat demo`."""

from __future__ import annotations

import argparse
import hashlib
import itertools
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analyses.matching import match
from ..analyses.weighting import propensity_weights
from ..analyses.workup import analyze
from ..base.errors import DataError, as_list, check_integer
from ..data.cohort import Cohort
from ..inference.options import METHODS, VARIANCES
from ..reading.cohort import read_cohort
from ..reading.columns.dates import DATE_ORDERS
from ..report.page import write_report
from ..simulation.demo import demo_cohort
from .flags import Flags, add_output, add_running, add_test, gathered
from .output import as_flags, check_targets, emit, say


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


def _add_reading(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "read", "columns and codes")
    for name in ("id", "time", "status", "arm"):
        flags.add(name, f"default '{name}'")
    flags.add("start", "start times, for start-stop rows")
    flags.add("event", "indicator columns in place of --status; each is an endpoint", nargs="+")
    flags.add("death", "indicator column of death")
    flags.add("event_count", "columns with a number of events, in place of --event", nargs="+")
    flags.add("event_times", "columns of event times, in a wide or a joined table; --time ends follow-up", nargs="+")
    flags.add("death_time", "time of death, blank for the living")
    flags.add("gap_times", "each time counts from the subject's row before", action="store_true")
    flags.add("inclusive_days", "start-stop rows include both days, as in 1-3, 4-5", action="store_true")
    for name, code in (("censor", 0), ("event", 1), ("death", 2)):
        flags.add(f"{name}_codes", f"numbers or words in --status; default {code}", nargs="+", metavar="CODE")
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

    flags = Flags(parser, "adjust", "covariates, matching and weighting")
    flags.add("covariates", "for the death model", nargs="+")
    flags.add("match", "match 1:1 on the propensity score of these covariates", nargs="+")
    flags.add("caliper", "in standard deviations of the logit; default 0.2, inf for none", type=float)
    flags.add("ipw", "weight by the inverse propensity score of these covariates", nargs="+")
    flags.add("trim", "clip propensity scores to [X, 1 - X]", type=float)
    flags.key = "read"
    flags.add("categorical", "covariates whose numbers are category codes", nargs="+")
    flags.add("drop_missing", "leave out subjects with a missing covariate", action="store_true")


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "analysis", "analysis")
    add_test(flags)
    flags.add("variance", "for z and p; default influence", choices=VARIANCES)
    flags.add("confidence_level", "default 0.95", type=float)
    flags.add(
        "bootstrap", "replicates for the variance check; a report takes 2,000 unless told", "--replicates", type=int
    )
    flags.add("studentize", "add the studentised interval (a slower second pass)", action="store_true")
    flags.add("method", "the test to bootstrap and adjust; default prmsmat", choices=METHODS)
    flags.add("joint", "adjust the p-values over the horizons", action="store_true")
    flags.add(
        "sensitivity", "to a shared frailty, at these thetas; default 0 to 2", type=float, nargs="*", metavar="THETA"
    )
    flags.add("endpoint", "test this kind of event alone")
    flags.add("history", "how the death model counts several kinds of event", choices=("total", "separate"))
    flags.add("intervals", "a number of equal intervals, or their edges; default exact times", type=float, nargs="+")
    flags.add("layout", "default auto", choices=("auto", "compact", "dense"))
    add_running(parser)
    add_output(parser).add_argument("--report", metavar="FILE", help="write a self-contained HTML report")


def add_commands(add: Any) -> None:
    parser = add("analyze", "test a trial's or a registry's file", _analyze_file)
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, SAS, SPSS, Stata or R")
    _add_reading(parser)
    _add_analysis(parser)
    _add_analysis(add("demo", "analyse a built-in synthetic cohort and write its report", _demo))


def _analyze_file(arguments: argparse.Namespace) -> None:
    reading, adjust = gathered(arguments, "read"), gathered(arguments, "adjust")
    inputs = [path for path in (arguments.file, reading.get("events")) if path]
    check_targets(arguments, inputs)
    if "match" in adjust and "ipw" in adjust:
        raise DataError("--match and --ipw are two ways to do one thing. Choose one.")
    for option, needed in (("caliper", "match"), ("trim", "ipw")):
        if option in adjust and needed not in adjust:
            raise DataError(f"--{option} does nothing without --{needed}. Name the covariates there.")
    modelled = adjust.get("covariates", [])
    covariates = modelled + adjust.get("match", []) + adjust.get("ipw", [])
    if unused := [name for name in reading.get("categorical", []) if name not in covariates]:
        raise DataError(f"--categorical {unused[0]} does nothing unless --covariates, --match or --ipw names it too.")
    data: Any = read_cohort(arguments.file, covariates=covariates, **reading)
    if "match" in adjust:
        caliper = adjust.get("caliper", 0.2)
        data = match(data, adjust["match"], None if caliper == float("inf") else caliper)
    elif "ipw" in adjust:
        data = propensity_weights(data, adjust["ipw"], adjust.get("trim", 0.0))
    hashes = {f"SHA-256 of {Path(path).name}": _sha256(path) for path in inputs if arguments.report}
    _run(arguments, data, {"covariates": modelled}, f"Recurrent events in {Path(arguments.file).name}", hashes)


def _sha256(path: str) -> str:
    with Path(path).expanduser().open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _demo(arguments: argparse.Namespace) -> None:
    if arguments.report is None:  # a name that is free, so that nothing is replaced unasked
        folder = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
        names = (folder / f"prmsmat-demo{f'-{i}' * (i > 1)}.html" for i in itertools.count(1))
        arguments.report = str(next(name for name in names if not os.path.lexists(name)))
    check_targets(arguments, [])
    say(
        "The demo cohort is synthetic: no real patient is in it. By construction device B's bleeding rate is 0.8 times"
        " A's."
    )
    title = "Bleeding with two devices (synthetic data)"
    _run(arguments, demo_cohort(), {"tau": [1, 2, 5, 10, 15]}, title, {"Input": "the built-in synthetic cohort"})


def _run(
    arguments: argparse.Namespace, data: Any, defaults: dict[str, Any], title: str, provenance: dict[str, str]
) -> None:
    cohort: Cohort = getattr(data, "cohort", data)
    if arguments.report:
        defaults["bootstrap"] = 2000 if len(cohort) <= 100_000 else 200
    options = defaults | gathered(arguments, "analysis", "run")
    if options.get("bootstrap"):
        check_integer("--bootstrap", options["bootstrap"], 2)
    if options.get("sensitivity") == []:
        options["sensitivity"] = True
    if len(options.get("intervals", ())) == 1:
        options["intervals"] = options["intervals"][0]
    workup = analyze(data, **options)
    workup = replace(workup, notes=tuple(map(as_flags, workup.notes)))

    tables: dict[str, Any] = workup.tables()
    tables["influence"] = lambda: (
        workup.comparison.prmsmat.influence().melt(ignore_index=False, value_name="influence").reset_index()
    )
    if (drawn := workup.bootstrap) is not None:
        tables |= {"replicates": lambda: drawn.replicates, "bands": lambda: drawn.bands().table}
    extra = {"verdict": drawn.verdict} if drawn else {}
    if arguments.output or arguments.table or arguments.format in ("csv", "json"):
        for line in workup.horizon_note:
            say(line)
    emit(arguments, workup, tables, **extra)
    if arguments.report:
        write_report(workup, arguments.report, title, {"Command": arguments.command_line, **provenance})
        say(f"Wrote the report to {arguments.report}")
