"""The codes with which follow-up ended, where several of them count as death, or as censoring."""

from __future__ import annotations

import numpy as np

from ..data.flow import Flow
from .columns.labels import read_labels
from .options import Options
from .rows import Histories, Subjects


def read_flow(subjects: Subjects, histories: Histories, options: Options) -> Flow:
    rows, flow = subjects.rows, Flow(left_out=subjects.left_out)
    column = options.status if options.may_read_status else options.death
    if column is not None and rows.table.find(column) and (options.censor_codes or options.death_codes):
        labels = read_labels(rows.table, rows.table.column(column, "status"))
        closing = (labels.codes >= 0) & (True if histories.closing is None else histories.closing)
        code = np.full(len(rows.ids), -1)
        code[rows.subject[closing]] = labels.codes[closing]
        for alike in (histories.died, ~histories.died):
            used = np.flatnonzero(np.bincount(code[alike & (code >= 0)]))
            for i in used if len(used) > 1 else ():
                name = labels.names[i]
                flow = flow.ended_by(f"{column} {name}" if name.isdecimal() else name, alike & (code == i))
    if histories.died_later is not None:
        flow = flow.ended_by("died after the last contact", histories.died_later)
    return flow
