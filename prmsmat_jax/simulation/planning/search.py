"""The search for the size that has a given power: a number of subjects, or of events."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ...base.errors import DataError, warn
from ...inference.normal import extremity
from ...methods.catalogue import title
from ..looks.monitoring import Monitoring
from .approximation import MAX_SAMPLE_SIZE, ApproximationWithLooks
from .notes import aim_of, lacks_its_jackknife, needs_its_size, notes_on, true_ratio_of, wrong_side_notes
from .planner import FIRST_SEARCH_STREAM, SIZE_COLUMNS, Planner
from .results import SampleSize
from .rooms import Run

_ROUNDS = 6
_SPARE = 1.04
_LEVELS_OFF = (
    "With the events fixed, the power hardly changes with n here, so n is poorly determined. Choose it for the trial's "
    "duration, and check it with `power`."
)
_RUNS_OUT = (
    "With these subjects, further events add little power or seldom come, so their number is poorly determined. More "
    "subjects or a longer trial would settle it."
)


def _whole(planner: Planner, size: float) -> int:
    """Rounded up, with two subjects in each arm, or with an event between any two looks."""
    if planner.seeks_events and planner.looks:
        return max(math.ceil(size), math.ceil(planner.looks.at[-1] / np.diff([0, *planner.looks.at]).min()))
    allocation = planner.design.allocation
    return max(math.ceil(size), math.ceil(2 / min(allocation, 1 - allocation)))


def _rescaled(planner: Planner, size: int, power: float, target: float) -> int:
    """The size with the target power, given the power at this one."""
    power = min(max(power, 1.2 * planner.alpha), 1 - 0.5 / planner.replicates)
    return _whole(planner, planner.approximation.rescale(size, power, target))


def power_curve_rows(planner: Planner, size: int, planned: Monitoring | None = None) -> list[dict[str, float]]:
    """From half to one and a half times that size, with a fifth of the trials each, and any `planned` bounds."""
    sizes = dict.fromkeys(_whole(planner, size * quarters / 4) for quarters in range(2, 7))
    trials, count = list(map(planner.of_size, sizes)), max(planner.replicates // 5, 10)
    planner.trials.reserve(own.coming(n, count=count) for own, n in trials)
    return [own.simulate(n, count=count, planned=planned).row for own, n in trials]


def check_effect(planner: Planner, named: bool) -> None:
    """That some sample size has the power."""
    design = planner.design
    subject = f"The {design.kind} {design.name!r}" if named else f"The {design.kind}"
    subject += f", for {title(planner.test.name)}," if len(planner.trials.tests) > 1 else ""
    if planner.margin is not None:
        if not planner.has_effect or extremity(planner.beta - planner.null_beta, planner.alternative) < 0:
            raise DataError(
                f"{subject} has {true_ratio_of(planner)}, so no sample size has the power to show "
                f"{aim_of(planner)}. Check `margin=`, `alternative=` and the assumed effect."
            )
        return
    if not planner.has_effect and not planner.is_known:
        suspects = "the statistic and `event_ratio=`" if planner.is_own else "`event_ratio=`"
        raise DataError(
            f"{subject} has no effect on the statistic that very large trials can tell from 0: its mean in them is "
            f"{planner.beta:.3g}. Check {suspects}."
        )
    if not planner.has_effect:
        counts = planner.test.main.traits.counts
        names = [f"{'death' if counts == 'deaths' else 'event'}_{effect}" for effect in ("effect", "ratio")]
        mend = " or ".join(f"`{name}=`" for name in names if name in design.arguments())
        raise DataError(f"{subject} has no effect on {counts} to detect. Set {mend}.")
    if extremity(planner.beta, planner.alternative) < 0:
        raise DataError(
            f"{subject} has a true beta of {planner.beta:.3g}, on the other side from `alternative=` "
            f"{planner.alternative!r}."
        )


def _out_of_reach(planner: Planner, target: float) -> DataError:
    approximation = planner.approximation
    if isinstance(approximation, ApproximationWithLooks) and approximation.looks.events:
        return DataError(approximation.shortfall(target))
    return DataError(
        f"The effect (beta {planner.beta:.3g}) needs over {MAX_SAMPLE_SIZE:,} subjects. Check the "
        f"{planner.design.kind}."
    )


def _size_columns(planner: Planner, size: int, *, low: int, high: int, first: int, target: float) -> dict[str, float]:
    name = "events" if planner.seeks_events else "n"
    limits = {f"{name}_low": min(low, size), f"{name}_high": max(high, size)}
    return {**limits, f"{name}_approximate": first, "target_power": target}


def _rounded_columns(planner: Planner, n: int) -> dict[str, float]:
    if planner.seeks_events:
        return {}
    rounded = planner.design.replace(n=planner.design.in_whole_arms(n))
    control, treated = rounded.arm_sizes
    return {"n_rounded": rounded.n, "n_control_rounded": control, "n_treated_rounded": treated}


def coming_search(given: Planner, target: float) -> list[Run]:
    """Its trials, with room for the first size to be corrected upward. None if the search will be refused."""
    if (size := _whole(given, given.approximation.size_for(target))) > MAX_SAMPLE_SIZE:
        return []
    planner, n = given.of_size(size)
    return [planner.coming(n if given.seeks_events else math.ceil(_SPARE * n), times=2)]


def search_for_size(given: Planner, target: float, curve: bool) -> SampleSize:
    steps = list[dict[str, float]]()
    corrected = first = _whole(given, given.approximation.size_for(target))
    for stream in range(FIRST_SEARCH_STREAM, FIRST_SEARCH_STREAM + _ROUNDS):
        if (size := corrected) > MAX_SAMPLE_SIZE:
            raise _out_of_reach(given, target)
        planner, n = given.of_size(size)
        simulated = planner.simulate(n, stream=stream)
        steps.append(step := simulated.row)
        corrected = _rescaled(given, size, step["power"], target)
        confirmed = abs(step["power"] - target) <= 2 * math.sqrt(target * (1 - target) / given.replicates)
        if settled := len(steps) > 1 and (confirmed or corrected == size):
            break
    low, high = (_rescaled(given, size, step["power"] + sign * 1.96 * step["mc_se"], target) for sign in (1, -1))
    notes = notes_on(planner, [simulated]) + wrong_side_notes(planner)
    if not settled:
        notes += (warn(f"The search did not settle in {_ROUNDS} rounds; compare nearby sizes with `power`."),)
    if planner.looks and planner.looks.events and high > 1.5 * size:
        high = min(high, MAX_SAMPLE_SIZE)
        notes += (warn(_RUNS_OUT if planner.seeks_events else _LEVELS_OFF),)
    sizes = {name: step[name] for name in SIZE_COLUMNS if name in step} | _rounded_columns(planner, n)
    sizes |= _size_columns(planner, size, low=low, high=high, first=first, target=target)
    result = SampleSize(
        table=pd.DataFrame([{**sizes, **planner.columns(simulated), **planner.own_columns(n)}]),
        notes=notes,
        steps=pd.DataFrame(steps),
        curve=pd.DataFrame(power_curve_rows(planner, size, simulated.monitoring)) if curve else None,
        planner=planner,
        _monitored=(simulated.monitoring,) if simulated.monitoring else (),
    )
    return result.with_type_1_error() if lacks_its_jackknife(planner, n) or needs_its_size(planner) else result
