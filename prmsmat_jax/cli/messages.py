"""What the command says on standard error."""

from __future__ import annotations

import sys

from ..base.text import as_flags


def say(message: str) -> None:
    """A line for the user that is not part of the result, with each argument named as its flag."""
    print(as_flags(message), file=sys.stderr)
