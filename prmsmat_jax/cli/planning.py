"""`prmsmat plan` and `prmsmat power`, which differ only in where their trials come from."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

from ..base.errors import DataError, as_list, listing, not_applied
from ..base.text import say
from ..base.typed_numbers import refuse_comma_decimals, share
from ..inference.analysis import Data, as_cohort
from ..report.plan_page import write_plan
from ..simulation.designs.blueprint import SHARES, combinations
from ..simulation.designs.design_file import read_scenarios
from ..simulation.designs.scenario import DesignOrScenario, Scenario, ScenarioChanges, scenario_of, unsaid_steps
from ..simulation.planning.power import power, sample_size
from ..simulation.planning.results import Plans, PowerResult, SampleSize
from .output import Tables, check_table, command_line, emit, keep_other_content
from .parser.flags import gathered
from .simulation import looks_of, one_design, pilot_to_fit

_BOTH = "--power finds a sample size, and {flag} gives the power at one. Choose one."


def _pilot_in_words(pilot: Data | None) -> list[str]:
    if pilot is None:
        return []
    cohort = as_cohort(pilot)
    treated = int(cohort.arm.sum())
    return [
        f"What no flag sets is fitted to the pilot. The pilot's allocation was {treated / len(cohort):.1%} treated "
        f"({len(cohort) - treated:,} control, {treated:,} treated); --allocation sets the trial's."
    ]


def _table_names(options: Mapping[str, object], designs: int) -> list[str]:
    """Those that `_tables` will give."""
    names = ["sample_size" if "power" in options else "power"]
    if options["looks"] is not None or options.get("solve_for") == "events":
        names.append("looks")
    if designs > 1 or len(set(as_list(options.get("method")))) > 1:
        return names
    if "power" in options:
        names += ["steps", "curve"] if options.get("curve") else ["steps"]
    return [*names, "expected", "type_1_error"]


def _tables(result: PowerResult | Plans) -> Tables:
    by_look: Tables = {} if (looks := result.looks) is None else {"looks": looks}
    if isinstance(result, Plans):
        return {"sample_size" if result.of_sample_sizes else "power": result.table, **by_look}
    on_request: Tables = {"expected": result.expected, "type_1_error": result.type_1_error}
    if not isinstance(result, SampleSize):
        return {"power": result.table, **by_look, **on_request}
    curve: Tables = {} if result.curve is None else {"curve": result.curve}
    return {"sample_size": result.table, "steps": result.steps, **curve, **by_look, **on_request}


def _value(name: str, text: str) -> float:
    if name == "shared_frailty" and text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return share(text) if name in SHARES else int(text) if text.isdecimal() else float(text)
    except DataError as error:
        raise DataError(f"In --vary {name.replace('_', '-')}, {error}.") from None
    except ValueError:
        raise DataError(f"--vary takes numbers with commas between them, and {text[:60]!r} is not a number.") from None


def _varied(words: Sequence[str]) -> dict[str, list[float]]:
    varied: dict[str, list[float]] = {}
    known = [name.replace("_", "-") for name in Scenario.arguments() if name not in ("name", "unit")]
    for word in words:
        flag, _, values = word.partition("=")
        name = flag.replace("-", "_")
        if not values:
            raise DataError(f"--vary takes words such as event-ratio=0.7,0.8, with no spaces in them, not {word!r}.")
        if name.replace("_", "-") not in known:
            raise DataError(f"--vary cannot vary {flag!r}. It varies {listing(known, 20)}.")
        if name in varied:
            raise DataError(f"--vary names {flag} twice. List its values once.")
        varied[name] = list(dict.fromkeys(_value(name, text) for text in values.split(",")))
        refuse_comma_decimals(name, values, f"--vary {flag}")
    return varied


def _scenarios(arguments: argparse.Namespace, pilot: Data | None, values: Mapping[str, object]) -> list[Scenario]:
    """One, unless the file holds a grid."""
    if pilot is not None:
        return [Scenario.from_cohort(pilot, **gathered(arguments, "fit"), **cast(ScenarioChanges, values))]
    return [scenario_of(values)] if arguments.design_file is None else read_scenarios(arguments.design_file, values)


class _Asked(NamedTuple):
    """The trials that a command is about."""

    grid: Sequence[DesignOrScenario]
    main: DesignOrScenario  # the one that a page or a file is of
    pilot: Data | None


def _of_plan(arguments: argparse.Namespace) -> _Asked:
    given, varied, question = gathered(arguments, "design"), _varied(arguments.vary), gathered(arguments, "study")
    given |= {name: unit for name, unit in gathered(arguments, "read").items() if name == "unit"}
    if len(given.get("event_ratio", ())) > 1 and "effect_change_times" not in given and not arguments.design_file:
        raise unsaid_steps(given["event_ratio"])
    if question.get("solve_for") == "events":
        if len(sizes := question.get("n", [])) == 1:
            given["n"] = sizes[0]
        elif sizes or not ("n" in varied or arguments.design_file):
            raise DataError("--solve-for events needs one --n: the trial's subjects. For several, use --vary n=X,X.")
    elif "power" in question and "n" in varied:
        raise DataError(_BOTH.format(flag="--n"))
    if not ("power" in question or "n" in question or "n" in varied or arguments.design_file):
        raise DataError("Give --power, such as 90%, for the sample size; or --n for the power at a size.")
    pilot = pilot_to_fit(arguments, also_used=["unit"])
    points = combinations(varied) if varied else [{}]
    grid = [scenario for point in points for scenario in _scenarios(arguments, pilot, given | point)]
    # The main scenario is the flags' own, with the first of each value that only --vary gives.
    main = grid[0]
    if overridden := [name for name in varied if name in given]:
        if arguments.report or arguments.save:
            main = _scenarios(arguments, pilot, {name: values[0] for name, values in varied.items()} | given)[0]
        else:
            not_applied(overridden, "--vary gives the values")
    return _Asked(grid=grid, main=main, pilot=pilot)


def _of_power(arguments: argparse.Namespace) -> _Asked:
    pilot = pilot_to_fit(arguments)
    design = one_design(arguments, pilot)
    return _Asked(grid=[design], main=design, pilot=pilot)


def _question(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `sample_size`, if they hold a power, and else those of `power`."""
    options = gathered(arguments, "study", "run", defaults={"looks": looks_of(arguments)})
    sizes_flag = "--n" if arguments.command == "plan" else "--sizes"
    if "power" not in options:
        if options.pop("curve", False):
            raise DataError(f"--curve goes with --power. Without that, name several sizes with {sizes_flag}.")
        if "solve_for" in options:
            raise DataError("--solve-for goes with --power, such as 90%.")
    elif options.get("solve_for") == "events":
        options.pop("n", None)  # it is the scenario's
    elif "n" in options:
        raise DataError(_BOTH.format(flag=sizes_flag))
    elif arguments.command == "power":
        options.setdefault("curve", arguments.pilot is not None)
    return options


