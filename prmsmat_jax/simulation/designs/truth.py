"""The true values of a design or a scenario: what each test estimates in its trials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.display import interleave
from ...base.errors import DataError
from ...base.options import Model
from ...base.types import Censoring, Tau
from ...core.identity import Method
from ...inference.resampling.draws import Draws, method_name
from ...methods.catalogue import BUILT_IN, MAIN, OF_DEATHS
from ...methods.expectation import Expectation
from ...methods.record import record_of
from .course import AS_ASSIGNED
from .scenario import DesignOrScenario


def _expectation(design: DesignOrScenario, tau: np.ndarray, model: Model) -> Expectation:
    course = design.without_dropout_by_events().course()
    # With leaving modelled as death, both arms are given arm a_d's leaving as well as its mortality.
    by_pathway = design.course().increments * design.uncensored if model.censoring == "history" else course.increments
    return Expectation(
        tau=tau,
        numbers=model.numbers,
        edges=design.times,
        times=design.dated,
        is_continuous=design.is_continuous,
        has_deaths=design.has_deaths,
        shares_frailty=bool(design.shared_frailty and design.frailty_variance),
        alive=course.alive[AS_ASSIGNED],
        untouched=course.untouched,
        living=course.living[AS_ASSIGNED],
        increments=course.increments[AS_ASSIGNED],
        by_pathway=by_pathway,
        rates=design.expected_rates(),
        sizes=design.arm_sizes,
        uncensored=np.broadcast_to(design.uncensored, (2, design.intervals)),
        at_risk=design.expected_counts().at_risk,
    )


def known_values(design: DesignOrScenario, methods: Sequence[Method], tau: np.ndarray, model: Model) -> Draws:
    """What each of these methods estimates at each horizon, where that is known, unless dropout by events biases it."""
    expectations, values = dict[Censoring, Expectation](), Draws()
    for method in methods:
        if (censoring := method.censoring(model.censoring)) not in expectations:
            expectations[censoring] = _expectation(design, tau, replace(model, censoring=censoring))
        expected = expectations[censoring]
        pathway = () if method.a_d is None else (method.a_d,)
        with np.errstate(invalid="ignore", divide="ignore"):
            values |= method.statistics(record_of(method).truth(expected, *pathway))
    return values


def true_values(design: DesignOrScenario, tau: Tau | None = None) -> pd.DataFrame:
    """For each horizon, the true counterfactual means and the beta that each test estimates. Nothing is simulated.

    `mean_10` has a_y = 1 and a_d = 0; `beta_prmsmat0` has a_d = 0. The negative binomial and the win ratio have
    no true value in general, and are left out.

    Parameters
    ----------
    design, tau : a `Scenario` or a `Design`, and one horizon or several; by default its longest follow-up.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> round(float(true_values(Design(event_effect=-0.5, death_per_event=0))["beta_prmsmat0"][0]), 4)  # log(0.75)
    -0.2877
    """
    if not isinstance(design, DesignOrScenario):
        is_grid = isinstance(design, list | tuple)
        instead = "call this for each one of a grid" if is_grid else "work them out, and give a study its `truth=`"
        what = "your own generator" if callable(design) else f"a {type(design).__name__}"
        raise DataError(f"True values are known for one Scenario or Design, and not for {what}: {instead}.")
    horizons = design.check_horizons(tau)
    expected = _expectation(design, horizons, Model())
    means = {f"mean_{a_y}{a_d}": expected.integral(expected.by_pathway[a_y, a_d]) for a_y in (0, 1) for a_d in (0, 1)}
    methods = [method for record in BUILT_IN.values() if record.truth_is_general for method in record.methods((0, 1))]
    values = known_values(design, methods, horizons, Model())
    betas = {f"beta_{method_name(method)}": values[method.beta] for method in methods}
    return interleave([{"tau": horizons, **means, **betas}])


def true_ratios(design: DesignOrScenario, tau: float) -> tuple[float, float]:
    """What PR-MSMaT and the mortality test estimate up to tau."""
    methods = MAIN.method, OF_DEATHS.method
    values = known_values(design, methods, np.array([tau]), Model())
    events, deaths = (float(np.exp(values[method.beta][0])) for method in methods)
    return events, deaths


def rates_per_100(design: DesignOrScenario, until: float | None = None) -> pd.DataFrame:
    """Each arm's rates of events and of deaths: as they will be observed, and as they were put in.

    The second are averaged over the same follow-up. They differ from the first where the frail die sooner, say.
    """
    counts, columns = design.expected_counts(until), {}
    at_risk = counts.at_risk.sum(1)
    for name, found, stated in zip(
        ("events", "deaths"), (counts.events, counts.deaths), design.stated_rates(), strict=True
    ):
        columns[f"{name}_per_100"] = 100 * np.abs(found.sum(1)) / (design.width * at_risk)
        columns[f"{name}_per_100_put_in"] = 100 * (stated * counts.at_risk).sum(1) / at_risk
    return pd.DataFrame(columns)
