"""Names and labels, compared as a reader would compare them."""

from __future__ import annotations

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_PLAIN = {**_INVISIBLE, **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}}  # full-width forms become ASCII


def tidy(text: object) -> str:
    """Text without stray or invisible space, in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_PLAIN).split())


def name_key(name: object) -> str:
    return tidy(name).casefold()


def label_text(value: object) -> str:
    """A label as it is shown: 1, 01, 1.0 and TRUE are all "1"."""
    text = tidy(value.decode(errors="backslashreplace") if isinstance(value, bytes) else value)
    return {"true": "1", "false": "0"}.get(text.casefold()) or re.sub(r"^\+?(-?)0*(\d+)(\.0+|,00?)?$", r"\1\2", text)


def label_key(value: object) -> str:
    return label_text(value).casefold()
