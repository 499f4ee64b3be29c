"""The flags of the commands that simulate."""

from __future__ import annotations

import argparse
from functools import partial
from typing import get_args

from ...base.types import Spending, Variance
from ...simulation.designs.presets import PAPER_TRIALS, PRESETS
from .flags import AddCommand, Flags, add_output, add_running, add_test, share
from .reading import add_reading

# The defaults are repeated here, since `Design` would load JAX. A test holds them to its own.
_NUMBERS = {
    "duration": "length of follow-up; default 1",
    "event_effect": "added to the treated arm's event rate; default 0",
    "event_ratio": "multiplies the treated arm's event rate; default 1",
    "death_effect": "added to the treated arm's death rate; default -0.5",
    "death_ratio": "multiplies the treated arm's death rate; default 1",
    "death_per_event": "added to the death rate by each earlier event; default 0.5",
    "frailty_variance": "of a gamma frailty on events; default 0",
    "censoring_rate": "of exponential censoring; default 0",
    "accrual": "length of uniform accrual; all follow-up closes at the duration; default 0",
    "allocation": "share of subjects who are treated; default 0.5",
}


def _add_design(parser: argparse.ArgumentParser) -> Flags:
    flags = Flags(parser, "design", "design (flags override the preset, file or pilot)")
    source = flags.group.add_mutually_exclusive_group()
    source.add_argument("--preset", metavar="NAME", help=f"one of the paper's: {', '.join(PRESETS)}")
    source.add_argument(
        "--design", metavar="FILE", dest="design_file", help="a TOML file of these flags' values, or of a scenario"
    )
    source.add_argument(
        "--pilot", metavar="FILE", help="real data to fit the design to; `calibrate` resamples its controls"
    )
    flags.add("n", "subjects in both arms; default 1000", type=int)
    flags.add("intervals", "default 1000", type=int)
    flags.add("event_rate", "one rate, or steps; default 2", type=float, nargs="+")
    flags.add("event_change_times", "when the steps change; default equal lengths", type=float, nargs="+")
    deaths = "one rate, or steps; default 1, and 0 alone means that nobody dies"
    flags.add("death_rate", deaths, type=float, nargs="+")
    flags.add("death_change_times", "when those steps change; default equal lengths", type=float, nargs="+")
    for name, meaning in _NUMBERS.items():
        flags.add(name, meaning, type=share if name == "allocation" else float)
    flags.add("shared_frailty", "the frailty acts on death too", action=argparse.BooleanOptionalAction)
    return flags


def _add_grid(parser: argparse.ArgumentParser) -> None:
    _add_design(parser).group.add_argument(
        "--grid",
        help="vary an argument, as in --grid n 200 500; may be repeated",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
    )


def add_pilot(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "fit", "fitting --pilot, which the flags below read")
    flags.add("link", "events raise mortality (the default), or a frailty is shared", choices=("events", "frailty"))
    flags.add("steps", "the most in each rate; default 5", type=int)
    flags.add("endpoint", "take this kind of event alone")
    add_reading(parser)


def add_study(parser: argparse.ArgumentParser, trials: str, several: bool = False, is_a_plan: bool = False) -> Flags:
    flags = Flags(parser, "study", "tests")
    flags.add("replicates", f"trials to simulate; default {trials}", type=int)
    add_test(flags, on="a design's trials", several=several)
    flags.add_option("alpha", remark="Default 0.05, and 0.025 if one-sided." if is_a_plan else "Default 0.05.")
    add_running(parser)
    add_output(parser, plot=True)
    return flags