def _answer(designs: Sequence[DesignOrScenario], options: Mapping[str, Any]) -> PowerResult | Plans:
    return sample_size(designs, **options) if "power" in options else power(designs, **options)


def _result_for(design: DesignOrScenario, found: PowerResult | Plans, options: Mapping[str, Any]) -> PowerResult:
    """From among those found, or else by simulating it too. Of several tests, it is the first's."""
    for result in found.results if isinstance(found, Plans) else [found]:
        if result.planner.design.parameters() == design.parameters():
            return result
    apart = {"checkpoint": os.path.join(options["checkpoint"], "main")} if "checkpoint" in options else {}
    found = _answer([design], {**options, **apart})
    return found.results[0] if isinstance(found, Plans) else found


def _plan(arguments: argparse.Namespace) -> None:
    options = _question(arguments)
    grid, main, pilot = _of_plan(arguments) if arguments.command == "plan" else _of_power(arguments)
    check_table(arguments, _table_names(options, len(grid)))
    if arguments.save:  # all but its n is known before the work
        keep_other_content(arguments, "save", main.to_toml(), ignoring="n = ")
    result = _answer(grid, options)
    emit(arguments, result, _tables(result), sections=lambda: [*_pilot_in_words(pilot), *result.sections()])
    if not (arguments.report or arguments.save):
        return
    justified = _result_for(main, result, options)
    n = int(justified.table.get("n_rounded", justified.table["n"]).iloc[0])
    if arguments.save:
        sized = main.replace(n=justified.design.n)
        keep_other_content(arguments, "save", sized.to_toml())
        sized.to_toml(arguments.save)
        without = ". It does not hold the looks" if justified.planner.looks else ""
        say(f"Wrote the scenario to {arguments.save}{without}")
    if arguments.report:
        provenance = {"Command": command_line(arguments)}
        if pilot is not None:
            provenance["Pilot"] = " ".join(_pilot_in_words(pilot))
        alternatives = result if isinstance(result, Plans) else None
        write_plan(justified, arguments.report, alternatives=alternatives, provenance=provenance)
        say(f"Wrote the report to {arguments.report}, for n = {n:,}")


COMMANDS = {"plan": _plan, "power": _plan}
