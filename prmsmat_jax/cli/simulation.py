"""`prmsmat simulate`, `study`, `calibrate`, `power` and `reproduce`."""

from __future__ import annotations

import argparse
import json
from typing import Any

from ..base.errors import DataError
from ..inference.options import METHODS, VARIANCES
from ..simulation.calibration import calibrate
from ..simulation.design import PRESETS, Design
from ..simulation.design_file import read_designs
from ..simulation.generator import simulate
from ..simulation.paper import PAPER_TRIALS, reproduce
from ..simulation.planning import power, sample_size
from ..simulation.study import run_study
from ..simulation.trials import one_design
from .flags import Flags, add_output, add_running, add_test, gathered
from .output import check_targets, emit

_NUMBERS = {
    "duration": "length of follow-up",
    "event_effect": "added to the treated arm's event rate",
    "event_ratio": "multiplies the treated arm's event rate",
    "death_rate": "deaths per unit of time",
    "death_effect": "added to the treated arm's death rate",
    "death_ratio": "multiplies the treated arm's death rate",
    "death_per_event": "added to the death rate by each earlier event",
    "frailty_variance": "of a gamma frailty on events",
    "censoring_rate": "of exponential censoring",
    "allocation": "share of subjects who are treated",
}


def _add_design(parser: argparse.ArgumentParser) -> Flags:
    flags, default = Flags(parser, "design", "design (flags override the preset or file)"), Design()
    source = flags.group.add_mutually_exclusive_group()
    source.add_argument("--preset", metavar="NAME", help=f"one of the paper's: {', '.join(PRESETS)}")
    source.add_argument(
        "--design", metavar="FILE", dest="design_file", help="a TOML file with these flags' names as keys"
    )
    flags.add("n", f"subjects in both arms; default {default.n}", type=int)
    flags.add("intervals", f"default {default.intervals}", type=int)
    flags.add("event_rate", f"one rate, or steps; default {default.event_rate:g}", type=float, nargs="+")
    flags.add("event_change_times", "when the steps change; default equal lengths", type=float, nargs="+")
    for name, meaning in _NUMBERS.items():
        flags.add(name, f"{meaning}; default {getattr(default, name):g}", type=float)
    flags.add("shared_frailty", "the frailty acts on death too", action=argparse.BooleanOptionalAction)
    return flags


def _add_study(parser: argparse.ArgumentParser, trials: str, several: bool = False) -> Flags:
    flags = Flags(parser, "study", "tests")
    flags.add("replicates", f"trials to simulate; default {trials}", type=int)
    add_test(flags, several)
    flags.add("alpha", "the tests' level; default 0.05", type=float)
    if several:
        flags.add("methods", "default prmsmat", choices=METHODS, nargs="+")
    else:
        flags.add("method", "default prmsmat", choices=METHODS)
    add_running(parser)
    add_output(parser, plot=True)
    return flags


def add_commands(add: Any) -> None:
    parser = add("simulate", "write one synthetic trial as event rows (CSV unless told)", _simulate)
    _add_design(parser)
    flags = Flags(parser, "run", "which trial")
    flags.add("seed", "default 0", type=int)
    flags.add("trial", "its number in a study with that seed; default 0", type=int)
    add_output(parser, plot=True)

    parser = add("study", "size, power, bias and coverage over simulated trials", _study)
    grid: dict[str, Any] = {"nargs": "+", "action": "append", "default": [], "metavar": ("NAME", "VALUE")}
    _add_design(parser).group.add_argument(
        "--grid", help="vary an argument, as in --grid n 200 500; may be repeated", **grid
    )
    flags = _add_study(parser, "1,000", several=True)
    flags.add("variance", "default all", choices=VARIANCES, nargs="+")
    flags.add("confidence_level", "default 0.95", type=float)

    parser = add("calibrate", "a bootstrap inside each simulated trial, against the true variance", _calibrate)
    _add_design(parser)
    flags = _add_study(parser, "500")
    flags.add("bootstrap", "resamples of each trial; default 499", type=int)
    flags.add(
        "studentize", "the studentised interval, which takes most of the time", action=argparse.BooleanOptionalAction
    )
    flags.add("confidence_level", "default 0.95", type=float)

    parser = add("power", "power at a sample size, or the sample size for a power", _power)
    _add_design(parser)
    flags = _add_study(parser, "2,000, or 10,000 with --power")
    flags.add("power", "find the smallest n with this power, such as 0.8", "--target", type=float)
    flags.add("sizes", "give the power at each of these n", type=int, nargs="+")
    flags.add("variance", "default influence", choices=VARIANCES)

    parser = add("reproduce", "one of the paper's two experiments, at full size", _reproduce)
    parser.add_argument("experiment", choices=PAPER_TRIALS, help="section2: L(t); section5: type I error and power")
    Flags(parser, "study", "size").add("replicates", "trials of each design; default the paper's", type=int)
    add_running(parser)
    add_output(parser, plot=True)


def _designs(arguments: argparse.Namespace) -> list[Design]:
    check_targets(arguments, [arguments.design_file])
    changes = gathered(arguments, "design")
    if arguments.design_file:
        return read_designs(arguments.design_file, **changes)
    return [Design.preset(arguments.preset, **changes) if arguments.preset else Design(**changes)]


def _simulate(arguments: argparse.Namespace) -> None:
    cohort = simulate(one_design(_designs(arguments)), **gathered(arguments, "run"))
    emit(arguments, cohort, {"rows": cohort.to_frame(), "cohort": cohort.describe()}, default="csv")


def _grid_value(text: str) -> Any:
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
    result = calibrate(one_design(_designs(arguments)), **gathered(arguments, "study", "run"))
    emit(
        arguments, result, {"calibration": result.table, "intervals": result.intervals, "trials": lambda: result.trials}
    )


def _power(arguments: argparse.Namespace) -> None:
    design, options = one_design(_designs(arguments)), gathered(arguments, "study", "run")
    if "power" not in options:
        result = power(design, options.pop("sizes", None), **options)
        emit(arguments, result, {"power": result.table})
    elif "sizes" in options:
        raise DataError("--power finds a sample size and --sizes gives them. Choose one.")
    else:
        found = sample_size(design, **options)
        emit(arguments, found, {"sample_size": found.table, "steps": found.steps})


def _reproduce(arguments: argparse.Namespace) -> None:
    check_targets(arguments, [])
    result = reproduce(arguments.experiment, **gathered(arguments, "study", "run"))
    emit(arguments, result, {"study": result.table})
