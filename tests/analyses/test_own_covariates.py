"""A user's statistic that is adjusted for covariates, and one that has a standard error of its own."""

import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from benchmarks.cohorts import adjusted as by_all
from benchmarks.cohorts import regression

from ..support import close, same_tables, slow

TAU = 16


def by_age(curves):
    return regression(curves.subjects, curves.subjects.covariate("age"))


def by_hand(events, arm, columns):
    """The same in NumPy: the coefficient, its classical standard error, and the sandwich within each arm."""
    x = np.column_stack([np.ones(len(arm)), arm, columns])
    slopes, (squares,), *_ = np.linalg.lstsq(x, events)
    influence = np.linalg.pinv(x)[1] * (events - x @ slopes)
    sandwich = sum(influence[arm == a].var(ddof=0) * np.sum(arm == a) for a in (0, 1))
    return slopes[1], np.sqrt(squares / (len(x) - x.shape[1]) * np.linalg.inv(x.T @ x)[1, 1]), np.sqrt(sandwich)


def subjects_of(rows):
    """In the order of the rows, with the marker as it is at first."""
    events = ((rows["status"] == 1) & (rows["time"] <= TAU)).groupby(rows["id"], sort=False).sum()
    return rows.groupby("id", sort=False).first().assign(events=events)


@pytest.fixture(scope="module")
def adjusted(rows):
    return pm.read_cohort(rows, covariates=["stage", "age"])


def test_a_column_is_found_by_its_name_and_both_standard_errors_are_given(rows, adjusted):
    people = subjects_of(rows)
    estimate, classical, sandwich = by_hand(people["events"], people["arm"], people["age"])
    result = pm.estimate(adjusted, by_age, TAU)
    close(result.table[["estimate", "se", "se_model", "se_influence"]], [[estimate, sandwich, classical, sandwich]])
    own = pm.estimate(adjusted, by_age, TAU, variance="model")
    close([own.se, own.z, own.ci_high], [classical, estimate / classical, estimate + 1.959963985 * classical], 1e-8)


@pytest.mark.parametrize("options", [{"covariates": ()}, slow({"layout": "dense"})])
def test_every_column_is_seen_as_given_whatever_the_death_model_sees(rows, adjusted, options):
    people, seen = subjects_of(rows), []

    def with_the_curves(curves):
        seen.append(curves.subjects.covariate_names)
        return by_all(curves)[0] + 0 * curves.integral(curves.increments(1, 0))

    columns = np.column_stack([people["stage"] == "B", people["stage"] == "C", people["age"]])
    estimate, _, sandwich = by_hand(people["events"], people["arm"], columns)
    result = pm.estimate(adjusted, with_the_curves, TAU, variance="influence", **options)
    close([result.estimate, result.se], [estimate, sandwich])
    assert seen[-1] == ("stage=B", "stage=C", "age")
    assert "se_model" not in result.table


@pytest.mark.slow
def test_a_covariate_that_varies_is_seen_at_time_0(rows):
    people = subjects_of(rows)
    cohort = pm.read_cohort(rows, start="start", covariates="marker")
    close(pm.estimate(cohort, by_all, TAU).estimate, by_hand(people["events"], people["arm"], people["marker"])[0])


@pytest.mark.parametrize(
    ("covariates", "statistic", "options", "message"),
    [
        (None, by_age, {}, "these data have none. Name them in `covariates=`"),
        ("stage", by_age, {}, "no covariate 'age'. The columns are 'stage=B', 'stage=C'"),
        ("age", lambda curves: by_age(curves)[0], {"variance": "model"}, r"returns none. Let it return a pair"),
        ("age", lambda curves: (*by_age(curves), 1.0), {}, r"not one number or a pair \(estimate, se\)"),
        slow("age", lambda curves: (by_age(curves)[0], -1.0), {"variance": "model"}, "standard error that is negative"),
    ],
)
def test_a_clear_error(rows, covariates, statistic, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.estimate(pm.read_cohort(rows, covariates=covariates), statistic, TAU, **options)


@pytest.mark.slow
def test_it_is_resampled_permuted_and_divided(rows, adjusted, tmp_path):
    people = subjects_of(rows)
    _, classical, sandwich = by_hand(people["events"], people["arm"], people["age"])
    drawn = pm.bootstrap(adjusted, TAU, method=by_age, checkpoint=tmp_path)
    close([drawn.var_model, drawn.var_influence], [classical**2, sandwich**2])
    assert 0.85 < drawn.ratio_influence < 1.15
    same_tables(pm.bootstrap(adjusted, TAU, method=by_age, checkpoint=tmp_path), drawn)
    other_ages = pm.read_cohort(rows.assign(age=rows["age"] ** 2), covariates=["stage", "age"])
    with pytest.raises(pm.DataError, match="differs in"):
        pm.bootstrap(other_ages, TAU, method=by_age, checkpoint=tmp_path)

    rng = np.random.default_rng(0)
    shuffled = [by_hand(people["events"], rng.permutation(people["arm"]), people["age"]) for _ in range(3000)]
    z, observed = np.divide(*np.transpose(shuffled)[::2]), drawn.beta / sandwich
    permuted = pm.permutation(adjusted, TAU, replicates=3000, method=by_age)
    close(permuted.p_value, np.mean(np.abs(z) >= abs(observed)), 0, 0.05)

    part = people[people["stage"] == "A"]
    found = pm.subgroups(adjusted, "stage", TAU, method=by_age, variance="influence")
    close([found.beta[0], found.se[0]], by_hand(part["events"], part["arm"], part["age"])[::2])


@pytest.mark.slow
def test_a_plan_tests_by_the_statistic_s_own_standard_error():
    def too_sure(curves):
        estimate, se = regression(curves.subjects, np.zeros((len(curves.subjects.arm), 0)))
        return estimate, se / 2

    null = pm.Scenario(n=200, event_rate=2, follow_up=1)
    own, usual = (pm.power(null, replicates=2000, method=too_sure, variance=name) for name in ("model", "influence"))
    close([own.power, usual.power], [2 * stats.norm.sf(1.96 / 2), 0.05], 0, 0.035)
