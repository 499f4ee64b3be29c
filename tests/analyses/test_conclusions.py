"""No sentence claims more than the data support: at a look, one-sided, with few units, or with weights."""

import json
import re
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.base.display import as_text
from prmsmat_jax.methods import METHODS
from prmsmat_jax.wording.finding import checks, finding
from prmsmat_jax.wording.plans import heading_of
from prmsmat_jax.wording.summary import brief

from ..released_0_2 import burden
from ..support import close, event_rows

CLAIMS = "[Tt]he data (indicate|show|do not)|holds under|is shown under|non-inferior|the conclusion"


def notes(result):
    return " ".join(result.notes)


def summary(workup):
    return " ".join(as_text(brief(workup)).split())


@pytest.fixture(scope="module")
def cut():
    """A look with a nominal p under 0.05."""
    design = pm.Design(n=200, intervals=50, event_ratio=0.5, accrual=0.3)
    return pm.simulate(design).as_of(0.6)


def test_a_look_without_a_bound_draws_no_conclusion(cut):
    workup, test = pm.analyze(cut, margin=1.1, sensitivity=[1]), pm.prmsmat(cut, margin=1.1)
    assert test.p_value < 0.01
    assert re.match(r"This is an interim look, as of 0\.6: p is nominal", workup.headline)
    assert f"the information, 1 / se^2, is {test.se**-2:.5g}." in summary(workup)
    close(workup.look[["z", "information", "p_nominal"]].iloc[0], [test.z, test.se**-2, test.p_value])
    for text in (summary(workup), str(workup), str(test), str(pm.bracket(cut))):
        assert "nominal" in text and not re.search(CLAIMS, " ".join(text.split()))
    assert "`alpha=` does not apply" in notes(pm.analyze(cut, alpha=0.025))


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
def test_a_look_concludes_against_its_bound_and_so_does_the_bracket(cut, alternative):
    toward = -pm.prmsmat(cut).z
    crossed, short = (pm.analyze(cut, alternative=alternative, bound=toward + gap) for gap in (-1e-6, 1e-6))
    assert re.match("At this look.* crosses its bound.*data indicate that being treated lowers", crossed.headline)
    assert re.match("At this look.* does not cross its bound.*do not show", short.headline)
    assert [crossed.look["crosses"][0], short.look["crosses"][0]] == [True, False]
    assert crossed.bracket.holds[0] in ("both", "history") and short.bracket.holds[0] in ("frailty", "neither")
    assert "does not cross" in pm.analyze(cut, alternative="greater", bound=1).headline


@pytest.mark.slow
def test_a_bound_takes_the_jackknife_s_t_as_the_z_with_its_p_and_serves_a_final_analysis(cohort):
    workup = pm.analyze(cohort, 15, variance="jackknife", bound=0.9)
    close(abs(workup.look["z"]), stats.norm.isf(workup.comparison.prmsmat.p_value[0] / 2))
    assert workup.headline.startswith("The test crosses its bound of 0.9")
    assert pm.analyze(cohort, 15).look is None
    for wrong in (-2.96, 0.0015):
        with pytest.raises(pm.DataError, match="Give a positive z"):
            pm.analyze(cohort, 15, bound=wrong)


def test_a_confidence_level_given_as_alpha_is_refused(cohort):
    with pytest.raises(pm.DataError, match=r"`alpha=` must be above 0 and below 0\.5, not 0\.95"):
        pm.analyze(cohort, alpha=0.95)


def test_alpha_moves_the_conclusion_and_not_the_interval(cohort):
    p = pm.prmsmat(cohort, 15, alternative="less").p_value
    above, below = (pm.analyze(cohort, 15, alternative="less", alpha=p * factor) for factor in (1.01, 0.99))
    assert above.headline.startswith("The data indicate") and below.headline.startswith("The data do not show")
    assert above.to_frame().equals(pm.analyze(cohort, 15, alternative="less").to_frame())
    assert "one-sided test for a decrease gives" in finding(above)[1]


