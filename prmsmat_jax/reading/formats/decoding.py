"""Text in any encoding and with any line ending, as a stream of plain UTF-8."""

from __future__ import annotations

import codecs
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, TYPE_CHECKING

from ...base.errors import DataError
from .. import limits

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Stream(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._left = filter(None, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: WriteableBuffer) -> int:
        target = memoryview(buffer)
        self._left = self._left or memoryview(next(self._pieces, b""))
        size = min(len(target), len(self._left))
        target[:size], self._left = self._left[:size], self._left[size:]
        return size


@dataclass(frozen=True)
class Text:
    """A source that has been checked from end to end, without being held in memory."""

    source: Callable[[], IO[bytes]]
    name: str
    encoding: str | None  # None for UTF-8
    assumed: bool  # the encoding is a fallback
    plain: bool  # the stored bytes can be parsed as they are

    @classmethod
    def checked(cls, source: Callable[[], IO[bytes]], name: str, encoding: str | None = None) -> Text:
        lines = 0
        plain = True
        valid = True
        utf8 = codecs.getincrementaldecoder("utf-8")()
        with source() as file:
            for number, piece in enumerate(limits.pieces(file, name)):
                if not number:
                    encoding = encoding or _marked(piece[:4096])
                    plain = not piece.startswith(codecs.BOM_UTF8)
                ends = piece.count(b"\n") or piece.count(b"\r")
                lines += ends
                if not ends and len(piece) == limits.PIECE:
                    raise DataError(
                        f"{name} has a line of over {limits.PIECE >> 20} MiB, so it is no table. Check the path."
                    )
                plain = plain and not any(byte in piece for byte in (b"\r", b"\x00", b"\x1a"))
                if valid and (not piece.isascii() or utf8.getstate()[0]):
                    try:
                        utf8.decode(piece)
                    except UnicodeDecodeError:
                        valid = False
        limits.check_rows(lines - 1, name)
        assumed = encoding is None and not (valid and not utf8.getstate()[0])
        return cls(source, name, "cp1252" if assumed else encoding, assumed, plain and not assumed and not encoding)

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"{self.name} is not UTF-8 and was read as Windows-1252. Numbers do not depend on that; if a label "
            "looks wrong, name the code page with `encoding=`."
        )
        return (note,) if self.assumed else ()

    def _recoded(self) -> Iterator[bytes]:
        with self.source() as file:
            stored = limits.pieces(file, self.name)
            if self.encoding is None:
                yield from stored
                return
            try:
                errors = "backslashreplace" if self.assumed else "strict"
                yield from map(str.encode, codecs.iterdecode(stored, self.encoding, errors))
            except (UnicodeError, LookupError) as error:
                raise DataError(
                    f"{self.name} is not {self.encoding} text ({error}). Name its encoding with `encoding=`."
                ) from None

    def _cleaned(self) -> Iterator[bytes]:
        held = b""  # the end of a piece, whose meaning depends on what follows
        for number, piece in enumerate(self._recoded()):
            while not number and piece.startswith(codecs.BOM_UTF8):
                piece = piece[3:]
            joined = held + piece
            body = joined.rstrip(b"\r\x00\x1a")
            held = joined[len(body) :][:4]
            if b"\x00" in body:
                raise DataError(
                    f"{self.name} is not a text file. Give it the extension of its format, or export it as CSV."
                )
            yield (
                body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in body else body
            )

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_Stream(self._cleaned()), 2**20)


def _marked(head: bytes) -> str | None:
    """The encoding that the first bytes show, if it is not UTF-8."""
    encoding = next((codec for mark, codec in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(raw: bytes, name: str) -> tuple[bytes, tuple[str, ...]]:
    """A short text as UTF-8 with plain line ends, and a note if its encoding had to be assumed."""
    text = Text.checked(partial(io.BytesIO, raw), name)
    return text.open().read(), text.notes
