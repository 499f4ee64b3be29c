"""`prmsmat plan`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping, Sequence
from typing import cast

from ..base.errors import DataError, listing, not_applied
from ..base.typed_numbers import share, warn_of_comma_decimals
from ..inference.analysis import Data
from ..report.plan_page import write_plan
from ..simulation.designs.blueprint import SHARES, combinations
from ..simulation.designs.design_file import read_scenarios
from ..simulation.designs.scenario import Scenario, ScenarioChanges, scenario_of
from ..simulation.planning.power import power, sample_size
from ..simulation.planning.results import Plans, PowerResult
from .messages import say
from .output import check_table, emit
from .parser.flags import gathered
from .simulation import looks_of, pilot_in_words, pilot_to_fit, planning_table_names, planning_tables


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
    known = [name.replace("_", "-") for name in Scenario.arguments() if name != "name"]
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
        warn_of_comma_decimals(name, values, f"--vary {flag}")
    return varied


def _scenarios(arguments: argparse.Namespace, pilot: Data | None, values: Mapping[str, object]) -> list[Scenario]:
    """One, unless the file holds a grid."""
    if pilot is not None:
        return [Scenario.from_cohort(pilot, **gathered(arguments, "fit"), **cast(ScenarioChanges, values))]
    return [scenario_of(values)] if arguments.design_file is None else read_scenarios(arguments.design_file, values)


def _answer(arguments: argparse.Namespace, scenarios: Sequence[Scenario], **changes: str) -> PowerResult | Plans:
    options = gathered(arguments, "study", "run", defaults={"looks": looks_of(arguments)})
    options.update(changes)
    return sample_size(scenarios, **options) if "power" in options else power(scenarios, **options)


def _result_for(arguments: argparse.Namespace, scenario: Scenario, found: PowerResult | Plans) -> PowerResult:
    """From among those found, or else by simulating it too. Of several tests, it is the first's."""
    for result in found.results if isinstance(found, Plans) else [found]:
        if result.planner.design.parameters() == scenario.parameters():
            return result
    folder = gathered(arguments, "run").get("checkpoint")
    apart = {} if folder is None else {"checkpoint": os.path.join(folder, "main")}
    found = _answer(arguments, [scenario], **apart)
    return found.results[0] if isinstance(found, Plans) else found


def _check_question(arguments: argparse.Namespace, varied: Mapping[str, object]) -> None:
    asked = gathered(arguments, "study")
    has_size = "n" in asked or "n" in varied
    if "power" in asked and has_size:
        raise DataError("--power finds a sample size, and --n gives the power at one. Choose one.")
    if "power" not in asked and not has_size and arguments.design_file is None:
        raise DataError("Give --power, such as 90%, for the sample size; or --n for the power at a size.")
    if "curve" in asked and "power" not in asked:
        raise DataError("--curve goes with --power. Without that, name several sizes with --n.")


def _plan(arguments: argparse.Namespace) -> None:
    given, varied = gathered(arguments, "design"), _varied(arguments.vary)
    _check_question(arguments, varied)
    pilot = pilot_to_fit(arguments)
    points = combinations(varied) if varied else [{}]
    grid = [scenario for point in points for scenario in _scenarios(arguments, pilot, given | point)]
    # The page and the file are of one scenario: the flags' own, with the first of each value that only --vary gives.
    main = grid[0]
    if overridden := [name for name in varied if name in given]:
        if arguments.report or arguments.save:
            main = _scenarios(arguments, pilot, {name: values[0] for name, values in varied.items()} | given)[0]
        else:
            not_applied(overridden, "--vary gives the values")

    check_table(arguments, planning_table_names(arguments, len(grid)))
    result = _answer(arguments, grid)
    emit(arguments, result, planning_tables(result), sections=lambda: [*pilot_in_words(pilot), *result.sections()])
    if not (arguments.report or arguments.save):
        return
    justified = _result_for(arguments, main, result)
    if arguments.save:
        main.replace(n=justified.design.n).to_toml(arguments.save)
        say(f"Wrote the scenario to {arguments.save}" + ". It does not hold the looks" * bool(looks_of(arguments)))
    if arguments.report:
        provenance = {"Command": arguments.command_line}
        if pilot is not None:
            provenance["Pilot"] = " ".join(pilot_in_words(pilot))
        alternatives = result if isinstance(result, Plans) else None
        write_plan(justified, arguments.report, alternatives=alternatives, provenance=provenance)
        say(f"Wrote the report to {arguments.report}, for n = {justified.design.n:,}")


COMMANDS = {"plan": _plan}