@pytest.mark.slow
def test_a_one_sided_test_is_at_half_the_level_unless_told(cohort):
    design = pm.Design(n=200, intervals=50, event_ratio=0.6)
    levels = [
        lambda **given: pm.analyze(cohort, 15, **given).primary.analysis.alpha,
        lambda **given: pm.sensitivity(cohort, 15, theta=1, **given).alpha,
        lambda **given: pm.power(design, replicates=20, **given).nominal_level,
    ]
    for level in levels:
        assert [level(), level(alternative="less"), level(alternative="less", alpha=0.05)] == [0.05, 0.025, 0.05]
    assert levels[0](alternative="less", confidence_level=0.9) == pm.run_study(design, 20, alternative="less").alpha
    assert "one-sided, for a decrease" in " ".join(str(pm.ghosh_lin(cohort, 15, "less")).split())


@pytest.fixture(scope="module")
def one_treated():
    rng = np.random.default_rng(0)
    controls = [(0, np.sort(rng.random(rng.poisson(2))) * 0.8, 1 - i / 100, i % 5 == 0) for i in range(20)]
    return event_rows(*controls, (1, [0.9], 1, False))


def assert_undefined(result):
    table = result.to_frame()
    blank = [name for name in table if re.match("z|p_|se$|se_|ci_|beta_(low|high)", name)]
    assert blank and table[blank].isna().all(axis=None)
    assert "the treated arm has only one subject" in notes(result)
    assert not re.search("variance is 0|too few events|jackknife is undefined|replicates beta", notes(result))


@pytest.mark.parametrize("name", ["prmsmat", "compare", "bracket", "periods", "joint_test", "sensitivity", "lwyy"])
def test_with_one_subject_in_an_arm_a_test_is_undefined(one_treated, name):
    assert_undefined(getattr(pm, name)(pm.read_cohort(one_treated), 1))


@pytest.mark.slow
def test_and_so_is_every_other(one_treated, command):
    cohort = pm.read_cohort(one_treated)
    for name in METHODS:
        assert_undefined(getattr(pm, name)(cohort, 1, variance="jackknife"))
    assert_undefined(pm.prmsmat(cohort, 1, variance="martingale"))
    assert_undefined(pm.negative_binomial(cohort, 1, variance="model"))
    assert_undefined(pm.estimate(cohort, burden, 1))
    assert_undefined(pm.separable_effects(cohort, 1))
    assert_undefined(pm.bootstrap(cohort, 1, replicates=99))
    assert_undefined(pm.permutation(cohort, 1))
    one_treated.to_csv("trial.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        out, _ = command("analyze trial.csv --tau 1 --joint --sensitivity --bootstrap 99 --report page.html")
    assert "The test is undefined for these data: the treated arm has only one subject" in out


def test_a_subject_with_no_weight_or_no_follow_up_is_not_a_second_unit(one_treated):
    for end, weight in ((1, 0), (0, 1)):
        rows = one_treated.assign(weight=1.0)
        rows.loc[len(rows)] = [99, end, 0, 1, weight]
        assert_undefined(pm.prmsmat(pm.read_cohort(rows, weights="weight"), 1))
    rows.loc[len(rows) - 1, "time"] = 1
    assert np.isfinite(pm.prmsmat(pm.read_cohort(rows), 1).p_value)


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True])
def test_a_simulated_trial_with_one_unit_in_an_arm_is_undefined(clustered):
    def trial(key):
        for_arms, for_events = jax.random.split(key)
        unit = np.arange(40) // (4 if clustered else 1)
        arm = unit <= jax.random.bernoulli(for_arms)  # one unit, or two
        events = jax.random.bernoulli(for_events, 0.5, (40, 8))
        at_risk = np.ones((40, 8), bool)
        return pm.Panel.from_arrays(at_risk, ~at_risk, events, arm, cluster=unit if clustered else None)

    study = pm.run_study(trial, 8, methods="ghosh_lin")
    is_lone = [pm.simulate(trial, trial=number).lone_arm is not None for number in range(8)]
    assert 0 < sum(is_lone) < 8 and list(study.trials["beta"].isna()) == is_lone
    assert "an arm with one unit" in notes(study)


