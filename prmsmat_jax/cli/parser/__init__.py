"""The command line's grammar. Nothing here imports JAX or pandas, so help and a mistyped flag answer at once."""

from __future__ import annotations

import argparse
from typing import NoReturn

from ...base.errors import DataError
from ...base.version import __version__
from . import simulation
from .flags import AddCommand, Flags, add_output, add_running, add_test
from .reading import add_reading


def _add_analysis(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    flags = Flags(parser, "analysis", "analysis")
    add_test(flags, on="a cohort")
    flags.add_tests("primary", "the test of the finding, with PR-MSMaT beside it; default prmsmat. One of")
    flags.add_option("margin")
    flags.add_tests("methods", "further tests to add to the table", nargs="+")
    flags.add_option("variance")
    flags.add_option("confidence_level")
    flags.add_option("alpha", remark="Default 1 less the confidence level, and half of that if one-sided.")
    flags.add_option("bound")
    flags.add("bootstrap", "replicates for the variance check; a report takes 2,000 unless told", type=int)
    flags.add("studentize", "add the studentised interval (a slower second pass)", action="store_true")
    flags.add("bca", "add the BCa interval (it takes a jackknife)", action="store_true")
    flags.add("by", "columns that define subgroups", nargs="+")
    flags.add("permutation", "add a permutation test with this many replicates, such as 9999", type=int)
    flags.add_option("strata")
    flags.add_tests("method", "the test to bootstrap, permute and adjust, by default that of the finding. One of")
    flags.add("joint", "adjust the p-values over the horizons", action="store_true")
    flags.add(
        "sensitivity", "to a shared frailty, at these thetas; default 0 to 2", type=float, nargs="*", metavar="THETA"
    )
    add_running(parser)
    output = add_output(parser)
    output.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    output.add_argument("--verbose", action="store_true", help="print every table, after the summary")
    return output


def _add_analyze_and_demo(add: AddCommand) -> None:
    parser = add("analyze", "test a trial's or a registry's file")
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, SAS, SPSS, Stata or R")
    add_reading(parser)
    output = _add_analysis(parser)
    output.add_argument(
        "--baseline", nargs="+", default=[], metavar="NAME", help="further columns for the report's baseline table"
    )
    output.add_argument(
        "--subject-plots", action="store_true", help="let the report draw each subject's follow-up and events"
    )
    _add_analysis(add("demo", "analyse a built-in synthetic cohort and write its report"))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message}. See {self.prog} --help.")


def _add_info(add: AddCommand) -> None:
    parser = add("info", "versions, devices and the cache")
    parser.add_argument("--format", choices=("text", "json"))
    parser.add_argument(
        "--check", action="store_true", help="run each kind of kernel here, and compare it with the CPU"
    )
    parser.add_argument("--device", help="the one to describe and check; default all that JAX prefers")
    parser.add_argument("--dtype", choices=("float64", "float32"), default="float64", help="the device's, in --check")


def _add_benchmark(add: AddCommand) -> None:
    parser = add("benchmark", "time this device and the CPU, and compare their results; about five minutes")
    flags = Flags(parser, "benchmark", "benchmark")
    flags.add("n", "the numbers of subjects; default 200 1000 5000, or your design's own", type=int, nargs="+")
    flags.group.add_argument("--design", metavar="FILE", dest="design_file", help="your design's or scenario's TOML")
    flags.add_tests("method", "by default prmsmat. One of")
    flags.add("tau", "the horizons; default each call's own", type=float, nargs="+")
    works = ("compact", "dense", "study", "calibration")
    flags.add("rows", "what to time; the first two are the bootstrap's layouts; default all", choices=works, nargs="+")
    flags.add("dtype", "the precisions; default both", choices=("float64", "float32"), nargs="+")
    flags.add("rounds", "timings of each row; default 5", type=int)
    flags.add("device", "such as gpu or gpu:1; default all that JAX prefers")
    flags.add_option("primitives")
    flags.add_option("progress")
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", metavar="FILE", help="the JSON, kept up to date; default prmsmat-benchmark.json"
    )
    output.add_argument("--plot", metavar="FILE", help="the figure (.png, .svg or .pdf); default prmsmat-benchmark.png")
    parser.set_defaults(no_cache=True)


def build_parser() -> argparse.ArgumentParser:
    description = "Does a treatment change how often an event recurs, apart from its effect on survival?"
    parser = _Parser(prog="prmsmat", description=description, epilog="Start with: prmsmat demo", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"prmsmat {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        usage = f"prmsmat {name} {({'analyze': 'FILE ', 'reproduce': 'EXPERIMENT '}).get(name, '')}[options]"
        command = commands.add_parser(name, help=summary, description=summary, usage=usage, allow_abbrev=False)
        command.set_defaults(command=name)
        return command

    _add_analyze_and_demo(add)
    simulation.add_plan(add)
    simulation.add_commands(add)
    _add_info(add)
    _add_benchmark(add)
    return parser
