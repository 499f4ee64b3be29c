"""Designs and scenarios from a TOML file."""

from __future__ import annotations

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, cast

from ...base.errors import DataError, check_choice, listing, shown, warn
from ...base.text import name_key
from ...base.typed_numbers import refuse_comma_decimals
from ...base.types import Listed
from ...reading.formats.decoding import decoded
from .blueprint import VERSION, combinations, relabelled
from .design import Design
from .presets import PAPER_MORTALITY, Changes
from .scenario import Scenario, scenario_of
from .steps import Rate

_MAX_BYTES = 2**20
_KEYS = {"design": {"preset", *Design.arguments()}, "scenario": {*Scenario.arguments()}}
_ALWAYS_WRITTEN = {"n", "allocation", "event_rate", "event_ratio", "dispersion", "shared_frailty", "dropout_time"}
_OTHER_KIND = {"design": "scenario", "scenario": "design"}


def _folded(table: object, where: str) -> dict:
    """Keys in any letter case, with hyphens or underscores."""
    if not isinstance(table, dict):
        raise DataError(f"{where} must be a table of keys and values.")
    keys = [name_key(key).replace("-", "_") for key in table]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise DataError(f"{where} gives {listing(repeated)} twice. Keep one.")
    return dict(zip(keys, table.values(), strict=True))


def _check_depth(table: Mapping[str, object], lists: int, where: str) -> None:
    """Each value is a number or text, within at most that many lists."""
    for key, value in table.items():
        inner = [value]
        for _ in range(lists):
            inner = [item for one in inner for item in (one if isinstance(one, list) else [one])]
        if any(isinstance(item, list | dict) for item in inner):
            raise DataError(f"In {where}, {key[:60]!r} is nested too deeply. Give it a number, or a list of numbers.")
        if any(isinstance(item, int) and abs(item) > 10**30 for item in inner):
            raise DataError(f"In {where}, {key[:60]!r} has a number of over 30 digits. Correct it.")


def _nearest_key(key: str) -> str:
    """A sentence, if a key of either kind is like this one."""
    for near in difflib.get_close_matches(key, sorted(_KEYS["design"] | _KEYS["scenario"] | {"kind", "version"}), n=1):
        kinds = [kind for kind, keys in _KEYS.items() if near in keys]
        return f" Did you mean {near!r}" + (f", which only a {kinds[0]} has?" if len(kinds) == 1 else "?")
    return ""


class _File(NamedTuple):
    name: str
    stated_kind: str | None
    values: dict
    grid: dict
    changes: Mapping[str, object]

    def _keys_only_of(self, kind: str) -> list[str]:
        return [key for key in {**self.values, **self.grid} if key in _KEYS[kind] - _KEYS[_OTHER_KIND[kind]]]

    def kind(self) -> str:
        """The one that it states, or else that its keys show. Those must all be of that kind."""
        if unknown := [key for key in {**self.values, **self.grid} if key not in _KEYS["design"] | _KEYS["scenario"]]:
            arguments = (f"A {kind}'s are {listing(sorted(keys), 30)}." for kind, keys in _KEYS.items())
            raise DataError(
                f"In {self.name}: there is no argument {listing(unknown)} of a design or of a scenario."
                f"{_nearest_key(unknown[0])} {' '.join(arguments)}"
            )
        by_keys = [kind for kind in ("scenario", "design") if self._keys_only_of(kind)]
        if not (self.stated_kind or by_keys):
            raise DataError(
                f"{self.name} has no `kind`, and its keys fit both kinds. In a scenario nobody dies unless that is "
                'set, and a design has the paper\'s mortality. Add the line kind = "scenario" or kind = "design".'
            )
        kind = self.stated_kind or by_keys[0]
        other = _OTHER_KIND[kind]
        if foreign := self._keys_only_of(other):
            why = "its `kind` says so" if self.stated_kind else f"it has {listing(self._keys_only_of(kind))}"
            raise DataError(
                f"{self.name} holds a {kind}, since {why}. A {kind} has no argument {listing(foreign)}, which is a "
                f"{other}'s. Keep to the keys of one `kind`."
            )
        return kind

    @property
    def _varied(self) -> dict:
        return {key: choices for key, choices in self.grid.items() if key not in self.changes}

    def _changed(self, values: dict) -> dict:
        """With the overrides, also in a grid's label that was saved as the name."""
        label = {"name": relabelled(str(values["name"]), self.changes)} if "name" in values else {}
        return {**values, **label, **self.changes}

    def designs(self) -> list[Design]:
        values = dict(self.values)
        if all(name in values for name in PAPER_MORTALITY):
            # `to_toml` lists them all, so those that still have the paper's values count as not given.
            values |= {name: Listed(value) for name, value in PAPER_MORTALITY.items() if values[name] == value}
        base = Design.preset(name_key(values.pop("preset"))) if "preset" in values else Design()
        return base.replace(**cast(Changes, self._changed(values))).grid(**self._varied)

    def scenarios(self) -> list[Scenario]:
        values = self._changed(self.values)
        if "event_ratio" not in self.changes and self.values.keys() >= _ALWAYS_WRITTEN:
            values.setdefault("effect_change_times", ())  # `to_toml` lists no change times for steps of equal length
        return [scenario_of(values | point) for point in combinations(self._varied, str(values.get("name", "")))]


