"""Synthetic trials in which a plain analysis finds an effect that is not there. `ratio` is the true rate ratio."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .registries import Rng


def _rows(
    rng: Rng, arm: np.ndarray, rate: ArrayLike, death: ArrayLike, close: ArrayLike, **more: np.ndarray
) -> pd.DataFrame:
    """Event rows, from Poisson events and exponential deaths."""
    n = len(arm)
    dies = rng.exponential(size=n) / death
    end = np.minimum(dies, close)
    of_event = np.repeat(np.arange(n), rng.poisson(rate * end))
    subject = np.append(of_event, np.arange(n))
    time = np.append(rng.random(len(of_event)) * end[of_event], end)
    status = np.append(np.ones(len(of_event), int), 2 * (dies <= close))
    columns = {name: values[subject] for name, values in {"arm": arm, **more}.items()}
    return pd.DataFrame({"id": subject, "time": time, "status": status, **columns})


def _in_days(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(time=np.ceil(365.25 * rows["time"]))


def shared_frailty(rng: Rng, ratio: float, n: int = 1000) -> pd.DataFrame:
    """Sicker patients have more events and die sooner, and treatment halves mortality."""
    arm, frailty = np.arange(n) % 2, rng.exponential(size=n)
    return _in_days(_rows(rng, arm, 2 * frailty * ratio**arm, frailty * 0.5**arm, 1))


def frail_leave(rng: Rng, ratio: float, n: int = 600) -> pd.DataFrame:
    """Sicker patients have more events, and leave the treated arm sooner."""
    arm, frailty = np.arange(n) % 2, rng.exponential(size=n)
    close = np.where(arm, np.minimum(rng.exponential(2 / frailty), 1), 1)
    return _in_days(_rows(rng, arm, 2 * frailty * ratio**arm, 0.3, close))


def severity(rng: Rng, ratio: float, n: int = 4000) -> pd.DataFrame:
    """Severe cases are treated more often, have more events and die sooner. Treatment halves mortality."""
    severe = rng.binomial(1, 0.4, n)
    arm = rng.binomial(1, 0.35 + 0.3 * severe)
    rate, death = 0.3 * (1 + 3 * severe) * ratio**arm, np.where(severe, 0.8, 0.1) * 0.5**arm
    return _in_days(_rows(rng, arm, rate, death, 3, severe=severe))


def whole_months(rng: Rng, ratio: float, n: int = 8000) -> pd.DataFrame:
    """Times are rounded up to months, in which 3% of the controls and 10% of the treated die."""
    arm = np.arange(n) % 2
    rows = _rows(rng, arm, 0.3 * ratio**arm, np.where(arm, 0.1, 0.03), 24)
    return rows.assign(time=np.ceil(rows["time"]))


def small_sites(rng: Rng, ratio: float, n: int = 240, size: int = 6) -> pd.DataFrame:
    """Randomised within sites that differ in their rates. Nobody dies."""
    arm, site = np.arange(n) % 2, np.arange(n) // size
    rate = 1.5 * np.exp(0.3 * rng.normal(size=site[-1] + 1))[site] * rng.exponential(size=n) * ratio**arm
    return _in_days(_rows(rng, arm, rate, 1e-9, 1, site=site))


def twelve_centres(rng: Rng, ratio: float) -> pd.DataFrame:
    """Whole centres of 50 are randomised, and differ in their rates."""
    centre = np.arange(600) // 50
    arm = centre % 2
    return _in_days(_rows(rng, arm, 1.5 * rng.gamma(4, 0.25, 12)[centre] * ratio**arm, 0.1, 1, centre=centre))


def shorter_stays(rng: Rng, ratio: float, n: int = 1000) -> pd.DataFrame:
    """Start-stop rows. Treatment shortens each stay, in which nobody is at risk, from 30 days to 7."""
    subject, start, turns = np.arange(n), np.zeros(n), []
    while len(subject):
        arm = subject % 2
        stop = np.minimum(start + np.ceil(rng.exponential(365 / 3 / ratio**arm)), 365)
        turns.append(
            pd.DataFrame({"id": subject, "arm": arm, "start": start, "time": stop, "status": 1 * (stop < 365)})
        )
        start = stop + np.where(arm, 7, 30)
        subject, start = subject[start < 365], start[start < 365]
    return pd.concat(turns)
