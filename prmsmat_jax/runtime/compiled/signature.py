"""What tells a kernel's program from every other without tracing it, in the command's own process.

There the program is decided by the package's source, by what the kernel is given, and by the libraries and their
settings. In any other process a function may have been replaced, which only tracing is sure to show.
"""

from __future__ import annotations

import hashlib
import io
import pickle
from functools import cache
from importlib import metadata

import jax
import numpy as np

from ...base.source import source_hash
from ...core.identity import Definition

_is_untouched = False


def trust_the_source() -> None:
    """For the command alone, and only if nothing but the command has run since Python started."""
    global _is_untouched
    _is_untouched = True


@cache
def _versions() -> list[str]:
    return [np.__version__, metadata.version("optax")]  # JAX's are among the cache's circumstances


class Signature:
    """Make it inside `precision`. It also stores what a kernel returns, which may name the records in `given`."""

    def __init__(self, source: str, given: object) -> None:
        records = self._records = dict[str, Definition]()

        class Describer(pickle.Pickler):
            """Two things with one pickle are the same."""

            def persistent_id(self, part: object) -> None:
                if isinstance(part, Definition):
                    records[part.name] = part

        describer = Describer(file := io.BytesIO())
        describer.fast = True  # equal parts are written alike, whether or not they are one object
        describer.dump(given)
        settings = {name: str(value) for name, value in sorted(jax.config.values.items())}
        self.hash = hashlib.sha256(file.getvalue() + repr((source, _versions(), settings)).encode()).hexdigest()

    @classmethod
    def of(cls, given: object) -> Signature | None:
        return cls(source, given) if _is_untouched and (source := source_hash()) else None

    @property
    def still_holds(self) -> bool:
        """Not if a file has changed since, as tracing may then have imported the new one."""
        return source_hash() is not None

    def dumps(self, value: object) -> bytes:
        records = self._records

        class Writer(pickle.Pickler):
            def persistent_id(self, part: object) -> str | None:
                return part.name if isinstance(part, Definition) and part.name in records else None

        Writer(file := io.BytesIO()).dump(value)
        return file.getvalue()

    def loads(self, content: bytes) -> object:
        records = self._records

        class Reader(pickle.Unpickler):
            def persistent_load(self, name: str) -> Definition:
                return records[name]

        return Reader(io.BytesIO(content)).load()
