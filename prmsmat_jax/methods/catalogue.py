"""The built-in tests by name, and the parts that some of them play in `analyze`."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import replace

from ..base.errors import joined_by_and
from ..core.identity import SUMMED
from . import METHODS
from .record import Record, plain_record

BUILT_IN: dict[str, Record] = {name: importlib.import_module(f".{name}", __package__).RECORD for name in METHODS}

MAIN = BUILT_IN["prmsmat"]
RIVALS = (BUILT_IN["while_alive"], BUILT_IN["ghosh_lin"], BUILT_IN["nelson_aalen"])  # in every comparison
OF_AREA = BUILT_IN["area_under_mean"]
OF_DEATHS = BUILT_IN["mortality"]
FOR_GAPS = BUILT_IN["lwyy"]  # which must bear out the finding, where there are gaps
FOR_COUNTS = BUILT_IN["negative_binomial"]  # that of the finding, where events have no times


def record_named(name: str) -> Record:
    """From a table's `method` column, which can also hold the name of a user's statistic, or "bracket"."""
    if name == "bracket":
        return replace(MAIN, title="Bracket")
    return BUILT_IN.get(name) or plain_record(name, formula=dict, traits=SUMMED, options=())


def title(name: str) -> str:
    return record_named(name).title


def tests_that(condition: Callable[[Record], bool]) -> str:
    """As in "LWYY and the win ratio"."""
    return joined_by_and(record.in_prose for record in BUILT_IN.values() if condition(record))


def takers_of(option: str) -> str:
    return tests_that(lambda record: option in record.options)


def owner_of(variance: str) -> str:
    """The tests that have this variance as a formula of their own."""
    return tests_that(lambda record: variance in record.traits.variances)
