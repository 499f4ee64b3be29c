"""Check a checkpoint that release 0.2.0 wrote for a user's function, since it could hold another one's replicates."""

from __future__ import annotations

import numpy as np

from ..runtime.worker import Job, Worker
from .settings import Settings
from .stored import Draws, StoredDraws, StoredKey, from_stored

_TOLERANCES = {"float64": 1e-6, "float32": 5e-3}  # relative to a value, or to the typical one beside it


def _telling_rows(rows: Draws) -> set[int]:
    """Those of each statistic's smallest, largest and first undefined value, where a changed guard would show."""
    chosen = set()
    for values in (values for statistic, values in rows.items() if statistic == statistic.method.beta):
        last = values[:, -1]
        finite = np.isfinite(last)
        chosen |= {np.where(finite, last, np.inf).argmin(), np.where(finite, last, -np.inf).argmax(), finite.argmin()}
    return set(map(int, chosen))


def _agree(stored: np.ndarray, fresh: np.ndarray, tolerance: float) -> bool:
    stored, fresh = stored.astype(float), fresh.astype(float)
    sizes = np.abs(stored[np.isfinite(stored)])
    typical = np.median(sizes) if len(sizes) else 0
    return np.allclose(stored, fresh, rtol=tolerance, atol=tolerance * typical + 1e-12, equal_nan=True)


def spot_check(store: StoredDraws, part: str, job: Job[StoredKey], total: int, settings: Settings) -> None:
    """Compute again the first replicate of each stored chunk and a few more, and refuse the folder if any differs."""
    chunks = list(store.load(part, total)) if store.checkpoint.may_be_stale else []
    if not chunks:
        return
    numbers = np.concatenate([np.arange(start, stop) for start, stop, _ in chunks])
    stored = {statistic: np.concatenate([rows[statistic] for *_, rows in chunks]) for statistic in chunks[0][2]}
    firsts = np.cumsum([0, *(stop - start for start, stop, _ in chunks[:-1])])
    chosen = sorted({*firsts.tolist(), *_telling_rows(from_stored(stored).values)})
    fresh = Worker(job, settings.local, settings.execution.chunk_size).rows(numbers[chosen])
    tolerance = _TOLERANCES[str(settings.hardware.dtype)]
    if not all(_agree(values[chosen], fresh[statistic], tolerance) for statistic, values in stored.items()):
        store.checkpoint.refuse(
            "holds replicates that differ from those that your function gives now. It was begun by release 0.2.0, "
            "which could run an earlier function in place of yours, so do not rely on the results that came from it"
        )
