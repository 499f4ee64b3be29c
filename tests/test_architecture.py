"""Imports point down the list of rooms, and nothing in `core` touches pandas."""

import ast

import pytest

from .support import ROOT

ROOMS = ["cli", "report", "simulation", "inference", "runtime", "data", "core"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ["prmsmat_jax", path.parent.name][: 3 - node.level] if node.level else []
            yield from (".".join(filter(None, [*package, node.module, alias.name])) for alias in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    names = [f"{name}.".split(".") for path in (ROOT / "prmsmat_jax" / room).glob("*.py") for name in imports(path)]
    used = {parts[1] for parts in names if parts[0] == "prmsmat_jax"}
    assert room in used
    assert used <= set(ROOMS[ROOMS.index(room) :])
    if room == "core":
        assert not {"pandas", "matplotlib", "pathlib", "io"} & {parts[0] for parts in names}
