"""Designs from a TOML file."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path
from typing import Unpack, cast

from ...base.errors import DataError, listing, warn
from ...base.text import name_key
from ...reading.formats.decoding import decode
from .design import FILE_VERSION as VERSION
from .design import Design
from .parameters import Changes

_MAX_BYTES = 2**20


def _folded(table: object, where: str) -> dict:
    """Keys in any letter case, with hyphens or underscores."""
    if not isinstance(table, dict):
        raise DataError(f"{where} must be a table of keys and values.")
    keys = [name_key(key).replace("-", "_") for key in table]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise DataError(f"{where} gives {listing(repeated)} twice. Keep one.")
    return dict(zip(keys, table.values(), strict=True))


def read_designs(path: str | os.PathLike[str], **changes: Unpack[Changes]) -> list[Design]:
    """The design in a TOML file, or one for each combination in its `[grid]` table.

    Parameters
    ----------
    path : the file. Its keys are the arguments of `Design`, and `preset` and `version`.
    **changes : arguments of `Design`, which override the file's.
    """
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
    grid = {
        key: value
        for key, value in _folded(values.pop("grid", {}), f"[grid] in {path.name}").items()
        if key not in changes
    }
    base = Design.preset(name_key(values.pop("preset"))) if "preset" in values else Design()
    design = base.replace(**cast(Changes, {**values, **changes}))
    return design.grid(**grid) if grid else [design]
