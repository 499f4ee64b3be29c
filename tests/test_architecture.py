"""Imports point down the list of rooms, with no circle inside one."""

import ast
import graphlib

import pytest

import prmsmat_jax as pm
from prmsmat_jax import api
from prmsmat_jax.base.display import Displayed

from .support import ROOT, python

ROOMS = [
    "cli",
    "report",
    "wording",
    "simulation",
    "analyses",
    "inference",
    "methods",
    "runtime",
    "reading",
    "data",
    "core",
    "base",
]
INNER_ROOMS = {
    "simulation": ["benchmark", "planning", "studies", "looks", "trials", "designs"],
    "core": ["models", "layouts", "arrays"],
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "prmsmat_jax").rglob("*.py")
}


def imports(path):
    """The modules that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = ".".join(filter(None, [*package, node.module]))
            yield from (f"{module}.{name.name}" if f"{module}.{name.name}" in FILES else module for name in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    names = [f"{name}.".split(".") for path in (ROOT / "prmsmat_jax" / room).rglob("*.py") for name in imports(path)]
    used = {parts[1] for parts in names if parts[0] == "prmsmat_jax"}
    assert names
    assert used <= set(ROOMS[ROOMS.index(room) :])
    if room == "core":
        assert not {"pandas", "matplotlib", "pathlib", "io"} & {parts[0] for parts in names}


def test_the_base_room_does_not_load_jax():
    modules = [module for module in FILES if module.startswith("prmsmat_jax.base.")]
    assert python(f"import sys, {', '.join(modules)}; print('jax' in sys.modules)") == "False\n"


def test_no_imports_go_in_a_circle():
    graph = {module: set(imports(path)) & FILES.keys() for module, path in FILES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize("room", INNER_ROOMS)
def test_imports_point_down_within_a_room(room):
    for position, inner in enumerate(INNER_ROOMS[room]):
        names = {name for path in (ROOT / "prmsmat_jax" / room / inner).rglob("*.py") for name in imports(path)}
        used = {name.split(".")[2] for name in names if name.startswith(f"prmsmat_jax.{room}.")}
        assert used
        assert used <= set(INNER_ROOMS[room][position:])


def test_only_the_arrays_ask_which_platform_they_are_on():
    asking = {module for module, path in FILES.items() if "is_parallel" in path.read_text(encoding="utf-8")}
    assert {module.rpartition(".")[0] for module in asking} == {"prmsmat_jax.core.arrays"}


def test_no_text_is_multiplied_by_a_flag():
    """A list or a text may be repeated by a number, such as a length."""

    def is_written_out(node):
        return isinstance(node, ast.JoinedStr | ast.List) or isinstance(getattr(node, "value", None), str)

    def is_a_number(node):
        return isinstance(node, ast.Constant | ast.BinOp) or ast.unparse(node).startswith("len(")

    products = [
        (module, node)
        for module, path in FILES.items()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult) and is_written_out(node.left)
    ]
    assert products
    assert not [(module, node.lineno) for module, node in products if not is_a_number(node.right)]


def test_only_the_wording_room_writes_a_result_s_summary():
    writing = {module for module, path in FILES.items() if "sections_of.register" in path.read_text(encoding="utf-8")}
    assert {module.split(".")[1] for module in writing} == {"wording"}
    shown = [kind for kind in map(vars(api).get, pm.__all__) if isinstance(kind, type) and issubclass(kind, Displayed)]
    assert len(shown) > 20
    assert all(kind.sections is Displayed.sections for kind in shown)
