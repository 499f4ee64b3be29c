"""Step two: rows become each subject's history. A shape is a module with `read(subjects, options, clock, notes)`."""

from __future__ import annotations

from ..clock import Clock
from ..options import Options
from ..rows import Histories, Subjects
from . import long, two_tables, wide


def read_shape(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    shape = two_tables if options.events is not None else wide if options.event_times else long
    return shape.read(subjects, options, clock, notes)
