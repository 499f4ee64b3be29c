"""`prmsmat design`, `simulate`, `study`, `calibrate` and `reproduce`."""

from __future__ import annotations

import argparse
import contextlib
import json
import re
from collections.abc import Collection, Sequence
from functools import partial

from ..base.errors import DataError
from ..base.machine import host_memory
from ..base.typed_numbers import refuse_comma_decimals
from ..inference.analysis import Data
from ..simulation.designs.blueprint import SHARES
from ..simulation.designs.design import Design
from ..simulation.designs.design_file import read_designs
from ..simulation.designs.scenario import DesignOrScenario
from ..simulation.looks.plan import Looks
from ..simulation.studies.calibrate import calibrate
from ..simulation.studies.paper import reproduce
from ..simulation.studies.run_study import run_study
from ..simulation.studies.study import StudyWithLooks
from ..simulation.trials.sources import simulate
from .output import check_table, check_targets, emit, write, write_plot
from .parser.flags import gathered
from .reading import input_files, load

_BYTES_PER_ROW = 100  # at the least, for a row to be held and written


def read_pilot(arguments: argparse.Namespace) -> tuple[Data, list[str] | None]:
    check_targets(arguments, input_files(arguments, arguments.pilot))
    return load(arguments, arguments.pilot)


def pilot_to_fit(arguments: argparse.Namespace, also_used: Collection[str] = ()) -> Data | None:
    """The pilot, if there is one, once the flags that go with it and the files to write are checked.

    Those that are `also_used` have a meaning without one.
    """
    if arguments.pilot is not None:
        if gathered(arguments, "adjust").get("covariates"):
            raise DataError("A design has no covariates, so --covariates would do nothing. Leave it out.")
        return read_pilot(arguments)[0]
    if idle := [name for name in gathered(arguments, "read", "adjust", "fit") if name not in also_used]:
        raise DataError(f"`{idle[0]}=` does nothing without --pilot. Name the file there.")
    check_targets(arguments, [arguments.design_file])
    return None


def looks_of(arguments: argparse.Namespace) -> Looks | None:
    if not (given := gathered(arguments, "looks")):
        return None
    try:
        return Looks(**{name.removeprefix("look_"): value for name, value in given.items()})
    except DataError as error:  # --events is the table of events, so these two flags have longer names
        raise DataError(re.sub("`(times|events)=`", r"`look_\1=`", str(error))) from None


def _designs(arguments: argparse.Namespace, pilot: Data | None) -> Sequence[DesignOrScenario]:
    changes = gathered(arguments, "design")
    if pilot is not None:
        return [Design.from_cohort(pilot, **gathered(arguments, "fit"), **changes)]
    if arguments.design_file:
        return read_designs(arguments.design_file, **changes)
    return [Design.preset(arguments.preset, **changes) if arguments.preset else Design(**changes)]


def one_design(arguments: argparse.Namespace, pilot: Data | None) -> DesignOrScenario:
    designs = _designs(arguments, pilot)
    if len(designs) != 1:
        raise DataError("This takes one design. Only a study or a calibration runs a grid of them.")
    return designs[0]


def _design(arguments: argparse.Namespace) -> None:
    if arguments.plot and arguments.pilot is None:
        raise DataError("--plot lays the design over a pilot. Name one with --pilot.")
    pilot = pilot_to_fit(arguments)
    design = one_design(arguments, pilot)
    write(arguments, design.to_toml())
    if pilot is not None:
        write_plot(arguments, partial(design.plot, pilot))


def _simulate(arguments: argparse.Namespace) -> None:
    check_table(arguments, ["rows", "cohort"])
    design = one_design(arguments, pilot_to_fit(arguments))
    rows = design.n + design.describe()["events"].sum()
    if _BYTES_PER_ROW * rows > host_memory():
        raise DataError(f"The trial would have {rows:,.0f} rows, too many for this machine. Lower --n or --event-rate.")
    cohort = simulate(design, **gathered(arguments, "run"))
    emit(arguments, cohort, {"rows": cohort.to_frame(), "cohort": cohort.describe()}, default="csv")


def _grid_value(name: str, text: str) -> float | str | list[float]:
    if name in SHARES and text.endswith("%"):
        return text
    refuse_comma_decimals(name, text, f"--grid {name}")
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text.lower())
    try:
        return float(text)
    except ValueError:
        raise DataError(f"--grid takes numbers, true, false or a list such as [3,2,1], not {text[:60]!r}.") from None


def _grid(arguments: argparse.Namespace) -> Sequence[DesignOrScenario]:
    designs = _designs(arguments, pilot_to_fit(arguments))
    typed = {name.replace("-", "_"): texts for name, *texts in arguments.grid}
    if grid := {name: [_grid_value(name, text) for text in texts] for name, texts in typed.items()}:
        designs = [varied for design in designs for varied in design.grid(**grid)]
    return designs


def _study(arguments: argparse.Namespace) -> None:
    check_table(arguments, ["study", "looks", "trials"] if gathered(arguments, "looks") else ["study", "trials"])
    designs = _grid(arguments)
    options = gathered(arguments, "study", "run")
    if (looks := looks_of(arguments)) and arguments.zip:
        raise DataError("--zip is for a study without looks. With them, --plot draws the bounds.")
    result = run_study(designs, looks=looks, **options)
    by_look = {"looks": result.looks} if isinstance(result, StudyWithLooks) else {}
    emit(arguments, result, {"study": result.table, **by_look, "trials": lambda: result.trials})


def _calibrate(arguments: argparse.Namespace) -> None:
    check_table(arguments, ["calibration", "intervals", "trials"])
    options = gathered(arguments, "study", "run")
    changes = gathered(arguments, "design")
    sizes, fit = options.pop("arm_sizes", None), gathered(arguments, "fit")
    if arguments.pilot is None or "link" in fit:
        if sizes:
            raise DataError("--arm-sizes is for resampling --pilot. For a design, use --n and --allocation.")
        result = calibrate(_grid(arguments), **options)
    elif arguments.grid:
        raise DataError("--grid does not apply to real patients. Add --link to calibrate designs fitted to them.")
    elif idle := [name for name in (*changes, *fit) if name not in ("n", "intervals", "endpoint")]:
        raise DataError(
            f"`{idle[0]}=` does not apply to real patients. Add --link to calibrate a design fitted to them."
        )
    else:
        pilot, modelled = read_pilot(arguments)
        result = calibrate(
            pilot, covariates=modelled, **{**changes, **({"n": sizes} if sizes else {})}, **fit, **options
        )
    emit(
        arguments, result, {"calibration": result.table, "intervals": result.intervals, "trials": lambda: result.trials}
    )


def _reproduce(arguments: argparse.Namespace) -> None:
    check_targets(arguments, [])
    check_table(arguments, ["study"])
    result = reproduce(arguments.experiment, **gathered(arguments, "study", "run"))
    emit(arguments, result, {"study": result.table})


COMMANDS = {
    "design": _design,
    "simulate": _simulate,
    "study": _study,
    "calibrate": _calibrate,
    "reproduce": _reproduce,
}
