"""The flags of `prmsmat analyze` and `prmsmat demo`."""

from __future__ import annotations

import argparse
from typing import get_args

from ...base.types import Variance
from ...methods import METHODS
from .flags import AddCommand, Flags, add_margin, add_output, add_running, add_test
from .reading import add_reading


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "analysis", "analysis")
    add_test(flags)
    add_margin(flags)
    flags.add("methods", "further tests to add to the table", choices=METHODS, nargs="+")
    flags.add("variance", "for z and p; default influence", choices=get_args(Variance))
    flags.add("confidence_level", "of the intervals; default 0.95", type=float)
    flags.add("alpha", "the tests' level, such as 0.025 one-sided; default 1 less the confidence level", type=float)
    flags.add("bound", "at a look, the plan's z toward the alternative, such as 2.96", type=float, metavar="Z")
    flags.add(
        "bootstrap", "replicates for the variance check; a report takes 2,000 unless told", "--replicates", type=int
    )
    flags.add("studentize", "add the studentised interval (a slower second pass)", action="store_true")
    flags.add("bca", "add the BCa interval (it takes a jackknife)", action="store_true")
    flags.add("by", "columns that define subgroups", nargs="+")
    flags.add("permutation", "add a permutation test with this many replicates, such as 9999", type=int)
    flags.add("strata", "columns within which the trial was randomised, for --permutation", nargs="+")
    flags.add("method", "the test to bootstrap, permute and adjust; default that of the finding", choices=METHODS)
    flags.add("joint", "adjust the p-values over the horizons", action="store_true")
    flags.add(
        "sensitivity", "to a shared frailty, at these thetas; default 0 to 2", type=float, nargs="*", metavar="THETA"
    )
    flags.add("endpoint", "test this kind of event alone")
    flags.add("history", "how the death model counts several kinds of event", choices=("total", "separate"))
    flags.add("intervals", "a number of equal intervals, or their edges; default exact times", type=float, nargs="+")
    flags.add("layout", "default auto", choices=("auto", "compact", "dense"))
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