def _parsed(text: str, name: str) -> dict:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise DataError(
            f"{name} is not valid TOML: {error}. Write lines such as event_rate = 2.5, with a decimal point, or "
            'dropout = "15%", in quotes.'
        ) from None
    except (RecursionError, ValueError):
        raise DataError(f"{name} has lists that are nested too deeply, or a number that is too long.") from None
    without_comments = re.sub("#.*", "", text)
    for key, listed in re.findall(r"^[ \t]*([\w-]+)[ \t]*=[ \t]*(\[[^=]*\])", without_comments, re.M):
        refuse_comma_decimals(name_key(key), listed, f"{key} in {name}")
    return _folded(table, name)


def _read(path: str | os.PathLike[str], changes: Mapping[str, object]) -> _File:
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_BYTES:
        raise DataError(f"{path.name} is over 1 MiB, which is too large for a design. Check the path.")
    text, is_assumed = decoded(raw, path.name)
    values = _parsed(re.sub("\r+\n?", "\n", text).replace("\xa0", " "), path.name)
    if not values:
        raise DataError(f"{path.name} holds no design. Write lines such as: event_rate = 2.5")
    if is_assumed:
        warn(f"{path.name} is not UTF-8 and was read as Windows-1252. If its `name` looks wrong, save it as UTF-8.")
    if (version := values.pop("version", VERSION)) != VERSION:
        raise DataError(f"{path.name} has `version` {shown(version)}; this release reads version {VERSION}.")
    grid = _folded(values.pop("grid", {}), f"[grid] in {path.name}")
    _check_depth(values, 1, path.name)
    _check_depth(grid, 2, f"[grid] in {path.name}")
    kind = values.pop("kind", None)
    if kind is not None:
        kind = check_choice(f"`kind` in {path.name}", name_key(kind), ("design", "scenario"))
    return _File(name=path.name, stated_kind=kind, values=values, grid=grid, changes=changes)


def read_designs(path: str | os.PathLike[str], **changes: Rate | str | None) -> list[Design] | list[Scenario]:
    """The design or scenario in a TOML file, or one for each combination in its `[grid]` table.

    Parameters
    ----------
    path : the file. Its keys are `version`, `kind`, and the arguments of `Scenario`, or `preset` and those of `Design`.
        It holds a scenario if it says `kind = "scenario"`, or has a key that only a scenario has, such as `follow_up`.
        One whose keys fit both kinds is refused.
    **changes : arguments that override the file's.
    """
    file = _read(path, changes)
    return file.scenarios() if file.kind() == "scenario" else file.designs()


def read_scenarios(path: str | os.PathLike[str], changes: Mapping[str, object]) -> list[Scenario]:
    """From a file that must not hold a design."""
    file = _read(path, changes)
    if file.kind() == "design":
        raise DataError(
            f"{Path(path).name} holds a Design, the paper's model, which `prmsmat power` takes. For `prmsmat plan`, "
            "write a scenario's file with --save."
        )
    return file.scenarios()
