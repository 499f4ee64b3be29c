"""The flags of `prmsmat plan`."""

from __future__ import annotations

import argparse

from .flags import AddCommand, Flags, share
from .simulation import add_looks, add_pilot, add_planned_tests, add_study


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "design", "the trial (rates and times in one unit; flags override the file or pilot)")
    source = flags.group.add_mutually_exclusive_group()
    source.add_argument("--design", metavar="FILE", dest="design_file", help="a scenario's TOML file, as --save writes")
    source.add_argument("--pilot", metavar="FILE", help="real data to fit the scenario to")

    def numbers(name: str, description: str) -> None:
        flags.add(name, description, type=float, nargs="+")

    numbers("event_rate", "the control arm's events per subject and unit of time; several are steps in time")
    numbers("event_change_times", "when those steps change; default equal lengths")
    numbers("event_ratio", "the rate ratio, treated over control; several are steps in time; default 1")
    numbers("effect_change_times", "when those steps change; default equal lengths")
    flags.add("dispersion", "the negative binomial's k, in variance = mean + k mean^2; default 0", type=float)
    flags.add("follow_up", "the longest that a subject is followed", type=float)
    flags.add("duration", "from the trial's opening to its close; give this, --follow-up or both", type=float)
    numbers("accrual", "the length of uniform accrual, or of each of its steps; default 0")
    numbers("accrual_rates", "the relative rate of entry in each step")
    flags.add("dropout", "such as 10%%; or two, control and treated; default 0", type=share, nargs="+", metavar="SHARE")
    flags.add("dropout_time", "by when that share drops out; default 1", type=float)
    numbers("dropout_per_event", "added to the hazard of dropout by each earlier event; or two, control and treated")
    numbers("death_rate", "the control arm's hazard of death; several are steps in time; default 0")
    numbers("death_change_times", "when those steps change; default equal lengths")
    flags.add("death_ratio", "the hazard ratio of death; default 1", type=float)
    flags.add("death_per_event", "added to the hazard of death by each earlier event; default 0", type=float)
    flags.add("shared_frailty", "those with more events die sooner too", action=argparse.BooleanOptionalAction)
    flags.add("allocation", "the share who are treated; default 50%%", type=share, metavar="SHARE")


def add_command(add: AddCommand) -> None:
    parser = add("plan", "the sample size or the power of a trial, from its protocol's assumptions")
    flags = Flags(parser, "study", "the question")
    flags.add("power", "find the sample size with this power, such as 90%% or 0.9", type=share, metavar="SHARE")
    flags.add("n", "give the power with this many subjects in both arms together", type=int, nargs="+")
    flags.add("curve", "with --power, simulate nearby sizes too", action=argparse.BooleanOptionalAction)
    flags.group.add_argument(
        "--vary",
        help="a row for each combination, as in --vary event-ratio=0.7,0.8 dispersion=0.5,1",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=X,X",
    )
    flags.group.add_argument("--report", metavar="FILE", help="write the page for a protocol (.html)")
    flags.group.add_argument("--save", metavar="FILE", help="write the scenario as TOML, for any command's --design")
    _add_scenario(parser)
    add_planned_tests(add_study(parser, "10,000 with --power, and 2,000 with --n"))
    add_looks(parser)
    add_pilot(parser)
