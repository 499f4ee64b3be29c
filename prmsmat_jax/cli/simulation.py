"""`prmsmat design`, `simulate`, `study`, `calibrate`, `power` and `reproduce`."""

from __future__ import annotations

import argparse
import json
from functools import partial
from typing import get_args

from ..base.errors import DataError
from ..base.types import Variance
from ..inference.analysis import Data
from ..inference.methods import METHODS
from ..simulation.calibration import calibrate
from ..simulation.design import PRESETS, Design
from ..simulation.design_file import read_designs
from ..simulation.paper import PAPER_TRIALS, reproduce
from ..simulation.planning import power, sample_size
from ..simulation.simulate import simulate
from ..simulation.study import run_study
from .flags import AddCommand, Flags, add_output, add_running, add_test, gathered
from .output import Tables, check_targets, emit, write, write_plot
from .reading import add_reading, input_files, load

_NUMBERS = {
    "duration": "length of follow-up",
    "event_effect": "added to the treated arm's event rate",
    "event_ratio": "multiplies the treated arm's event rate",
    "death_effect": "added to the treated arm's death rate",
    "death_ratio": "multiplies the treated arm's death rate",
    "death_per_event": "added to the death rate by each earlier event",
    "frailty_variance": "of a gamma frailty on events",
    "censoring_rate": "of exponential censoring",
    "accrual": "length of uniform accrual; all follow-up closes at the duration",
    "allocation": "share of subjects who are treated",
}


def _add_design(parser: argparse.ArgumentParser) -> Flags:
    flags, default = Flags(parser, "design", "design (flags override the preset, file or pilot)"), Design()
    source = flags.group.add_mutually_exclusive_group()
    source.add_argument("--preset", metavar="NAME", help=f"one of the paper's: {', '.join(PRESETS)}")
    source.add_argument(
        "--design", metavar="FILE", dest="design_file", help="a TOML file with these flags' names as keys"
    )
    source.add_argument(
        "--pilot", metavar="FILE", help="real data to fit the design to; `calibrate` resamples its controls"
    )
    flags.add("n", f"subjects in both arms; default {default.n}", type=int)
    flags.add("intervals", f"default {default.intervals}", type=int)
    flags.add("event_rate", f"one rate, or steps; default {default.event_rate:g}", type=float, nargs="+")
    flags.add("event_change_times", "when the steps change; default equal lengths", type=float, nargs="+")
    flags.add("death_rate", f"one rate, or steps; default {default.death_rate:g}", type=float, nargs="+")
    flags.add("death_change_times", "when those steps change; default equal lengths", type=float, nargs="+")
    for name, meaning in _NUMBERS.items():
        flags.add(name, f"{meaning}; default {getattr(default, name):g}", type=float)
    flags.add("shared_frailty", "the frailty acts on death too", action=argparse.BooleanOptionalAction)
    return flags


def _add_pilot(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "fit", "fitting --pilot, which the flags below read")
    flags.add("link", "events raise mortality (the default), or a frailty is shared", choices=("events", "frailty"))
    flags.add("steps", "the most in each rate; default 5", type=int)
    flags.add("endpoint", "take this kind of event alone")
    add_reading(parser)


def _add_study(parser: argparse.ArgumentParser, trials: str, methods: tuple[str, ...], several: bool = False) -> Flags:
    flags = Flags(parser, "study", "tests")
    flags.add("replicates", f"trials to simulate; default {trials}", type=int)
    add_test(flags, several)
    flags.add("alpha", "the tests' level; default 0.05", type=float)
    if several:
        flags.add("methods", "default prmsmat", choices=methods, nargs="+")
    else:
        flags.add("method", "default prmsmat", choices=methods)
    add_running(parser)
    add_output(parser, plot=True)
    return flags


