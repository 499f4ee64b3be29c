"""`prmsmat analyze` and `prmsmat demo`."""

from __future__ import annotations

import argparse
import hashlib
from pathlib import Path

from ..analyses.analyze import analyze
from ..analyses.comparison import check_added
from ..base.errors import DataError, as_list, check_integer, distinct
from ..base.options import Model
from ..base.text import say
from ..inference.analysis import Data, as_cohort
from ..inference.cautions import horizon_in_words
from ..methods.catalogue import FOR_COUNTS, OF_AREA, OF_DEATHS
from ..reading.formats import parquet
from ..report.page import write_report
from ..simulation.trials.demo import demo_cohort
from ..wording.summary import brief
from .output import Tables, check_table, check_targets, command_line, emit, free_name
from .parser.flags import gathered
from .reading import input_files, load

_USUAL_TABLES = "tests cohort prmsmat weights coefficients bracket area periods constancy rates leaving influence"
_TABLES_OF_SOME_DATA = "jackknife mortality with_leaving leaving_bracket without_gaps joint global"
_TABLES_OF_IDS = ("pairs", "left_out")  # written only when --table names one
_TABLES_OF_A_FLAG = {
    "bootstrap": "bootstrap replicates bands",
    "studentize": "intervals",
    "bca": "intervals",
    "sensitivity": "sensitivity tipping",
    "by": "subgroups interaction",
    "permutation": "permutation permutations",
    "match": "balance pairs left_out",
    "ipw": "balance",
    "event_count": FOR_COUNTS.name,
    "as_of": "look",
    "bound": "look",
}


def _table_names(arguments: argparse.Namespace) -> list[str]:
    """Those that a run with these flags can have."""
    given = gathered(arguments, "analysis", "adjust", "read", defaults={"bootstrap": arguments.report is not None})
    asked = [names for flag, names in _TABLES_OF_A_FLAG.items() if given.get(flag, 0) != 0]
    records = check_added([*given.get("methods", []), *as_list(given.get("primary"))])
    added = [record.name for record in records if record is not OF_AREA]
    if "stratify_by" in given or "adjust_for" in given:
        regressions = [record for record in records if record.traits.is_a_regression]
        regressions += [OF_DEATHS, FOR_COUNTS] if "event_count" in given else [OF_DEATHS]
        added += [f"{record.name}_coefficients" for record in regressions]
    return list(distinct(" ".join([_USUAL_TABLES, *asked, *added, _TABLES_OF_SOME_DATA]).split()))


def _death_model_columns(arguments: argparse.Namespace) -> list[str]:
    """By default: what confounds the arms, or predicts the events, is likely to predict death too."""
    given = gathered(arguments, "analysis", "adjust")
    if not Model(death_model=given.get("death_model", "aalen")).sees_history:
        return []
    return [name for option in ("match", "ipw", "adjust_for") for name in given.get(option, [])]


def _analyze_file(arguments: argparse.Namespace) -> None:
    inputs = input_files(arguments, arguments.file)
    check_targets(arguments, inputs)
    check_table(arguments, _table_names(arguments))
    for flag in ("subject_plots", "baseline"):
        if getattr(arguments, flag) and not arguments.report:
            raise DataError(f"`{flag}=` does nothing without --report. Name the page there.")
    asked = gathered(arguments, "analysis")
    columns = [name for option in ("by", "strata", "stratify_by", "adjust_for") for name in asked.get(option, [])]
    data, modelled = load(arguments, arguments.file, columns + arguments.baseline)
    if modelled is None:
        modelled = _death_model_columns(arguments)
    hashes = {f"SHA-256 of {Path(path).name}": _sha256(path) for path in inputs if arguments.report}
    _run(arguments, data, {"covariates": modelled}, f"Recurrent events in {Path(arguments.file).name}", hashes)


def _sha256(path: str) -> str:
    """Of a file, or of a Parquet folder's files one after another."""
    state = hashlib.sha256()
    for part in parquet.parts(Path(path).expanduser()):
        with part.open("rb") as file:
            hashlib.file_digest(file, lambda: state)
    return state.hexdigest()


def _demo(arguments: argparse.Namespace) -> None:
    if arguments.report is None:
        arguments.report = free_name("prmsmat-demo", ".html") + ".html"
    arguments.subject_plots = True  # they are synthetic
    check_targets(arguments, [])
    check_table(arguments, _table_names(arguments))
    say("The demo cohort is synthetic. By construction device B's bleeding rate is 0.8 times A's.")
    title = "Bleeding with two devices (synthetic data)"
    _run(arguments, demo_cohort(), {"tau": [1, 2, 5, 10, 15]}, title, {"Input": "the built-in synthetic cohort"})


def _run(
    arguments: argparse.Namespace, data: Data, defaults: dict[str, object], title: str, provenance: dict[str, str]
) -> None:
    if arguments.report:
        defaults["bootstrap"] = 2000 if len(as_cohort(data)) <= 100_000 else 200
    options = gathered(arguments, "analysis", "run", defaults=defaults)
    if options.get("bootstrap"):
        check_integer("--bootstrap", options["bootstrap"], 2)
    if options.get("sensitivity") == []:
        options["sensitivity"] = True
    if len(options.get("intervals", ())) == 1:
        options["intervals"] = options["intervals"][0]
    workup = analyze(data, **options)

    tables: Tables = {name: table.copy if name in _TABLES_OF_IDS else table for name, table in workup.tables().items()}
    tested = workup.comparison.prmsmat or workup.primary
    tables["influence"] = lambda: tested.influence().melt(ignore_index=False, value_name="influence").reset_index()
    if (drawn := workup.bootstrap) is not None:
        tables |= {"replicates": lambda: drawn.replicates, "bands": lambda: drawn.bands().table}
    if (permuted := workup.permutation) is not None:
        tables["permutations"] = lambda: permuted.replicates
    extra = {**({"verdict": drawn.verdict} if drawn else {}), "finding": workup.headline}
    if arguments.output or arguments.table or arguments.format in ("csv", "json"):
        for line in horizon_in_words(workup.primary.analysis):
            if line not in workup.notes:  # or it was a warning
                say(line)
    rest = ["", *workup.sections()] if arguments.verbose else ["--verbose prints every table."]
    # Some tables depend on the data. If this one is lacking, the report is written before the error.
    if arguments.table is None or arguments.table in tables:
        emit(arguments, workup, tables, sections=lambda: [*brief(workup), *rest], fields=extra)
    if arguments.report:
        provenance = {"Command": command_line(arguments), **provenance}
        write_report(workup, arguments.report, title, provenance, subject_plots=arguments.subject_plots)
        say(f"Wrote the report to {arguments.report}")
    check_table(arguments, tables)


COMMANDS = {"analyze": _analyze_file, "demo": _demo}
