"""Synthetic registries in which treatment has no effect on the event rate, and a naive analysis finds one.

They are drawn interval by interval in NumPy, apart from the package's own generator.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

N, INTERVALS, CENSORING_RATE = 1000, 200, 0.2
Rng = np.random.Generator


def follow(rng: Rng, event_rate: np.ndarray, death_rate: Callable[[np.ndarray], Any], **columns: Any) -> pd.DataFrame:
    """Event rows over one unit of time. `event_rate` is (subjects, kinds); `death_rate` takes the earlier events."""
    kinds = event_rate.reshape(N, -1).shape[1]
    chance = -np.expm1(-event_rate.reshape(N, kinds) / INTERVALS)
    last = np.minimum(np.ceil(rng.exponential(INTERVALS / CENSORING_RATE, N)), INTERVALS)
    count, followed, blocks = np.zeros(N), np.ones(N, bool), []
    for k in range(1, INTERVALS + 1):
        dies = followed & (rng.random(N) < -np.expm1(-death_rate(count) / INTERVALS))
        events = (followed & ~dies)[:, None] & (rng.random((N, kinds)) < chance)
        leaves = followed & ~dies & (last == k)
        subject, what = np.nonzero(np.column_stack([events, dies, leaves]))
        blocks.append([subject, np.full(len(subject), k), what])
        count, followed = count + events.sum(1), followed & ~dies & ~leaves
    subject, k, what = np.concatenate(blocks, axis=1)
    rows = {"id": subject, "time": k / INTERVALS, "status": np.array([1] * kinds + [2, 0])[what], "kind": what}
    return pd.DataFrame(rows | {name: values[subject] for name, values in columns.items()})


def _paper_mortality(arm: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return lambda y: 1 - 0.5 * arm + 0.5 * y


def confounded(rng: Rng) -> pd.DataFrame:
    """x and z raise both the chance of treatment and the event rate."""
    x, z = rng.normal(size=N), rng.integers(2, size=N)
    arm = (rng.random(N) < 1 / (1 + np.exp(0.8 - 0.5 * x - 0.5 * z))).astype(int)
    return follow(rng, 1.7 * np.exp(0.3 * x + 0.3 * z), _paper_mortality(arm), arm=arm, x=x, z=z)


def additive(rng: Rng) -> pd.DataFrame:
    """Randomised. x drives events, and death additively, so the arms' survivors come to differ in x."""
    x, arm = rng.random(N), np.arange(N) % 2
    return follow(rng, 0.3 + 3.4 * x, lambda y: (0.1 + 3.5 * x + 0.1 * y) * 0.3**arm, arm=arm, x=x)


def proportional(rng: Rng) -> pd.DataFrame:
    """The same with proportional hazards."""
    x, arm = rng.normal(size=N), np.arange(N) % 2
    return follow(rng, 2 * np.exp(0.5 * x), lambda y: np.exp(0.7 * x + 0.1 * y) * 0.4**arm, arm=arm, x=x)


def centres(rng: Rng) -> pd.DataFrame:
    """50 centres of 20. Each draws its event rate and, independently, the share that it treats."""
    centre = np.arange(N) % 50
    rate, share = 2 * np.exp(rng.normal(0, 0.4, 50)), rng.uniform(0.1, 0.9, 50)
    arm = (rng.random(N) < share[centre]).astype(int)
    return follow(rng, rate[centre], _paper_mortality(arm), arm=arm, centre=centre)


def endpoints(rng: Rng) -> pd.DataFrame:
    """Three kinds of event share a gamma frailty of variance 1, and each event raises mortality."""
    arm = np.arange(N) % 2
    return follow(rng, rng.gamma(1, 1, (N, 1)) * [1.5, 1, 0.5], _paper_mortality(arm), arm=arm)
