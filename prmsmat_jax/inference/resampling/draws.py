"""Rows of replicates or trials: as they are computed, computed again, and named in a checkpoint.

The names, such as "prmsmat0.beta.variance", are a stored format.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...core.identity import AT_LOOK, DRAWN, Method, Statistic
from ...core.sampling import Replicates
from ...methods.prmsmat import MEAN, mean
from ...runtime.checkpoint import Checkpoint
from ...runtime.worker import Block

Draws = dict[Statistic, np.ndarray]  # a row for each replicate or trial
StoredKey: TypeAlias = Statistic | Literal["separated"]
Stored: TypeAlias = dict[StoredKey, np.ndarray]  # all that is kept of them
Compute: TypeAlias = Callable[[np.ndarray], Replicates[np.ndarray]]  # from the positions of some rows to new ones


def method_name(method: Method) -> str:
    return method.name + ("" if method.a_d is None else str(method.a_d)) + (method.side and f"_{method.side}")


def stored_name(statistic: Statistic) -> str:
    method, arm = statistic.method, "" if statistic.arm is None else statistic.arm
    if method in MEAN:
        return f"mean.{arm}{method.a_d}"
    return f"{method_name(method)}.{statistic.quantity}{arm}" + (".variance" if statistic.is_variance else "")


def stored_names(statistics: Iterable[Statistic]) -> tuple[str, ...]:
    return tuple(map(stored_name, statistics))


def to_stored(found: Replicates[np.ndarray]) -> Stored:
    stored: Stored = {} if found.separated is None else {"separated": found.separated}
    stored.update(found.values.items())
    return stored


def from_stored(stored: Stored) -> Replicates[np.ndarray]:
    values = {key: rows for key, rows in stored.items() if isinstance(key, Statistic)}
    return Replicates(values=values, separated=stored.get("separated"))


def by_name(stored: Stored | Draws) -> dict[str, np.ndarray]:
    return {stored_name(key) if isinstance(key, Statistic) else key: rows for key, rows in stored.items()}


def _key(name: str, methods: Iterable[Method]) -> StoredKey:
    """What `by_name` gave this name to."""
    if name == "separated":
        return "separated"
    # The longest name first, since a user's may begin with another's.
    for method in sorted({*methods, AT_LOOK, DRAWN} - set(MEAN), key=lambda method: -len(method_name(method))):
        prefix = f"{method_name(method)}."
        if name.startswith(prefix):
            quantity, _, variance = name.removeprefix(prefix).partition(".")
            statistic = method.of_arm(quantity[:-1], int(quantity[-1])) if quantity[-1] in "01" else method[quantity]
            return statistic.variance if variance else statistic
    return mean(a_y=int(name[-2]), a_d=int(name[-1]))  # as in "mean.10"


def fingerprints(methods: Iterable[Method]) -> Mapping[str, object]:
    """What users' statistics add to a checkpoint's identity. Without any it adds nothing."""
    computations = [method.function.computation for method in methods if method.function is not None]
    return {"the statistic's computation": computations} if computations else {}


@dataclass(frozen=True)
class StoredDraws:
    """A checkpoint, as the scheduler uses it for the statistics of these methods."""

    checkpoint: Checkpoint
    methods: Sequence[Method]

    def load(self, part: str, total: int) -> Iterator[Block[StoredKey]]:
        for start, stop, arrays in self.checkpoint.load(part, total):
            yield start, stop, {_key(name, self.methods): rows for name, rows in arrays.items()}

    def save(self, part: str, start: int, stop: int, arrays: Stored) -> None:
        self.checkpoint.save(part, start, stop, by_name(arrays))


def chunk_to_redo(chunk_size: int) -> int:
    """Few rows are computed again, and each then takes more memory."""
    return max(1, min(chunk_size // 8, 512))


def recompute(found: Replicates[np.ndarray], chosen: np.ndarray, compute: Compute) -> None:
    """Replace the chosen rows of `found`."""
    if not chosen.any():
        return
    again = compute(np.flatnonzero(chosen))
    for statistic, rows in again.values.items():
        found.values[statistic][chosen] = rows
    for flags, new in ((found.separated, again.separated), (found.unsettled, again.unsettled)):
        if flags is not None:
            flags[chosen] = False if new is None else new


def settle(found: Replicates[np.ndarray], by_safe_fits: Compute) -> None:
    """Replace each row whose quick fit gave up. Most runs have none, and never compile the safe fits."""
    if found.unsettled is not None:
        recompute(found, found.unsettled.copy(), by_safe_fits)
