"""Statistics as the strings that checkpoints hold, such as "prmsmat0.beta.variance". They are a stored format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.identity import MEAN, RUN, Method, Statistic
from ..runtime.checkpoint import Checkpoint
from ..runtime.worker import Block

Draws = dict[Statistic, np.ndarray]  # a row for each replicate or trial


def method_name(method: Method) -> str:
    return method.name + ("" if method.a_d is None else str(method.a_d)) + "_frailty" * method.frailty


def stored_name(statistic: Statistic) -> str:
    method, arm = statistic.method, "" if statistic.arm is None else statistic.arm
    if method == RUN:
        return statistic.quantity
    if method in MEAN:
        return f"mean.{arm}{method.a_d}"
    return f"{method_name(method)}.{statistic.quantity}{arm}" + ".variance" * statistic.is_variance


def stored_names(statistics: Iterable[Statistic]) -> tuple[str, ...]:
    return tuple(map(stored_name, statistics))


def by_name(draws: Draws) -> dict[str, np.ndarray]:
    return {stored_name(statistic): rows for statistic, rows in draws.items()}


def _statistic(name: str, methods: Iterable[Method]) -> Statistic:
    for method in sorted(set(methods) - set(MEAN), key=lambda method: -len(method_name(method))):
        if name.startswith(prefix := f"{method_name(method)}."):
            quantity, _, variance = name.removeprefix(prefix).partition(".")
            arm = int(quantity[-1]) if quantity[-1] in "01" else None
            return Statistic(method, quantity if arm is None else quantity[:-1], arm, bool(variance))
    return MEAN[int(name[-1])].of_arm("mean", int(name[-2])) if name.startswith("mean.") else RUN[name]


def fingerprints(methods: Iterable[Method]) -> Mapping[str, object]:
    """What users' statistics add to a checkpoint's identity. Without any it adds nothing."""
    computations = [method.function.computation for method in methods if method.function is not None]
    return {"the statistic's computation": computations} if computations else {}


@dataclass(frozen=True)
class StoredDraws:
    """A checkpoint, as the scheduler uses it for the statistics of these methods."""

    checkpoint: Checkpoint
    methods: Sequence[Method]

    def load(self, part: str, total: int) -> Iterator[Block[Statistic]]:
        for start, stop, arrays in self.checkpoint.load(part, total):
            yield start, stop, {_statistic(name, self.methods): rows for name, rows in arrays.items()}

    def save(self, part: str, start: int, stop: int, arrays: Draws) -> None:
        self.checkpoint.save(part, start, stop, by_name(arrays))
