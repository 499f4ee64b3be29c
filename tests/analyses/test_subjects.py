"""A user's statistic of `curves.subjects`."""

import pickle
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.methods.own import own_method

from .. import reference_by_subject as literal
from ..support import close, event_rows, python, same_tables


def difference(outcome, curves):
    s = curves.subjects
    control, treated = (jnp.average(outcome(s), weights=s.weight * (s.arm == arm)) for arm in (0, 1))
    return treated - control


def time_alive(curves):
    return difference(lambda s: s.follow_up, curves)


def by_hand(values, arm):
    """The difference of the arms' means, and its standard error."""
    control, treated = np.array(values, float)[arm == 0], np.array(values, float)[arm == 1]
    return treated.mean() - control.mean(), np.sqrt(control.var() / len(control) + treated.var() / len(treated))


OUTCOMES = {
    "events": (lambda s: s.events, lambda p: len(p.events)),
    "follow_up": (lambda s: s.follow_up, lambda p: p.end),
    "died": (lambda s: s.died, lambda p: p.died),
    "first_event": (lambda s: jnp.minimum(s.first_event, 99), lambda p: min([*p.events, 99])),
}


@pytest.mark.parametrize("layout", ["auto", pytest.param("dense", marks=pytest.mark.slow)])
def test_each_field_up_to_each_horizon(rows, layout):
    def blend(outcomes, x):
        return sum(factor * outcome(x) for factor, outcome in zip((1, 0.37, 5.1, 0.011), outcomes, strict=True))

    ours, theirs = zip(*OUTCOMES.values(), strict=True)
    cohort = pm.read_cohort(rows, event_type="kind")
    result = pm.estimate(cohort, partial(difference, partial(blend, ours)), [7.5, 16], endpoint="stroke", layout=layout)
    expected = [
        by_hand([blend(theirs, p) for p in literal.people(cohort, tau, "stroke")], cohort.arm) for tau in (7.5, 16)
    ]
    close(result.to_frame()[["estimate", "se"]], expected)


def test_padding_spoils_no_rate_when_the_grid_starts_at_time_0():
    listed = [(0, [0, 1], 4, False), (0, [], 2, True), (1, [1], 4, False), (1, [1, 2, 3], 3, True)]
    result = pm.estimate(pm.read_cohort(event_rows(*listed)), partial(difference, lambda s: s.events / s.follow_up), 4)
    close(result.estimate, (0.25 + 1) / 2 - (0.5 + 0) / 2)


def test_forgetting_the_weight_is_an_error(cohort):
    with pytest.raises(pm.DataError, match="without their `weight`"):
        pm.estimate(cohort, lambda curves: (curves.subjects.events * curves.subjects.arm).mean(), 16)


def test_a_statistic_that_does_not_use_them_is_the_same_for_any_number_of_subjects():
    own = own_method(lambda curves: curves.integral(curves.events(1)), 10, "float64").function
    assert own.for_subjects(50) is own.for_subjects(5000) is own.computation


@pytest.mark.slow
def test_it_is_resampled_divided_and_simulated(rows, tmp_path):
    cohort = pm.read_cohort(rows, covariates="stage")
    drawn = pm.bootstrap(cohort, 16, method=time_alive, checkpoint=tmp_path / "saved")
    assert 0.9 < drawn.ratio_influence < 1.1
    same_tables(pm.bootstrap(cohort, 16, method=time_alive, checkpoint=tmp_path / "saved"), drawn)
    same_tables(pickle.loads(pickle.dumps(drawn)).intervals(), drawn.intervals())

    part = pm.read_cohort(rows[rows["stage"] == "A"])
    found = pm.subgroups(cohort, "stage", 12, method=time_alive, variance="influence")
    close([found.beta[0], found.se[0]], by_hand(np.minimum(part.follow_up, 12), part.arm))

    design = pm.Design(n=200, intervals=50)
    with pytest.warns(pm.DataWarning, match="No true value"):
        trials = pm.run_study(design, 3, methods=time_alive).trials
    third = pm.simulate(design, trial=2)
    close(trials[["beta", "se"]].iloc[2], by_hand(third.follow_up, third.arm))
    assert abs(pm.sample_size(design, 0.8, 500, method=time_alive).power - 0.8) < 0.06


@pytest.mark.slow
def test_a_result_keeps_the_function_as_it_was_at_the_call(cohort):
    def responders(curves):
        return difference(lambda s: s.events <= most, curves)

    most = 0
    results = [pm.bootstrap(cohort, 16, replicates=100, method=responders)]
    most = 2
    results.append(pm.bootstrap(cohort, 16, replicates=100, method=responders))
    again = pm.bootstrap(cohort, 16, replicates=100, method=partial(difference, lambda s: s.events <= 0))
    assert results[0].beta != results[1].beta
    same_tables(results[0].intervals(), again.intervals())


def test_a_function_that_has_changed_is_not_traced_for_another_size():
    factor = 1
    own = own_method(lambda curves: factor * time_alive(curves), 10, "float64").function
    first = own.for_subjects(50)
    factor = 2
    assert own.for_subjects(50) is first
    with pytest.raises(pm.DataError, match="has come to compute something else"):
        own.for_subjects(60)


@pytest.mark.slow
def test_two_devices_give_the_same_trials():
    code = """
import warnings, jax, prmsmat_jax as pm
from tests.analyses.test_subjects import time_alive
warnings.simplefilter("ignore")
methods = [time_alive, "win_ratio", "negative_binomial"]
one, two = (pm.run_study(pm.Design(n=60, intervals=20), 40, methods=methods, device=d).trials for d in ("cpu:0", "cpu"))
print(jax.device_count(), abs(one["z"] - two["z"]).max() < 1e-9)
"""
    assert python(code, JAX_NUM_CPU_DEVICES="2").split() == ["2", "True"]