def _bound(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a z nor 'none'") from None


def add_looks(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "looks", "looks (the last is the final analysis)")
    flags.add("look_times", "calendar times from the trial's opening", type=float, nargs="+")
    flags.add("look_events", "numbers of events; one makes an event-driven trial", type=int, nargs="+")
    flags.add("spending", "of --alpha, for the efficacy bounds; default obrien-fleming", choices=get_args(Spending))
    flags.add("information", "each look's share of it, ending in 1; default as simulated", type=float, nargs="+")
    add_bounds = partial(flags.add, type=_bound, nargs="+", metavar="Z")
    add_bounds("efficacy", "your own bound for each look, as a positive z toward the alternative, or none")
    add_bounds("futility", "stop below this z toward the alternative, at each interim look, or none")


def add_planned_tests(flags: Flags) -> None:
    flags.add_tests(
        "method", "by default prmsmat; several give a row each. Any of", "--methods", also=["bracket"], nargs="+"
    )
    flags.add_option("variance")
    flags.add_option("margin")


def _add_force(group: argparse._ActionsContainer, flag: str) -> None:
    group.add_argument("--force", action="store_true", help=f"let {flag} replace a file that has other content")
    group.set_defaults(guarded=flag)


def add_commands(add: AddCommand) -> None:
    parser = add("design", "write a design as TOML, to edit: from flags, a preset or a pilot")
    _add_design(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write it here, not to standard output")
    _add_force(parser, "--output")
    parser.add_argument("--plot", metavar="FILE", help="lay its trials over the pilot's curves (.png, .svg or .pdf)")
    parser.add_argument("--no-cache", action="store_true", help="do not use the cache of compiled code")
    add_pilot(parser)

    parser = add("simulate", "write one synthetic trial as event rows (CSV unless told)")
    _add_design(parser)
    flags = Flags(parser, "run", "which trial")
    flags.add_option("seed")
    flags.add("trial", "its number in a study with that seed; default 0", type=int)
    flags.add_option("device")
    _add_force(add_output(parser, plot=True), "--output")
    add_pilot(parser)

    parser = add("study", "size, power, bias and coverage over simulated trials")
    _add_grid(parser)
    flags = add_study(parser, "1,000", several=True)
    flags.add_tests("methods", "by default prmsmat. Any of", "--method", also=["bracket"], nargs="+")
    meaning = "each gives rows of its own; default all but jackknife and model"
    flags.add("variance", meaning, choices=get_args(Variance), nargs="+")
    flags.add_option("margin")
    flags.add_option("confidence_level")
    flags.group.add_argument("--zip", action="store_true", help="--plot draws the trials' intervals, as a zip plot")
    add_looks(parser)
    add_pilot(parser)

    parser = add("calibrate", "a bootstrap inside each simulated trial, against the true variance")
    _add_grid(parser)
    flags = add_study(parser, "500")
    flags.add_tests("methods", "by default prmsmat. Any of", "--method", nargs="+")
    flags.add_option("margin")
    flags.add("bootstrap", "resamples of each trial; default 499", type=int)
    flags.add(
        "studentize", "the studentised interval, which takes most of the time", action=argparse.BooleanOptionalAction
    )
    flags.add("bca", "add the BCa interval", action="store_true")
    flags.add("jackknife", "add the jackknife", action="store_true")
    flags.add("permutation", "add the permutation test, with this many replicates in each trial", type=int)
    flags.add("arm_sizes", "with --pilot; default its own", type=int, nargs=2, metavar=("CONTROL", "TREATED"))
    flags.add_option("confidence_level")
    add_pilot(parser)

    parser = add("power", "power or sample size in the paper's model; for a trial of your own, see plan")
    _add_design(parser)
    flags = add_study(parser, "2,000, or 10,000 with --power", is_a_plan=True)
    add_planned_tests(flags)
    flags.add("power", "find the smallest n with this power, such as 90%% or 0.9", type=share, metavar="SHARE")
    flags.add("n", "give the power at each of these n", flag="--sizes", type=int, nargs="+")
    parser.set_defaults(report=None, save=None)
    flags.add(
        "curve", "with --power, simulate nearby sizes too; default with --pilot", action=argparse.BooleanOptionalAction
    )
    add_looks(parser)
    add_pilot(parser)

    parser = add("reproduce", "one of the paper's two experiments, at full size")
    parser.add_argument("experiment", choices=PAPER_TRIALS, help="section2: L(t); section5: type I error and power")
    Flags(parser, "study", "size").add("replicates", "trials of each design; default the paper's", type=int)
    add_running(parser)
    add_output(parser, plot=True)


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    flags = Flags(
        parser,
        "design",
        "the trial (rates and times in one unit, which --unit names; flags override the file or pilot)",
    )
    source = flags.group.add_mutually_exclusive_group()
    source.add_argument("--design", metavar="FILE", dest="design_file", help="a scenario's TOML file, as --save writes")
    source.add_argument("--pilot", metavar="FILE", help="real data to fit the scenario to")

    def numbers(name: str, description: str) -> None:
        flags.add(name, description, type=float, nargs="+")

    numbers("event_rate", "the control arm's events per subject and unit of time; several are steps in time")
    numbers("event_change_times", "when those steps change; default equal lengths")
    numbers("event_ratio", "the rate ratio, treated over control; several are steps in time; default 1")
    flags.add("effect_change_times", "when those steps change; with none, at equal lengths", type=float, nargs="*")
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


def add_plan(add: AddCommand) -> None:
    parser = add("plan", "the sample size or the power of a trial, from its protocol's assumptions")
    flags = Flags(parser, "study", "the question")
    flags.add("power", "find the sample size with this power, such as 90%% or 0.9", type=share, metavar="SHARE")
    flags.add("n", "give the power with this many subjects in both arms together", type=int, nargs="+")
    flags.add(
        "solve_for",
        "with --power, what to find; default n. For events, give --n, and any --look-events as proportions, such as 2 "
        "3",
        choices=("n", "events"),
    )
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
    _add_force(flags.group, "--save")
    _add_scenario(parser)
    add_planned_tests(add_study(parser, "10,000 with --power, and 2,000 with --n", is_a_plan=True))
    add_looks(parser)
    add_pilot(parser)