def add_commands(add: AddCommand) -> None:
    parser = add("design", "write a design as TOML, to edit: from flags, a preset or a pilot", _design)
    _add_design(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write it here, not to standard output")
    parser.add_argument("--plot", metavar="FILE", help="lay its trials over the pilot's curves (.png, .svg or .pdf)")
    parser.add_argument("--no-cache", action="store_true", help="do not use the cache of compiled code")
    _add_pilot(parser)

    parser = add("simulate", "write one synthetic trial as event rows (CSV unless told)", _simulate)
    _add_design(parser)
    flags = Flags(parser, "run", "which trial")
    flags.add("seed", "default 0", type=int)
    flags.add("trial", "its number in a study with that seed; default 0", type=int)
    add_output(parser, plot=True)
    _add_pilot(parser)

    parser = add("study", "size, power, bias and coverage over simulated trials", _study)
    _add_design(parser).group.add_argument(
        "--grid",
        help="vary an argument, as in --grid n 200 500; may be repeated",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
    )
    flags = _add_study(parser, "1,000", (*METHODS, "bracket"), several=True)
    flags.add("variance", "default all but the jackknife", choices=get_args(Variance), nargs="+")
    flags.add("confidence_level", "default 0.95", type=float)
    flags.group.add_argument("--zip", action="store_true", help="--plot draws the trials' intervals, as a zip plot")
    _add_pilot(parser)

    parser = add("calibrate", "a bootstrap inside each simulated trial, against the true variance", _calibrate)
    _add_design(parser)
    flags = _add_study(parser, "500", METHODS)
    flags.add("bootstrap", "resamples of each trial; default 499", type=int)
    flags.add(
        "studentize", "the studentised interval, which takes most of the time", action=argparse.BooleanOptionalAction
    )
    flags.add("jackknife", "add the jackknife", action="store_true")
    flags.add("arm_sizes", "with --pilot; default its own", type=int, nargs=2, metavar=("CONTROL", "TREATED"))
    flags.add("confidence_level", "default 0.95", type=float)
    _add_pilot(parser)

    parser = add("power", "power at a sample size, or the sample size for a power", _power)
    _add_design(parser)
    flags = _add_study(parser, "2,000, or 10,000 with --power", (*METHODS, "bracket"))
    flags.add("power", "find the smallest n with this power, such as 0.8", "--target", type=float)
    flags.add("sizes", "give the power at each of these n", type=int, nargs="+")
    flags.add("variance", "default influence", choices=get_args(Variance))
    flags.add(
        "curve", "with --power, simulate nearby sizes too; default with --pilot", action=argparse.BooleanOptionalAction
    )
    _add_pilot(parser)

    parser = add("reproduce", "one of the paper's two experiments, at full size", _reproduce)
    parser.add_argument("experiment", choices=PAPER_TRIALS, help="section2: L(t); section5: type I error and power")
    Flags(parser, "study", "size").add("replicates", "trials of each design; default the paper's", type=int)
    add_running(parser)
    add_output(parser, plot=True)


def _pilot(arguments: argparse.Namespace) -> tuple[Data, list[str]]:
    check_targets(arguments, input_files(arguments, arguments.pilot))
    return load(arguments, arguments.pilot)


def _designs(arguments: argparse.Namespace, pilot: Data | None = None) -> list[Design]:
    changes = gathered(arguments, "design")
    if arguments.pilot is not None:
        if gathered(arguments, "adjust").get("covariates"):
            raise DataError("A design has no covariates, so --covariates would do nothing. Leave it out.")
        return [Design.from_cohort(pilot or _pilot(arguments)[0], **gathered(arguments, "fit"), **changes)]
    if idle := gathered(arguments, "read", "adjust", "fit"):
        raise DataError(f"`{next(iter(idle))}=` does nothing without --pilot. Name the file there.")
    check_targets(arguments, [arguments.design_file])
    if arguments.design_file:
        return read_designs(arguments.design_file, **changes)
    return [Design.preset(arguments.preset, **changes) if arguments.preset else Design(**changes)]


def one_design(designs: list[Design]) -> Design:
    if len(designs) != 1:
        raise DataError("This takes one design. Only a study runs a grid of them.")
    return designs[0]


def _design(arguments: argparse.Namespace) -> None:
    if arguments.plot and arguments.pilot is None:
        raise DataError("--plot lays the design over a pilot. Name one with --pilot.")
    pilot = None if arguments.pilot is None else _pilot(arguments)[0]
    design = one_design(_designs(arguments, pilot))
    write(arguments, design.to_toml())
    if pilot is not None:
        write_plot(arguments, partial(design.plot, pilot))


def _simulate(arguments: argparse.Namespace) -> None:
    cohort = simulate(one_design(_designs(arguments)), **gathered(arguments, "run"))
    emit(arguments, cohort, {"rows": cohort.to_frame(), "cohort": cohort.describe()}, default="csv")


def _grid_value(text: str) -> float | list[float]:
    try:
        return json.loads(text.lower())
    except ValueError:
        try:
            return float(text)
        except ValueError:
            raise DataError(f"--grid takes numbers, true, false or a list such as [3,2,1], not {text!r}.") from None


def _study(arguments: argparse.Namespace) -> None:
    designs = _designs(arguments)
    if grid := {name.replace("-", "_"): [_grid_value(text) for text in values] for name, *values in arguments.grid}:
        designs = [varied for design in designs for varied in design.grid(**grid)]
    result = run_study(designs, **gathered(arguments, "study", "run"))
    emit(arguments, result, {"study": result.table, "trials": lambda: result.trials})


def _calibrate(arguments: argparse.Namespace) -> None:
    options, changes = gathered(arguments, "study", "run"), gathered(arguments, "design")
    sizes, fit = options.pop("arm_sizes", None), gathered(arguments, "fit")
    if arguments.pilot is None or "link" in fit:
        if sizes:
            raise DataError("--arm-sizes is for resampling --pilot. For a design, use --n and --allocation.")
        result = calibrate(one_design(_designs(arguments)), **options)
    elif idle := [name for name in (*changes, *fit) if name not in ("n", "intervals", "endpoint")]:
        raise DataError(
            f"`{idle[0]}=` does not apply to real patients. Add --link to calibrate a design fitted to them."
        )
    else:
        pilot, modelled = _pilot(arguments)
        result = calibrate(
            pilot, covariates=modelled, **{**changes, **({"n": sizes} if sizes else {})}, **fit, **options
        )
    emit(
        arguments, result, {"calibration": result.table, "intervals": result.intervals, "trials": lambda: result.trials}
    )


def _power(arguments: argparse.Namespace) -> None:
    design, options = one_design(_designs(arguments)), gathered(arguments, "study", "run")
    if "power" not in options:
        if options.pop("curve", False):
            raise DataError("--curve goes with --power. Without that, name the sizes with --sizes.")
        result = power(design, options.pop("sizes", None), **options)
        emit(arguments, result, {"power": result.table})
    elif "sizes" in options:
        raise DataError("--power finds a sample size and --sizes gives them. Choose one.")
    else:
        found = sample_size(design, curve=options.pop("curve", arguments.pilot is not None), **options)
        tables: Tables = {"sample_size": found.table, "steps": found.steps}
        emit(arguments, found, tables if found.curve is None else {**tables, "curve": found.curve})


def _reproduce(arguments: argparse.Namespace) -> None:
    check_targets(arguments, [])
    result = reproduce(arguments.experiment, **gathered(arguments, "study", "run"))
    emit(arguments, result, {"study": result.table})
