"""Results as text, CSV or JSON, on standard output or in a file."""

from __future__ import annotations

import argparse
import itertools
import json
import math
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from ..base.display import Displayed, as_text
from ..base.errors import DataError, listing, not_applied
from ..base.text import as_flags, name_key, say
from ..base.version import __version__
from ..inference.result import Computed
from ..report.style import render
from ..runtime.atomic import write_atomically
from ..wording.estimates import on_the_devices

JSON_VERSION = 1
Tables = dict[str, pd.DataFrame | Callable[[], pd.DataFrame]]
_PATHS = ("file", "events", "pilot", "design_file", "output", "report", "plot", "save", "checkpoint")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_INFINITE: dict[object, str] = {math.inf: "Inf", -math.inf: "-Inf"}
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _same_file(one: str, other: str) -> bool:
    one, other = os.path.expanduser(one), os.path.expanduser(other)
    both_exist = os.path.exists(one) and os.path.exists(other)
    return os.path.samefile(one, other) if both_exist else os.path.realpath(one) == os.path.realpath(other)


def free_name(stem: str, *suffixes: str) -> str:
    """A path that is free with each suffix, for files that the user has not named. So nothing is replaced unasked."""
    folder = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
    names = (str(folder / (f"{stem}-{i}" if i > 1 else stem)) for i in itertools.count(1))
    return next(name for name in names if not any(os.path.lexists(name + suffix) for suffix in suffixes))


def check_targets(arguments: argparse.Namespace, inputs: Iterable[str | None]) -> None:
    """Before any work: every output can be written, and none is an input or another output."""
    taken = {path: "an input" for path in inputs if path}
    for flag in ("output", "report", "plot", "save"):
        if (path := getattr(arguments, flag, None)) is None:
            continue
        path = os.path.expanduser(path)
        for other, role in taken.items():
            if _same_file(path, other):
                raise DataError(f"--{flag} {path} would replace {role}. Choose another name.")
        if os.path.isdir(path or ".") or not os.access(Path(os.path.realpath(path)).parent, os.W_OK | os.X_OK):
            raise DataError(f"--{flag} {path} cannot be written. Name a file in a folder that exists and is writable.")
        suffixes = {"plot": (".png", ".svg", ".pdf"), "report": (".html", ".htm")}.get(flag)
        if suffixes and Path(path).suffix.lower() not in suffixes:
            raise DataError(f"--{flag} {path} must end in {' or '.join(suffixes)}.")
        taken[path] = f"the file of --{flag}"


def keep_other_content(arguments: argparse.Namespace, flag: str, text: str, ignoring: str | None = None) -> None:
    """For a kind of file that users make too. Lines that start with `ignoring` may differ."""
    path = Path(getattr(arguments, flag)).expanduser()
    if arguments.force or not path.is_file() or not (size := path.stat().st_size):
        return

    def lines(content: bytes) -> list[bytes]:
        return [line for line in content.splitlines() if not (ignoring and line.startswith(ignoring.encode()))]

    new = text.encode()
    if size > 2 * len(new) or not os.access(path, os.R_OK) or lines(path.read_bytes()) != lines(new):
        raise DataError(f"{path} exists, with other content. Choose another name for --{flag}, or add --force.")


def check_table(arguments: argparse.Namespace, names: Collection[str]) -> None:
    """Before any work, with the names that the run may give; and after it, with those that it gave."""
    if arguments.table is not None and arguments.table not in names:
        raise DataError(f"This run has no --table {arguments.table!r}. It has {listing(names, 40)}.")


