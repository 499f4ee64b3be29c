"""Flags that several commands share. A flag that is not given is absent, so each default lives in the library."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, get_args

from ...base import typed_numbers
from ...base.errors import DataError
from ...base.types import Alternative, Censoring, DeathModel

AddCommand = Callable[[str, str], argparse.ArgumentParser]  # from its name and a summary


class Flags:
    """A titled group of flags whose values are gathered under one key, ready to pass as keyword arguments."""

    def __init__(self, parser: argparse.ArgumentParser, key: str, title: str) -> None:
        self.group, self.key = parser.add_argument_group(title), key

    def add(self, name: str, description: str, *aliases: str, **settings: Any) -> None:
        if "choices" not in settings and "action" not in settings:
            settings.setdefault("metavar", {float: "X", int: "N"}.get(settings.get("type", str), "NAME"))
        flag = "--" + name.replace("_", "-")
        self.group.add_argument(
            flag, *aliases, dest=f"{self.key}.{name}", default=argparse.SUPPRESS, help=description, **settings
        )


def gathered(arguments: argparse.Namespace, *keys: str, defaults: Mapping[str, object] | None = None) -> dict[str, Any]:
    given = {name.partition(".")[2]: x for name, x in vars(arguments).items() if name.partition(".")[0] in keys}
    return {**(defaults or {}), **given}


def share(text: str) -> float:
    try:
        return typed_numbers.share(text)
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _horizon(words: tuple[str, ...], text: str) -> float | str:
    try:
        return text.lower() if text.lower() in words else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a time nor {' nor '.join(map(repr, words))}") from None


def add_test(flags: Flags, several: bool = False) -> None:
    words = ("all", "duration") if several else ("all",)
    meaning = "horizons, or 'all' for as much of the follow-up as each test can use" + "; so is 'duration'" * several
    flags.add("tau", meaning, type=partial(_horizon, words), nargs="+", metavar="X")
    flags.add(
        "a_d", "whose mortality both arms get: 0 (control), 1 (treated) or both", type=int, nargs="+", choices=(0, 1)
    )
    flags.add("alternative", "for beta", choices=get_args(Alternative), **({"nargs": "+"} if several else {}))
    flags.add("death_model", "default aalen", choices=get_args(DeathModel))
    flags.add(
        "censoring",
        "history lets PR-MSMaT allow for leaving that earlier events bring on; default independent",
        choices=get_args(Censoring),
    )
    flags.add("weight_bounds", "clip the weights W", type=float, nargs=2, metavar=("LOW", "HIGH"))
    flags.add("theta", "correct for a shared frailty of this variance", type=float)
    flags.add("death_weight", "events that a death counts as in while_alive, lwyy and negative_binomial", type=float)


def add_margin(flags: Flags) -> None:
    flags.add("margin", "test against this ratio: above 1 for non-inferiority, below 1 for superiority", type=float)


def add_device(flags: Flags) -> None:
    flags.add("device", "cpu, gpu, or one of several such as gpu:1; default all that JAX prefers")


def add_running(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "run", "running")
    flags.add("seed", "default 0", type=int)
    add_device(flags)
    flags.add("dtype", "default float64", choices=("float64", "float32"))
    flags.add(
        "primitives", "default: sequential on a CPU, parallel elsewhere", choices=("auto", "sequential", "parallel")
    )
    flags.add("chunk_size", "replicates at a time on each device; default from its memory and cache", type=int)
    flags.add("checkpoint", "keep finished chunks here, and resume from them", metavar="DIR")
    flags.add(
        "progress",
        "default: a bar on long runs, and a notice while code compiles",
        action=argparse.BooleanOptionalAction,
    )
    flags.group.add_argument("--scheduler", metavar="ADDRESS", help="run the replicates on this Dask cluster")


def add_output(parser: argparse.ArgumentParser, plot: bool = False) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--format", choices=("text", "csv", "json"), help="default: by --output's extension, else text")
    group.add_argument("--table", metavar="NAME", help="print this one table; a wrong name lists them")
    group.add_argument("-o", "--output", metavar="FILE", help="write the result here, not to standard output")
    if plot:
        group.add_argument("--plot", metavar="FILE", help="write the figure (.png, .svg or .pdf)")
    group.add_argument("--no-cache", action="store_true", help="do not use the cache of compiled code")
    return group
