"""A synthetic cohort in the manner of the paper's application."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.cohort import Cohort
from ...reading.cohort import read_cohort

PER_GROUP = 1051


def demo_cohort() -> Cohort:
    """Synthetic data: two devices, 1,051 patients each, followed for up to 24 months. No real patient is in it.

    Device B has many early deaths and, by construction, 0.8 times device A's rate of bleeding. Bleeding tapers
    after the implant, differs between patients (gamma frailty of variance 1) and raises mortality a little.
    """
    rng = np.random.default_rng(2026)
    n, per_month = 2 * PER_GROUP, 30
    device_b = np.arange(n) >= PER_GROUP
    frailty = rng.gamma(1.0, 1.0, n)
    last_day = np.minimum(np.ceil(rng.uniform(6, 40, n) * per_month), 24 * per_month)
    bleeds, followed, rows = np.zeros(n), np.ones(n, bool), []
    for day in range(1, 24 * per_month + 1):
        month = day / per_month
        death = 0.010 + np.where(device_b, 0.30, 0.04) * np.exp(-month / 1.5) + 0.002 * bleeds
        bleeding = frailty * (0.025 + 0.25 * np.exp(-month / 2)) * np.where(device_b, 0.8, 1)
        dies = followed & (rng.random(n) < death / per_month)
        bled = followed & ~dies & (rng.random(n) < bleeding / per_month)
        leaves = followed & ~dies & (last_day == day)
        rows += [
            (i + 1, month, status) for status, flags in enumerate((leaves, bled, dies)) for i in np.flatnonzero(flags)
        ]
        bleeds, followed = bleeds + bled, followed & ~dies & ~leaves
    frame = pd.DataFrame(rows, columns=["id", "time", "status"]).sort_values(["id", "time"])
    frame["arm"] = np.where(frame["id"] > PER_GROUP, "Device B", "Device A")
    return read_cohort(frame, treated="Device B", unit="months")
