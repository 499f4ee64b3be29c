"""The flags of `prmsmat analyze` and `prmsmat demo`."""

from __future__ import annotations

import argparse

from .flags import AddCommand, Flags, add_output, add_running, add_test
from .reading import add_reading


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "analysis", "analysis")
    add_test(flags, on="a cohort")
    flags.add_option("margin")
    flags.add_tests("methods", "further tests to add to the table", nargs="+")
    flags.add_option("variance")
    flags.add_option("confidence_level")
    flags.add_option("alpha", remark="Such as 0.025 one-sided. Default 1 less the confidence level.")
    flags.add_option("bound")
    flags.add(
        "bootstrap", "replicates for the variance check; a report takes 2,000 unless told", "--replicates", type=int
    )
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


def add_commands(add: AddCommand) -> None:
    parser = add("analyze", "test a trial's or a registry's file")
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, SAS, SPSS, Stata or R")
    add_reading(parser)
    _add_analysis(parser)
    _add_analysis(add("demo", "analyse a built-in synthetic cohort and write its report"))
