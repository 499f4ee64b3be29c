"""Names and labels, compared as a reader would compare them, and options spelt as the reader knows them."""

from __future__ import annotations

import math
import re
import sys
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_PLAIN = {**_INVISIBLE, **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}}  # full-width forms become ASCII
_OPTION = re.compile(r"`(\w+)=`")


def tidy(text: object) -> str:
    """Text without stray or invisible space, in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_PLAIN).split())


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def name_key(name: object) -> str:
    return tidy(name).casefold()


def label_text(value: object) -> str:
    """A label as it is shown: 1, 01, 1.0 and TRUE are all "1"."""
    text = tidy(value.decode(errors="backslashreplace") if isinstance(value, bytes) else value)
    return {"true": "1", "false": "0"}.get(text.casefold()) or re.sub(r"^\+?(-?)0*(\d+)(\.0+|,00?)?$", r"\1\2", text)


def label_key(value: object) -> str:
    return label_text(value).casefold()


def as_r_shows(number: float, penalty: float = 0) -> str:
    """With up to 15 digits, and with an exponent if that is shorter by more than the penalty: 100000 is "1e+05"."""
    if math.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number:z.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed = f"{number:z.{max(decimals, 0)}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def as_flags(message: str) -> str:
    """A message writes an option as `death_rate=`, which the command's user knows as --death-rate."""
    return _OPTION.sub(lambda found: "--" + found[1].replace("_", "-"), message.replace("`client=`", "`scheduler=`"))


def say(message: str) -> None:
    """A line from the command that is not part of its result, with each argument named as its flag."""
    print(as_flags(message), file=sys.stderr)


def options_in_words(message: str) -> str:
    """For the reader of a page, who may know neither Python nor the command."""
    return _OPTION.sub(lambda found: f"\u201c{found[1].replace('_', ' ')}\u201d", message)
