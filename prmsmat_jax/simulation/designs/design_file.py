"""Designs and scenarios from a TOML file."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, cast

from ...base.errors import DataError, check_choice, listing, warn
from ...base.text import name_key
from ...reading.formats.decoding import decode
from .as_toml import VERSION
from .blueprint import Blueprint, combinations
from .design import Design
from .parameters import PAPER_MORTALITY, Changes
from .scenario import Scenario, scenario_of
from .steps import Rate

_MAX_BYTES = 2**20


def _folded(table: object, where: str) -> dict:
    """Keys in any letter case, with hyphens or underscores."""
    if not isinstance(table, dict):
        raise DataError(f"{where} must be a table of keys and values.")
    keys = [name_key(key).replace("-", "_") for key in table]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise DataError(f"{where} gives {listing(repeated)} twice. Keep one.")
    return dict(zip(keys, table.values(), strict=True))


class _File(NamedTuple):
    kind: str | None  # if it says
    values: dict
    grid: dict
    changes: Mapping[str, object]

    def has_keys_only_of(self, one: type[Blueprint], other: type[Blueprint]) -> bool:
        own = {*one.arguments(), *(["preset"] if one is Design else [])} - {*other.arguments()}
        return bool(own & {*self.values, *self.grid})

    @property
    def _varied(self) -> dict:
        return {key: choices for key, choices in self.grid.items() if key not in self.changes}

    def designs(self) -> list[Design]:
        values = dict(self.values)
        if all(name in values for name in PAPER_MORTALITY):
            # `to_toml` lists them all, so those that still have the paper's values count as not given.
            values |= {name: value for name, value in PAPER_MORTALITY.items() if values[name] == value}
        base = Design.preset(name_key(values.pop("preset"))) if "preset" in values else Design()
        return base.replace(**cast(Changes, {**values, **self.changes})).grid(**self._varied)

    def scenarios(self) -> list[Scenario]:
        values = {**self.values, **self.changes}
        return [scenario_of(values | point) for point in combinations(self._varied, str(values.get("name", "")))]


def _read(path: str | os.PathLike[str], changes: Mapping[str, object]) -> _File:
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_BYTES:
        raise DataError(f"{path.name} is over 1 MiB, which is too large for a design. Check the path.")
    text, notes = decode(raw, path.name)
    try:
        values = _folded(tomllib.loads(text.decode().replace("\xa0", " ")), path.name)
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path.name} is not valid TOML: {error}. Write lines such as: event_rate = 2.5") from None
    if not values:
        raise DataError(f"{path.name} holds no design. Write lines such as: event_rate = 2.5")
    for _ in notes:
        warn(f"{path.name} is not UTF-8 and was read as Windows-1252. If its `name` looks wrong, save it as UTF-8.")
    if (version := values.pop("version", VERSION)) != VERSION:
        raise DataError(f"{path.name} has `version` {version!r}; this release reads version {VERSION}.")
    grid = _folded(values.pop("grid", {}), f"[grid] in {path.name}")
    kind = values.pop("kind", None)
    if kind is not None:
        kind = check_choice(f"`kind` in {path.name}", name_key(kind), ("design", "scenario"))
    return _File(kind=kind, values=values, grid=grid, changes=changes)


def read_designs(path: str | os.PathLike[str], **changes: Rate | str | None) -> list[Design] | list[Scenario]:
    """The design or scenario in a TOML file, or one for each combination in its `[grid]` table.

    Parameters
    ----------
    path : the file. Its keys are `version`, `kind`, and the arguments of `Scenario`, or `preset` and those of `Design`.
        It holds a scenario if it says `kind = "scenario"`, or has a key that only a scenario has, such as `follow_up`.
    **changes : arguments that override the file's.
    """
    file = _read(path, changes)
    if file.kind == "scenario" or (file.kind is None and file.has_keys_only_of(Scenario, Design)):
        return file.scenarios()
    return file.designs()


def read_scenarios(path: str | os.PathLike[str], changes: Mapping[str, object]) -> list[Scenario]:
    """From a file that must not hold a design."""
    file = _read(path, changes)
    if file.kind == "design" or (file.kind is None and file.has_keys_only_of(Design, Scenario)):
        raise DataError(
            f"{Path(path).name} holds a Design, the paper's model, which `prmsmat power` takes. For `prmsmat plan`, "
            "write a scenario's file with --save."
        )
    return file.scenarios()
