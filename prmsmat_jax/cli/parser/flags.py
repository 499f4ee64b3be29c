"""Flags that several commands share. A flag that is not given is absent, so each default lives in the library."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...base import typed_numbers
from ...base.declaration import DataKind, Declared, OneOf
from ...base.errors import DataError
from ...base.options import OPTIONS, Execution, Model, Placement
from ...base.text import as_flags
from ...methods import METHODS

AddCommand = Callable[[str, str], argparse.ArgumentParser]  # from its name and a summary


class Flags:
    """A titled group of flags whose values are gathered under one key, ready to pass as keyword arguments."""

    def __init__(self, parser: argparse.ArgumentParser, key: str, title: str) -> None:
        self.group, self.key = parser.add_argument_group(title), key

    def add(self, name: str, description: str, *aliases: str, flag: str = "", **settings: Any) -> None:
        """The `flag` is by default the name, with hyphens."""
        if "choices" not in settings and "action" not in settings:
            settings.setdefault("metavar", {float: "X", int: "N"}.get(settings.get("type", str), "NAME"))
        flag = flag or "--" + name.replace("_", "-")
        self.group.add_argument(
            flag, *aliases, dest=f"{self.key}.{name}", default=argparse.SUPPRESS, help=description, **settings
        )

    def add_option(self, name: str, remark: str = "", **changes: Any) -> None:
        """The flag of a declared option. A `remark` follows its help, and `changes` replace its settings."""
        option = OPTIONS[name]
        assert option.flag is not None
        choices = {"choices": option.check.choices} if isinstance(option.check, OneOf) else {}
        default = "" if option.default is None else f"Default {option.default}."
        description = " ".join(filter(None, [as_flags(option.help), remark or default]))
        self.add(name, description, **{**choices, **option.flag, **changes})

    def add_options(self, holder: type[Declared], on: DataKind) -> None:
        """All those that have a flag and apply to such data."""
        for name, option in holder.options().items():
            if option.flag is not None and on in option.data:
                self.add_option(name)

    def add_tests(self, name: str, description: str, *aliases: str, also: Sequence[str] = (), **settings: Any) -> None:
        """A flag that names built-in tests, or any of those that it `also` takes."""
        choices = (*METHODS, *also)
        self.add(name, f"{description}: {', '.join(choices)}", *aliases, choices=choices, metavar="TEST", **settings)


def gathered(arguments: argparse.Namespace, *keys: str, defaults: Mapping[str, object] | None = None) -> dict[str, Any]:
    given = {name.partition(".")[2]: x for name, x in vars(arguments).items() if name.partition(".")[0] in keys}
    return {**(defaults or {}), **given}


def share(text: str) -> float:
    try:
        return typed_numbers.share(text)
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _horizon(text: str) -> float | str:
    try:
        return "all" if text.lower() == "all" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a time nor 'all'") from None


def add_test(flags: Flags, on: DataKind, several: bool = False) -> None:
    """With `several`, for a command that takes several alternatives."""
    if on == "a cohort":
        flags.add_option("tau", type=_horizon)
    else:
        flags.add(
            "tau", "horizons, or 'all' for each design's longest follow-up", type=_horizon, nargs="+", metavar="X"
        )
    flags.add_option("a_d", remark="Default both." if on == "a cohort" else "")
    if several:
        flags.add_option("alternative", nargs="+", remark="Default all three.")
    else:
        flags.add_option("alternative")
    flags.add_options(Model, on)


def add_running(parser: argparse.ArgumentParser) -> None:
    flags = Flags(parser, "run", "running")
    flags.add_option("seed")
    flags.add_options(Placement, on="a cohort")
    flags.add_options(Execution, on="a cohort")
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
