"""One record for each built-in test: all that the other rooms know of it.

Each name below is that of a file here, whose `RECORD` the catalogue loads. This file imports no JAX, so that the
command's help can list the tests at once.
"""

from typing import Literal, TypeAlias, get_args

MethodName: TypeAlias = Literal[
    "prmsmat",
    "ghosh_lin",
    "nelson_aalen",
    "while_alive",
    "area_under_mean",
    "mortality",
    "lwyy",
    "negative_binomial",
    "first_event",
    "win_ratio",
]
METHODS: tuple[MethodName, ...] = get_args(MethodName)
