"""A design's trials laid over the pilot that it was fitted to."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..base.display import draw
from ..base.errors import check_integer
from ..data.cohort import Cohort
from ..simulation.trials.simulate import simulate
from ..simulation.trials.sources.designs import DesignOrScenario
from . import style
from .style import Axes, short


def _curves(cohort: Cohort, arm: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, the unweighted mean number of events and Kaplan-Meier, while a twentieth of the arm is at risk."""
    member = cohort.arm == arm
    at_risk = np.bincount(cohort.exit[member])[::-1].cumsum()[::-1]
    alive = np.cumprod(1 - np.bincount(cohort.exit[member], cohort.died[member]) / at_risk)
    events = np.bincount(cohort.event_interval[member[cohort.event_subject]], minlength=len(at_risk))
    mean = np.cumsum(np.append(1, alive[:-1]) * events / at_risk)
    shown = int((at_risk >= at_risk[0] / 20).sum())
    return np.append(0, cohort.times[:shown]), np.append(0, mean[:shown]), np.append(1, alive[:shown])


@draw.register
def _over_pilot(
    design: DesignOrScenario, ax: np.ndarray | None = None, *, pilot: Cohort, trials: int, seed: int
) -> Axes:
    panels = style.grid(ax, 1, 2, (5.0, 3.8))[0]
    simulated = [simulate(design, seed, trial) for trial in range(check_integer("`trials=`", trials, 1, 1000))]
    for arm, label in enumerate(pilot.arm_names):
        thin: dict[str, object] = {"alpha": 0.25, "linewidth": 0.7}
        bold: dict[str, object] = {
            "linewidth": 2.2,
            "linestyle": style.DASHES[arm],
            "label": f"Pilot, {short(label)}",
            "zorder": 3,
        }
        for cohort, look in (*((trial, thin) for trial in simulated), (pilot, bold)):
            times, *curves = _curves(cohort, arm)
            for panel, values in zip(panels, curves, strict=True):
                panel.step(times, values, where="post", color=style.ARMS[arm], **look)
    names = (("Events", "Mean events per subject"), ("Survival", "Share alive"))
    for panel, (heading, y) in zip(panels, names, strict=True):
        style.finish(panel, f"{heading}: the pilot and {trials} synthetic trials (thin)", style.time_label(pilot), y)
    return cast(Axes, panels)
