"""R's rds and rda files. rdata parses the whole file, and only the wanted columns of one data frame are converted."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import as_r_shows
from ..limits import check_rows
from ..table import Request, Table
from .shared import choose, datetimes, library, numbered, whole

if TYPE_CHECKING:
    from rdata.parser import RObject

SUFFIXES = (".rds", ".rda", ".rdata")
_UNITS = {"secs": "seconds", "mins": "minutes"}
_LATIN1, _UTF8 = 4, 8  # the flags of a string


def _resolved(node: RObject) -> RObject:
    return node.referenced_object or node


def _pairs(node: RObject | None) -> Iterator[tuple[bytes, RObject]]:
    """The names and values of a pairlist: a workspace, or an object's attributes."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield _resolved(node.tag).value.value, _resolved(node.value[0])
        node = node.value[1]


class _Object:
    """A parsed R object, converted only as far as it is asked."""

    def __init__(self, node: RObject, encoding: str, path: Path) -> None:
        self.node, self.encoding, self.path = node, encoding, path
        self.lazy = node.info.type.name == "ALTREP"  # such as 1:n, which R stores as a rule
        self._attributes = dict(_pairs(node.value[2] if self.lazy else node.attributes))

    def attribute(self, name: str) -> _Object | None:
        node = self._attributes.get(name.encode())
        return node and _Object(node, self.encoding, self.path)

    def listed(self, name: str) -> list:
        found = self.attribute(name)
        return [] if found is None else found.vector().tolist()

    def members(self) -> list[tuple[str, _Object]]:
        """Of a workspace, a named list or a data frame."""
        if self.node.info.type.name == "VEC":
            named = list(zip(self.listed("names"), map(_resolved, self.node.value), strict=False))
        else:
            named = [(name.decode(self.encoding, "replace"), node) for name, node in _pairs(self.node)]
        return [(str(name), _Object(node, self.encoding, self.path)) for name, node in named]

    def _text(self, node: RObject) -> str | None:
        codec = "cp1252" if node.info.gp & _LATIN1 else "utf-8" if node.info.gp & _UTF8 else self.encoding
        return None if node.value is None else node.value.decode(codec, "backslashreplace")

    @property
    def _rule(self) -> bytes:
        """The name of a lazy vector's kind, such as b"compact_intseq"."""
        return _resolved(self.node.value[0].value[0]).value.value

    def _as_character(self, scipen: RObject) -> np.ndarray:
        """Its numbers as R turns them into text, under the value that R's option `scipen` had then."""
        is_integer = b"_int" in self._rule if self.lazy else self.node.info.type.name == "INT"
        penalty = math.inf if is_integer else int(scipen.value[0])
        numbers = self.vector().tolist()
        texts = [None if pd.isna(number) else as_r_shows(number, penalty) for number in numbers]
        return np.array(texts, object)

    def vector(self) -> np.ndarray:
        """Numbers with NaN for NA, or text with None."""
        from rdata.parser import DEFAULT_ALTREP_MAP

        kind, values = self.node.info.type.name, self.node.value
        if self.lazy:
            name, state = self._rule, values[1]
            if name.startswith(b"compact"):
                check_rows(int(state.value[0]), self.path.name)
                info, values = DEFAULT_ALTREP_MAP[name](state)
                kind = info.type.name
            else:  # a wrapper around a vector, or numbers that are yet to be turned into text
                inner = _Object(_resolved(state.value[0]), self.encoding, self.path)
                return inner._as_character(_resolved(state.value[1])) if name == b"deferred_string" else inner.vector()
        if kind == "STR":
            return np.array([self._text(node) for node in values], object)
        if kind not in ("LGL", "INT", "REAL"):
            raise TypeError("a list")
        if np.ma.is_masked(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values)

    def column(self, name: str) -> pd.Series:
        """With the meaning of its class."""
        if np.prod(self.listed("dim")[1:]) != 1:
            raise TypeError("a matrix")
        values, classes = self.vector(), self.listed("class")
        if "integer64" in classes:
            whole = np.ascontiguousarray(values).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        if "factor" in classes:
            codes, levels = pd.factorize(np.array(self.listed("levels"), object))
            counted_from_one = np.nan_to_num(values).astype(int)  # with 0 for NA
            return pd.Series(pd.Categorical.from_codes(np.append(np.int64(-1), codes)[counted_from_one], levels))
        if "Date" in classes:
            return datetimes(86400 * np.floor(values.astype(float)), "1970-01-01", name, self.path)
        if "POSIXct" in classes:
            instants = datetimes(values.astype(float), "1970-01-01", name, self.path).dt.tz_localize("UTC")
            return instants.dt.tz_convert(self.zone or "UTC")
        cells = pd.Series(values)
        if missing := self.listed("na_values"):
            cells = cells.mask(cells.isin(missing))
        if limits := self.listed("na_range"):
            cells = cells.mask(cells.between(*limits))
        return cells

    @property
    def zone(self) -> str | None:
        """None where R would use the zone of the computer that it runs on, or one that is unknown here."""
        name = next(iter(self.listed("tzone")), None)
        try:
            return name if name and pd.Timestamp(0, tz=name) else None
        except (KeyError, ValueError):
            return None


def _parse(path: Path, request: Request) -> _Object:
    library("rdata", "r", path)
    from .r_parser import parse

    content = whole(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about extensions, and parts of objects that are not data
        try:
            parsed = parse(content)
        except MemoryError:
            raise
        except Exception as error:
            raise DataError(
                f"{path.name} cannot be read: it is damaged, or holds a kind of object that the package rdata cannot "
                f"parse ({error or type(error).__name__}). In R, with your data frame as x, run "
                'saveRDS(Filter(is.atomic, as.data.frame(x)), "x.rds") and read that file.'
            ) from error
    native = parsed.extra.encoding or ""
    return _Object(parsed.object, request.encoding or (native if native.startswith(("CP", "ISO")) else "utf-8"), path)


def read(path: Path, request: Request) -> Table:
    content = _parse(path, request)
    objects = [(path.stem, content)] if "data.frame" in content.listed("class") else content.members()
    frames = {name: found for name, found in objects if "data.frame" in found.listed("class")}
    if not frames:
        raise DataError(f"{path.name} holds no data frame. Save one with saveRDS(as.data.frame(x), ...).")
    merits = {name: request.matches(frame.listed("names")) for name, frame in frames.items()}
    members = frames[choose(merits, path, request, "data frame")].members()
    header = [name for name, _ in members]
    columns, labels, units, zoneless = [], {}, {}, set()
    for name, column in (members[i] for i in request.positions(header)):
        try:
            columns.append(column.column(name).rename(name))
        except TypeError as error:
            raise DataError(
                f"Column {name!r} of {path.name} is {error}. In R, store it as one plain column (a POSIXlt by "
                "as.POSIXct), or name another."
            ) from None
        classes, named = column.listed("class"), column.attribute("labels")
        if named is not None:
            labels[name] = dict(zip(named.vector().tolist(), named.listed("names"), strict=False))
        if "difftime" in classes:
            (unit,) = column.listed("units")
            units[name] = _UNITS.get(unit, unit)
        if "POSIXct" in classes and column.zone is None:
            zoneless.add(name)
    frame = numbered(pd.concat(columns, axis=1) if columns else pd.DataFrame(), path)
    table = Table(frame, path.name, header, value_labels=labels, units=units, zoneless=frozenset(zoneless))
    return table.without_empty_rows()
