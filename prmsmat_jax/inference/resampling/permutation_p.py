"""A permutation test's p-value, from the observed z and those of its replicates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.errors import plural, warn
from ..normal import standardised

_ROUNDING = {"float64": 1e-7, "float32": 2e-4}  # of z: two that differ by no more are tied


class PValue(NamedTuple):
    value: np.ndarray
    mc_se: np.ndarray


def studentised(beta: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """beta / se, in the precision in which they were computed."""
    return standardised(beta, variance).astype(beta.dtype)


def _from_tails(observed: np.ndarray, low: np.ndarray, high: np.ndarray, alternative: str, exact: bool) -> PValue:
    """`low` is set against the observed z in the lower tail, and `high` in the upper."""
    replicates, own = low.shape[-2], observed[..., None, :]
    slack = _ROUNDING[low.dtype.name] * np.maximum(np.abs(own), 1)
    # These count all that are not clearly less extreme, and so the ties and the NaNs too.
    counts = {"less": (~(low > own + slack)).sum(-2), "greater": (~(high < own - slack)).sum(-2)}
    sides, count = (2, np.minimum(*counts.values())) if alternative == "two-sided" else (1, counts[alternative])
    # A sample of the arrangements is joined by the trial's own, which the whole list holds already.
    tail = np.where(np.isnan(observed), np.nan, count / replicates if exact else (1 + count) / (1 + replicates))
    error = 0 * tail if exact else sides * np.sqrt(tail * (1 - tail) / replicates)
    return PValue(value=np.minimum(sides * tail, 1), mc_se=error)


def permutation_p(observed: np.ndarray, z: np.ndarray, alternative: str, exact: bool = False) -> PValue:
    """`observed` is (..., horizons), and `z` is (..., replicates, horizons): if `exact`, all that there are."""
    return _from_tails(observed, z, z, alternative, exact)


def adjusted_p(observed: np.ndarray, z: np.ndarray, alternative: str, exact: bool) -> PValue:
    """For one cohort, by each replicate's most extreme z over the horizons at which there is a test."""
    tested = z[:, ~np.isnan(observed)]
    low, high = tested.min(1, keepdims=True, initial=np.inf), tested.max(1, keepdims=True, initial=-np.inf)
    return _from_tails(observed, low, high, alternative, exact)


def unreachable_level_notes(replicates: int, alternative: str, alpha: float, *, exact: bool, option: str) -> list[str]:
    """Warn if so few could never reject. `option` is the argument that gave their number."""
    least = (2 if alternative == "two-sided" else 1) / (replicates if exact else replicates + 1)
    if least <= alpha:
        return []
    cause = f"only {plural(replicates, 'arrangement')}" if exact else plural(replicates, "permutation")
    mend = "" if exact else f" Raise `{option}=`."
    return [warn(f"With {cause}, no p-value can be under {min(least, 1):.3g}.{mend}")]
