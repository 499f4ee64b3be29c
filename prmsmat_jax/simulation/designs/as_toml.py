"""A design or a scenario as the text of a TOML file."""

from __future__ import annotations

import json

from ...base.errors import DataError
from ...base.types import FilePath
from ...runtime.atomic import write_atomically
from .truth import TrialModel

VERSION = 1


def as_toml(design: TrialModel, path: FilePath | None) -> str:
    """It is also written to `path`, if one is given."""
    if functions := [name for name in design.arguments() if callable(getattr(design, name))]:
        raise DataError(
            f"`{functions[0]}=` is a Python function, which a file cannot hold. Give it as steps, or keep the scenario "
            "in your script."
        )
    kind = None if design.kind == "design" else design.kind  # so that earlier releases read a design's file
    values = {"version": VERSION, "kind": kind, "name": design.name or None, **design.parameters()}
    text = "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in values.items() if v is not None)
    if path is not None:
        write_atomically(path, text.encode())
    return text
