"""What the command says on standard error."""

from __future__ import annotations

import re
import sys


def say(message: str) -> None:
    """A line for the user that is not part of the result, with each argument named as its flag."""
    print(as_flags(message), file=sys.stderr)


def as_flags(message: str) -> str:
    return re.sub(
        r"`(\w+)=`", lambda match: "--" + match[1].replace("_", "-"), message.replace("`client=`", "`scheduler=`")
    )
