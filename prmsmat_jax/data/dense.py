"""Dense tensors from lists of subjects and events, and the refusal of those that cannot fit."""

from __future__ import annotations

import numpy as np
from jax import Array

from ..base.errors import DataError
from .covariates import Covariates, Term


def check_fits(shape: tuple[int, int], bytes_per_cell: int, memory: int) -> None:
    needed = shape[0] * shape[1] * bytes_per_cell
    if needed > memory / 2:
        raise DataError(
            f"A dense panel of {shape[0]:,} subjects x {shape[1]:,} intervals needs about "
            f"{needed / 1e9:,.1f} GB, more than half of the {memory / 1e9:.1f} GB here. Analyse the cohort with "
            "`layout=` 'compact' (the default), or take a coarser grid with `intervals=`."
        )


def count_cells(shape: tuple[int, int], subject: np.ndarray, interval: np.ndarray) -> np.ndarray:
    counts = np.zeros(shape, np.int32)
    np.add.at(counts, (subject, interval), 1)
    return counts


def covariate_cells(shape: tuple[int, int], covariates: Covariates | None) -> np.ndarray | None:
    """By subject, and by interval too if any of them changes."""
    if covariates is None or not covariates.terms:
        return None
    if not covariates.varies:
        return covariates.values
    return covariates.values[covariates.rows_at(np.arange(shape[0])[:, None], np.arange(shape[1]))]


def numbered_covariates(values: np.ndarray | Array | None) -> tuple[str, ...]:
    """The names of an array's, which are on its last axis."""
    return () if values is None else tuple(f"x{j + 1}" for j in range(values.shape[-1]))


def covariates_of_cells(values: np.ndarray, at_risk: np.ndarray, names: tuple[str, ...] = ()) -> Covariates:
    """From a panel's covariates, by subject or by subject and interval. By default they are named x1, x2, ..."""
    values = values if values.ndim == 3 else values[:, None]
    changed = (values[:, 1:] != values[:, :-1]).any(2)
    begins = np.insert(changed, 0, True, axis=1)
    subject, first = np.nonzero(begins & at_risk[:, : begins.shape[1]])
    terms = tuple(map(Term, names or numbered_covariates(values)))
    return Covariates(terms=terms, values=values[subject, first], subject=subject, first=first)
