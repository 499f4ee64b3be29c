"""A file's bytes as text."""

from __future__ import annotations

from typing import cast

from ...base.errors import DataError


def decoded(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    if encoding is not None or not raw:
        try:
            return raw.decode(encoding or "ascii"), False
        except (UnicodeError, LookupError) as error:
            raise DataError(f"{name} is not {encoding} text ({error}). Name its encoding with `encoding=`.") from None
    from bs4 import UnicodeDammit

    # Latin-1 has a letter for every byte, so two labels that differ never become one.
    found = UnicodeDammit(raw, user_encodings=["utf-8", "windows-1252", "latin-1"])
    return cast(str, found.unicode_markup), not str(found.original_encoding).startswith("utf")
