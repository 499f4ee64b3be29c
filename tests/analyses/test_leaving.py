"""`censoring="history"` on a cohort."""

import json

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..reference import Reference
from ..support import READ, SHARED, close, event_rows, needs_shared, same_tables

HISTORY = {"censoring": "history"}


def recoded(rows):
    """Each censoring before the last time is followed by a death at the next."""
    times = np.unique(rows["time"])
    leaving = rows[(rows["status"] == 0) & (rows["time"] < times[-1])]
    deaths = leaving.assign(start=leaving["time"], time=times[np.searchsorted(times, leaving["time"]) + 1], status=2)
    both = pd.concat([rows, deaths]).sort_index(kind="stable")
    is_left_behind = both.index.isin(leaving.index) & (both["status"] == 0)
    # The last spell runs on to the death, with its covariates.
    both.loc[both.index.isin(leaving.index) & ~is_left_behind, "start"] = leaving["start"].to_numpy()
    return both[~is_left_behind].reset_index(drop=True)


@needs_shared
@pytest.mark.parametrize("data", ["hfaction", "readmission"])
def test_the_expected_values(data):
    (expected,) = json.loads((SHARED / "expected" / f"{data}-rivals.json").read_text())
    result = pm.prmsmat(pm.read_cohort(SHARED / f"{data}.csv", **READ[data]), expected["tau"], [0, 1], **HISTORY)
    for column in ("beta", "se"):
        close(getattr(result, column), [expected[f"leaving_a_d{a_d}"][column] for a_d in (0, 1)], rtol=1e-7)


def test_a_case_worked_by_hand():
    """A control with an event leaves at time 1, and so dies at 2, where the fitted hazard is then 1/2 after an event.

    The treated subject with an event at 1 thus has W = 1/2 on the event at 3. In units of h / R, I(1) = 1 + 1/2. The
    controls have S / R = 1/3 throughout, and h is 2, so I(0) = 2 * (2 + 1) / 3.
    """
    controls = (0, [1], 1, False), (0, [1, 2], 3, False), (0, [], 3, False)
    cohort = pm.read_cohort(event_rows(*controls, (1, [1, 3], 3, False), (1, [], 3, False)))
    close(pm.prmsmat(cohort, 3, **HISTORY).beta, np.log(1.5 / 2))
    close(pm.prmsmat(cohort, 3).beta, np.log(2 / (2 * (2 / 3 + 1 / 2))))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["auto", "dense"])
@pytest.mark.parametrize("model", ["aalen", "cox"])
def test_covariates_and_separate_counts_against_the_formulas(rows, model, layout):
    cohort = pm.read_cohort(rows, start="start", covariates=["age"], event_type="kind")
    options = {"death_model": model, "history": "separate", "endpoint": "bleed", "layout": layout}
    found = pm.prmsmat(cohort, 18, **options, **HISTORY)
    expected = Reference(recoded(rows), ["age"], "bleed", separate=True)(18, model=model)
    close([found.beta, found.var_plugin], [expected["beta"], expected["var_plugin"]], 1e-7)
    assert abs(found.beta - pm.prmsmat(cohort, 18, **options).beta) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (pm.prmsmat, {"variance": "jackknife"}),
        (pm.periods, {"times": [8, 14]}),
        (pm.joint_test, {}),
        (pm.subgroups, {"by": "stage"}),
    ],
)
def test_each_analysis_is_that_of_the_recoded_rows(rows, function, options):
    real, by_hand = (pm.read_cohort(x, covariates="stage", event_type="kind") for x in (rows, recoded(rows)))
    options = {"tau": 18, "covariates": (), **options}
    same_tables(function(real, **options, **HISTORY), function(by_hand, **options))


@pytest.mark.slow
def test_the_grid_is_made_first(rows, cohort):
    coarse = rows.assign(time=4 * np.ceil(rows["time"] / 4))
    expected = Reference(recoded(coarse))(20)["beta"]
    close(pm.prmsmat(cohort, 20, intervals=6, **HISTORY).beta, expected)


def test_the_bracket_s_frailty_analysis_sees_the_real_deaths(cohort):
    result = pm.bracket(cohort, 18, **HISTORY)
    close(result.beta_history, pm.prmsmat(cohort, 18, **HISTORY).beta)
    columns = ["theta", "beta_frailty", "se_frailty"]
    same_tables(result.table[columns], pm.bracket(cohort, 18).table[columns])


@pytest.mark.slow
def test_the_bootstrap_refits_the_model_of_leaving_but_not_for_its_bands(cohort, tmp_path):
    drawn = pm.bootstrap(cohort, 18, replicates=1000, checkpoint=tmp_path, **HISTORY)
    usual = pm.bootstrap(cohort, 18, replicates=1000)
    close(drawn.beta, pm.prmsmat(cohort, 18, **HISTORY).beta)
    assert abs(drawn.se_bootstrap / drawn.se - 1) < 0.1
    shift = drawn.replicates["beta"] - usual.replicates["beta"]
    assert abs(shift.mean() - (drawn.beta - usual.beta)) < 0.25 * shift.std()
    with pytest.warns(pm.DataWarning, match="`censoring=` does not apply here: the means"):
        same_tables(drawn.bands([10, 18]), usual.bands([10, 18]))
    with pytest.raises(pm.DataError, match="differs in: censoring"):
        pm.bootstrap(cohort, 18, replicates=1000, checkpoint=tmp_path)


@pytest.mark.slow
def test_the_horizon_and_the_other_tests_are_the_real_cohort_s(cohort):
    found, usual = pm.compare(cohort, **HISTORY).table, pm.compare(cohort).table
    others = found["method"] != "prmsmat"
    same_tables(found[others], usual[others])
    assert (found["tau"] == usual["tau"]).all()
    assert (found["beta"] != usual["beta"])[~others].all()


def test_a_user_s_statistic_is_not_given_the_recoded_data(cohort):
    def survival(curves):
        return curves.integral(curves.hazard(1) + curves.increments(1, 0))

    with pytest.raises(pm.DataError, match="`censoring=` does not apply here: it is for PR-MSMaT alone"):
        pm.estimate(cohort, survival, 18, **HISTORY)


@pytest.mark.slow
def test_a_cohort_that_nobody_leaves_says_so():
    cohort = pm.simulate(pm.Design(n=200, intervals=50))
    with pytest.warns(pm.DataWarning, match="nobody leaves alive"):
        same_tables(pm.prmsmat(cohort, 1, **HISTORY), pm.prmsmat(cohort, 1))


@pytest.mark.parametrize(
    ("function", "options", "error", "message"),
    [
        (pm.prmsmat, {"censoring": "informative"}, pm.DataError, "'independent', 'history'"),
        (pm.prmsmat, {**HISTORY, "death_model": "marginal"}, pm.DataError, "'aalen' or 'cox'"),
        (pm.prmsmat, {**HISTORY, "death_model": "frailty"}, pm.DataError, "'aalen' or 'cox'"),
        (pm.prmsmat, {**HISTORY, "theta": 1}, pm.DataError, "Choose one"),
    ],
)
def test_what_is_refused(cohort, function, options, error, message):
    with pytest.raises(error, match=message):
        function(cohort, **options)


@pytest.mark.parametrize("function", [pm.mortality, pm.separable_means, pm.sensitivity])
def test_what_takes_leaving_as_independent_says_so(cohort, function):
    with pytest.raises(pm.DataError, match=r"`censoring=` does not apply here: .*leaving as independent"):
        function(cohort, 15, **HISTORY)
