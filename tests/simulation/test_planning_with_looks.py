"""Power, sample size, the page and the command, for trials that stop."""

import io
import json
import re
from dataclasses import replace
from html import unescape
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
import pytest
from scipy import stats

import prmsmat_jax as pm

from ..support import close, same_tables
from .test_looks import BY_EVENTS, BY_TIME, LESS, TRIAL, study

pytestmark = pytest.mark.slow
FLAGS = "--event-rate 1.5 --event-ratio 0.7 --dispersion 0.5 --death-rate 0.2 --dropout 10% --accrual 1.7 --duration 3"
ONE_SIDED = "--alternative less --alpha 0.025"
POISSON = pm.Scenario(event_rate=1, event_ratio=0.75, accrual=1, duration=2)


@pytest.fixture(autouse=True)
def _quick(optimised):
    pass


@pytest.mark.parametrize("looks", [BY_TIME, replace(BY_EVENTS, futility=[0.5, 1])], ids=["times", "events"])
def test_power_is_the_study_s_rejection_rate(looks):
    found, studied = pm.power(TRIAL, replicates=2000, looks=looks, **LESS), study(looks, replicates=2000)
    assert found.power == studied.rejection_rate
    close([found.bias, found.expected_duration], [studied.bias, studied.expected_duration])
    same_tables(found.looks.drop(columns="n"), studied.looks.loc[:, "look":])
    assert found.approximate_power == pytest.approx(found.power, abs=0.04)


def test_the_level_is_simulated_with_the_planned_bounds_with_and_without_futility():
    looks = replace(BY_TIME, futility=[1.5, 1.8])
    found = pm.power(TRIAL, replicates=4000, looks=looks, **LESS)
    null = found.type_1_error().iloc[0]
    assert null["rejection_rate"] < 0.7 * null["rejection_rate_without_futility"]
    assert null["rejection_rate_without_futility"] == pytest.approx(0.025, abs=0.01)
    assert f"{null['rejection_rate_without_futility']:.2%} if the futility bounds" in " ".join(str(found).split())


def test_pocock_s_bounds_raise_the_sample_size_by_the_known_factor():
    """Three equal steps at 80% power cost 1.17 times the information (rpact 3.3.4's `inflationFactor`)."""
    scenario = pm.Scenario(event_rate=1, event_ratio=0.75, follow_up=1.5)
    once = pm.sample_size(scenario, 0.8, **LESS)
    thrice = pm.sample_size(scenario, 0.8, looks=pm.Looks(times=[0.5, 1, 1.5], spending="pocock"), **LESS)
    assert thrice.n / once.n == pytest.approx(1.17, abs=0.05)
    assert thrice.expected_duration < 1.1
    assert "bound" in thrice.plot().get_legend_handles_labels()[1][-1]


def test_an_event_driven_trial_has_the_power_of_its_events_whatever_its_size():
    found = pm.power(POISSON, [500, 1000], 4000, looks=pm.Looks(events=400), **LESS)
    # Given their number, the treated arm's events are binomial.
    share = 0.75 / 1.75
    close(found.power, [stats.norm.cdf((0.5 - share) / (0.25 / 400) ** 0.5 - 1.96)] * 2, atol=0.02)
    assert found.expected_duration[1] < 0.7 * found.expected_duration[0]
    with pytest.raises(pm.DataError, match=r"levels off short of 90%, near 8\d%.* events to over 5\d\d"):
        pm.sample_size(POISSON, 0.9, looks=pm.Looks(events=400), **LESS)


def test_a_size_with_looks_by_events_has_its_power_and_a_curve_where_the_events_do_not_come():
    looks = pm.Looks(events=[500, 650])
    size = pm.sample_size(TRIAL, 0.8, 4000, looks=looks, curve=True, **LESS)
    assert study(looks, size.design, 4000, seed=5).rejection_rate == pytest.approx(0.8, abs=0.03)
    assert size.curve["power"].is_monotonic_increasing
    assert size.design.replace(n=size.curve["n"][0]).describe()["events"].sum() < 400


@pytest.mark.parametrize("margin", [None, 1.05])
def test_several_tests_with_an_own_statistic_or_a_margin_and_a_checkpoint(margin, tmp_path):
    def log_ratio(curves):
        control, treated = (curves.integral(curves.events(a)) / curves.integral(curves.at_risk(a)) for a in (0, 1))
        return jnp.log(treated / control)

    options = dict(margin=margin, death_weight=1, **LESS)
    methods = ["lwyy", "nelson_aalen" if margin else log_ratio]
    plans = pm.power(TRIAL, replicates=200, method=methods, looks=BY_EVENTS, checkpoint=tmp_path, **options)
    studied = study(BY_EVENTS, methods=methods, **options)
    close(plans.power, studied.rejection_rate)
    close(plans.looks[["time", "bound_beta"]], studied.looks[["time", "bound_beta"]])
    again = pm.power(TRIAL, replicates=200, method=methods, looks=BY_EVENTS, checkpoint=tmp_path, **options)
    same_tables(again.looks, plans.looks)
    assert "expected_duration" in str(plans)


def test_the_commands_give_the_library_s_tables_and_the_page_has_the_looks(command):
    looks = replace(BY_EVENTS, spending="pocock", futility=[None, 0.5])
    asked = f"--look-events 100 250 400 --spending pocock --futility none 0.5 {ONE_SIDED} --replicates 200"
    out, err = command("plan --n 200 --format json --report plan.html --save trial.toml", FLAGS, asked)
    expected = study(looks).looks
    close(pd.DataFrame(json.loads(out)["looks"])["stop_efficacy"], expected["stop_efficacy"])
    assert "does not hold the looks" in err
    page = unescape(re.sub("<[^>]*>", " ", Path("plan.html").read_text()))
    for words in ("Pocock spending", f"{expected['bound'][1]:.3f}", "futility bounds are ignored", "no re-estimation"):
        assert words in page

    out, _ = command("study --design trial.toml --variance influence --table looks --format csv --plot z.png", asked)
    close(pd.read_csv(io.StringIO(out))["bound"], expected["bound"])
    assert "--look-times is [2.0, 1.0]" in command("study --design trial.toml --look-times 2 1", code=2)[1]
    assert "--look-events" in command("study --design trial.toml --spending pocock", code=2)[1]
    assert "--alternative" in command("plan --n 200 --look-times 2 3 --futility 0", FLAGS, code=2)[1]