def command_line(arguments: argparse.Namespace) -> str:
    """For a page that is passed on: files have their base names, and nobody's id and no address is in it."""
    given = {name.rpartition(".")[2]: value for name, value in vars(arguments).items()}
    paths = {given.get(name) for name in _PATHS}
    id_key, words = name_key(given.get("id", "id")), []
    for word in arguments.words:
        value = re.sub(r"^(--[\w-]+=|-o=?)", "", word)  # a flag and its value may be one word
        flag = word.removesuffix(value)
        column, sign, _ = value.partition("=")
        if value in paths:
            value = Path(value).name or value
        elif value == given.get("scheduler"):
            value = "ADDRESS"
        elif sign and name_key(column) == id_key:
            value = f"{column}=ID"
        words.append(flag + value)
    return shlex.join(["prmsmat", *words])


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(value: object) -> object:
        return (
            f"'{value}" if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
        )

    texts = {name: table[name].map(guarded) for name in table.columns if table[name].dtype.kind not in "biuf"}
    return table.assign(**texts).to_csv(index=False, lineterminator="\n")


def records(table: pd.DataFrame) -> list[dict[str, object]]:
    """JSON has no NaN or infinity; as in R's jsonlite they become null, "Inf" and "-Inf"."""

    def plain(value: object) -> object:
        return None if pd.isna(value) else _INFINITE.get(value, value)

    return [{name: plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def to_json(result: Displayed, tables: Mapping[str, pd.DataFrame], fields: Mapping[str, object]) -> str:
    content = {
        "format_version": JSON_VERSION,
        "prmsmat_jax": __version__,
        **fields,
        **({"ran_on": result.ran_on} if isinstance(result, Computed) else {}),
        "notes": [as_flags(note) for note in result.notes],
        **{name: records(table) for name, table in tables.items()},
    }
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def emit(
    arguments: argparse.Namespace,
    result: Displayed,
    tables: Tables,
    default: str = "text",
    sections: Callable[[], list[str | pd.DataFrame]] | None = None,
    fields: Mapping[str, object] | None = None,
) -> None:
    """Write the result. The first of `tables` is the main one; one given as a function is written only on request."""
    suffix = Path(arguments.output or "").suffix.lower()
    form = arguments.format or {".csv": "csv", ".json": "json", ".txt": "text"}.get(suffix, default)
    check_table(arguments, tables)
    if arguments.table is None:
        chosen = {name: table for name, table in tables.items() if not callable(table)}
    else:
        table = tables[arguments.table]
        chosen = {arguments.table: table() if callable(table) else table}

    if getattr(arguments, "verbose", False) and (form != "text" or arguments.table):
        not_applied(["verbose"], "it is for the summary, and not for one table, CSV or JSON")
    if getattr(arguments, "zip", False) and not arguments.plot:
        not_applied(["zip"], "no figure is drawn without `plot=`")
    if form == "json":
        text = to_json(result, chosen, fields or {})
    elif form == "csv":
        text = to_csv(next(iter(chosen.values())))
    else:  # the notes have gone to standard error already, but a file should carry its own
        notes = [f"Note: {note}" for note in result.notes if arguments.output]
        parts = [*(chosen.values() if arguments.table else (sections or result.sections)()), *notes]
        text = as_text([as_flags(part) if isinstance(part, str) else part for part in parts], whole=True) + "\n"
    write(arguments, text)
    for line in on_the_devices(result) if isinstance(result, Computed) else ():
        say(line)
    write_plot(arguments, partial(result.plot, kind="zip") if getattr(arguments, "zip", False) else result.plot)


def write(arguments: argparse.Namespace, text: str) -> None:
    if arguments.output:
        if getattr(arguments, "guarded", None) == "--output":
            keep_other_content(arguments, "output", text)
        write_atomically(arguments.output, text.encode())
        say(f"Wrote {arguments.output}")
    else:
        sys.stdout.write(text)
        sys.stdout.flush()


def write_plot(arguments: argparse.Namespace, plot: Callable[[], object]) -> None:
    if not (path := getattr(arguments, "plot", None)):
        return
    import matplotlib
    from matplotlib import pyplot

    matplotlib.use("agg")
    plot()
    write_atomically(path, render(pyplot.gcf(), Path(path).suffix.lower()[1:]))
    pyplot.close()
    say(f"Wrote {path}")
