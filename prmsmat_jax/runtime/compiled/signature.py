"""What tells a built-in kernel's program from every other, without tracing it.

The program is decided by the package's source, by what the kernel is given, and by the libraries and their settings.
What it is given is pickled, since two things with one pickle are the same. A doubt of any kind gives no signature.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import sys
from functools import cache
from importlib import metadata
from types import FunctionType, ModuleType

import jax
import numpy as np

from ...base.source import FOLDER, source_hash

_PACKAGE = __name__.partition(".")[0]
_LIBRARIES = {"jax", "jaxlib", "numpy", "pandas", "scipy", "optax", *sys.stdlib_module_names}


class _Unsure(Exception):
    """Something comes from neither the package nor its libraries."""


def _home(value: object) -> str:
    """The module that a function or a class was written in. `functools.wraps` does not disguise it."""
    if isinstance(value, FunctionType) and not value.__code__.co_filename.startswith("<"):  # as a dataclass's methods
        return value.__globals__.get("__name__", "")
    return value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


def _checked_home(value: object) -> str:
    home = _home(value)
    is_in_the_source = _is_ours(home) and str(getattr(sys.modules.get(home), "__file__", "")).startswith(FOLDER)
    if not (is_in_the_source or home.partition(".")[0] in _LIBRARIES):
        raise _Unsure
    return home


class _Describer(pickle.Pickler):
    """It notes which modules it meets. Its pickles are only compared, and never loaded."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # equal parts are written alike, whether or not they are one object
        self.modules = set[str]()
        self.singular = list[object]()  # objects that equal only themselves, such as a test's record

    def persistent_id(self, value: object) -> object:
        if isinstance(value, FunctionType):
            self.modules.add(home := _checked_home(value))
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            code = value.__code__
            place = code.co_qualname, code.co_firstlineno, code.co_linetable  # it tells two lambdas on a line apart
            return home, place, code.co_code, held, value.__defaults__
        kind = value if isinstance(value, type) else type(value)
        self.modules.add(home := _checked_home(kind))
        if _is_ours(home) and kind is not value and kind.__eq__ is object.__eq__:
            if (known := _position(value, self.singular)) is not None:
                return known
            self.singular.append(value)
        return None


def _position(value: object, among: list[object]) -> int | None:
    return next((i for i, other in enumerate(among) if other is value), None)


def _names_in(modules: set[str]) -> list[tuple[str, list[object]]]:
    """What each name stands for, in these modules and those that they draw on.

    So a constant or a function that somebody has replaced in a running process changes the signature, or ends it.
    """
    found: dict[str, list[object]] = {}
    waiting = set(modules)
    while waiting:
        module = waiting.pop()
        if module in found or not _is_ours(module) or module.startswith(f"{_PACKAGE}.runtime"):
            continue
        found[module] = []
        names = {name: value for name, value in vars(sys.modules[module]).items() if not name.startswith("__")}
        for owner in [value for value in names.values() if isinstance(value, type) and value.__module__ == module]:
            methods = {name: value for name, value in vars(owner).items() if isinstance(value, FunctionType)}
            names |= {f"{owner.__name__}.{name}": value for name, value in methods.items()}
        for name, value in names.items():
            if isinstance(value, int | float | str | np.generic):
                found[module].append((name, repr(value)))
                continue
            is_named = isinstance(value, FunctionType | type | ModuleType)
            waiting.add(home := _checked_home(value if is_named else type(value)))
            waiting.add(getattr(getattr(value, "fun", None), "__module__", ""))  # of one with its own derivative
            found[module].append((name, home, getattr(value if is_named else type(value), "__qualname__", "")))
    return sorted(found.items())


@cache
def _versions() -> list[str]:
    return [np.__version__, metadata.version("optax")]  # JAX's are among the cache's circumstances


class Signature:
    """Make it inside `precision`. It also stores what a kernel returns, which may refer to what it was given."""

    def __init__(self, source: str, given: object) -> None:
        describer = _Describer(file := io.BytesIO())
        describer.dump(given)
        settings = {name: str(value) for name, value in sorted(jax.config.values.items())}
        rest = source, _names_in(describer.modules), _versions(), settings
        self.hash = hashlib.sha256(file.getvalue() + repr(rest).encode()).hexdigest()
        self._singular = describer.singular

    @classmethod
    def of(cls, given: object) -> Signature | None:
        try:
            return None if (source := source_hash()) is None else cls(source, given)
        except Exception:  # `_Unsure`, or whatever pickle raises for a thing that it cannot describe
            return None

    def dumps(self, value: object) -> bytes:
        singular = self._singular

        class Writer(pickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                return _position(part, singular)

        Writer(file := io.BytesIO()).dump(value)
        return file.getvalue()

    def loads(self, content: bytes) -> object:
        singular = self._singular

        class Reader(pickle.Unpickler):
            def persistent_load(self, position: int) -> object:
                return singular[position]

        return Reader(io.BytesIO(content)).load()
