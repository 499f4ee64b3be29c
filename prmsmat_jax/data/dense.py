"""A cohort's dense tensors, and the refusal of those that cannot fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import DataError
from ..core.panel import Panel
from .memory import host_memory

if TYPE_CHECKING:
    from .cohort import Cohort


def check_fits(cohort: Cohort, bytes_per_cell: int, memory: int) -> None:
    needed = len(cohort) * len(cohort.times) * bytes_per_cell
    if needed > memory / 2:
        raise DataError(
            f"A dense panel of {len(cohort):,} subjects x {len(cohort.times):,} intervals needs about "
            f"{needed / 1e9:,.1f} GB, more than half of the {memory / 1e9:.1f} GB here. Analyse the cohort with "
            "`layout=` 'compact' (the default), or take a coarser grid with `intervals=`."
        )


def panel_of(cohort: Cohort, counted: np.ndarray) -> Panel:
    covariates = cohort.covariates
    varying = len(covariates.terms) if covariates is not None and covariates.varies else 0
    check_fits(cohort, 12 + 24 * bool(varying) + 8 * varying, host_memory())
    subject, interval = np.arange(len(cohort))[:, None], np.arange(len(cohort.times))

    def cells(chosen: np.ndarray) -> Any:
        counts = np.zeros((len(subject), len(interval)), np.int32)
        np.add.at(counts, (cohort.event_subject[chosen], cohort.event_interval[chosen]), 1)
        return counts

    arrays: dict[str, Any] = {
        "at_risk": interval <= cohort.exit[:, None],
        "death": (interval == cohort.exit[:, None]) & cohort.died[:, None],
        "events": cells(counted),
        "other_events": None if counted.all() else cells(~counted),
    }
    if covariates is not None and covariates.terms:
        arrays["covariates"] = (
            covariates.values[covariates.rows_at(subject, interval)] if varying else covariates.values
        )
    return Panel(**arrays, **{name: getattr(cohort, name) for name in ("arm", "times")})