def test_a_win_ratio_s_finding_is_on_the_scale_of_the_number_beside_it(rows):
    cohort = pm.read_cohort(rows, covariates="stage", treated=0)
    for misread in (pm.win_ratio, partial(pm.analyze, methods="win_ratio")):
        with pytest.raises(pm.DataError, match=r"above 0\.8, set `margin=` to 1\.25 and `alternative=` to 'less'"):
            misread(cohort, 15, alternative="greater", margin=0.8)

    meant = pm.win_ratio(cohort, 15, "less", margin=4)
    assert meant.win_ratio_low > 0.25 and "non-inferior: win ratio above 0.25" in str(meant)
    given = {"alternative": "less", "margin": 4, "methods": "win_ratio", "covariates": ()}
    for text in (str(pm.compare(cohort, 15, **given)), summary(pm.analyze(cohort, 15, **given))):
        assert "losses over wins below 4" in text and "it is a win ratio of 0.25" in " ".join(text.split())


@pytest.mark.slow
def test_so_is_a_plan_s():
    scenario = pm.Scenario(n=100, event_rate=1, follow_up=1)
    power = pm.power(scenario, replicates=10, method="win_ratio", margin=1.25, alternative="less")
    assert "to show non-inferiority (a win ratio above 0.8)" in heading_of(power.planner)
    for misread in (pm.power, pm.run_study):
        with pytest.raises(pm.DataError, match=r"set `margin=` to 1\.25"):
            misread(scenario, replicates=10, method="win_ratio", margin=0.8, alternative="greater")


@pytest.mark.slow
def test_short_tables_name_their_test_and_margin(rows):
    cohort = pm.read_cohort(rows, covariates="stage", event_type="kind")
    text = summary(pm.analyze(cohort, 15, by="stage", method="win_ratio", margin=1.2, covariates=()))
    assert re.search(r"PR-MSMaT, by stage, up to time 15[^;]*; p is two-sided, against the margin of 1\.2", text)
    assert (
        "Win ratio (above 1 is better), by endpoint, up to time 15; p is two-sided, against the margin of 0.8333"
        in text
    )


@pytest.fixture(scope="module")
def confounded():
    """Treatment halves the rate. But the severe have ten times the events, and most of them are treated."""
    groups = {(0, 0): (40, 2), (0, 1): (10, 1), (1, 0): (10, 20), (1, 1): (40, 10)}  # subjects, and events of each
    subjects = [
        (severe, (arm, np.linspace(0.1, 0.9, events), 1, False))
        for (severe, arm), (count, events) in groups.items()
        for _ in range(count)
    ]
    rows = event_rows(*(subject for _, subject in subjects))
    return rows.assign(severe=np.array([severe for severe, _ in subjects])[rows["id"]])


@pytest.mark.slow
def test_the_rates_of_a_weighted_analysis_are_weighted_and_say_so(confounded):
    weighted = pm.propensity_weights(pm.read_cohort(confounded, covariates="severe"))
    given = pm.read_cohort(confounded.assign(w=np.where(confounded["arm"] == confounded["severe"], 1, 4)), weights="w")
    for data in (weighted, weighted.cohort, given):
        workup = pm.analyze(data, 1, covariates=())
        close(workup.rates[["events_per_100", "weighted_events_per_100"]], [[560, 1100], [820, 550]], 1e-6)
    assert re.search(r"weighted: 550\.00 in the treated.* 1,100 .*Unweighted: 820\.00 in the", checks(workup)["Rates"])


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--ipw", "--match"])
def test_the_model_for_leaving_names_its_columns_and_those_that_it_lacks(command, rows, flag):
    rows.to_csv("trial.csv", index=False)
    words = f"analyze trial.csv --tau 15 --censoring history {flag} age stage"
    out, error = command(words, "--covariates age")
    assert "The model for death and leaving sees earlier events and age." in " ".join(out.split())
    assert re.search("sees earlier events and age, and not 'stage', on which.* --covariates", error)
    found = json.loads(command(words, "--covariates age stage --format json")[0])
    assert "model for leaving" not in " ".join(found["notes"]) and found["finding"].startswith("The data")
