"""The command line's grammar. Nothing here imports JAX or pandas, so help and a mistyped flag answer at once."""

from __future__ import annotations

import argparse
from typing import NoReturn

from ...base.errors import DataError
from ...base.version import __version__
from . import analyze, simulation
from .flags import AddCommand


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message}. See {self.prog} --help.")


def _add_info(add: AddCommand) -> None:
    parser = add("info", "versions, devices and the cache")
    parser.add_argument("--format", choices=("text", "json"))
    parser.add_argument(
        "--check", action="store_true", help="run each kind of kernel here, and compare it with the CPU"
    )
    parser.add_argument("--device", help="the one to describe and check; default all that JAX prefers")
    parser.add_argument("--dtype", choices=("float64", "float32"), default="float64", help="the device's, in --check")


def build_parser() -> argparse.ArgumentParser:
    description = "Does a treatment change how often an event recurs, apart from its effect on survival?"
    parser = _Parser(prog="prmsmat", description=description, epilog="Start with: prmsmat demo", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"prmsmat {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        usage = f"prmsmat {name} {({'analyze': 'FILE ', 'reproduce': 'EXPERIMENT '}).get(name, '')}[options]"
        command = commands.add_parser(name, help=summary, description=summary, usage=usage, allow_abbrev=False)
        command.set_defaults(command=name)
        return command

    analyze.add_commands(add)
    simulation.add_plan(add)
    simulation.add_commands(add)
    _add_info(add)
    return parser
