"""A user's function of Curves, against the built-in statistics and against cases worked by hand."""

import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from ..support import close, event_rows, same_tables

TAU = [8, 15]
SMALL = pm.Design(n=200, intervals=50)


def score(curves):
    h = jnp.where(curves.at_risk(0) > 0, curves.at_risk(1), 0)
    return curves.integral(h * (curves.increments(1, 0) - curves.increments(0, 0)))


@pytest.mark.parametrize("death_model", ["aalen", "frailty"])
def test_a_copy_of_the_score_gives_the_built_in_s_values(cohort, death_model):
    own, built_in = (
        pm.estimate(cohort, score, TAU, death_model=death_model),
        pm.prmsmat(cohort, TAU, death_model=death_model),
    )
    close([own.estimate, own.se**2, own.z, own.p_value], built_in.table[["score", "var_influence", "z", "p_value"]].T)
    close(own.influence(), built_in.influence())
    close(own.ci_high - own.estimate, 1.959964 * own.se, 1e-6)


@pytest.mark.slow
def test_with_cox_weighting_and_clusters(rows):
    weighted = pm.propensity_weights(pm.read_cohort(rows, covariates="age", cluster="centre"))
    own, built_in = (
        pm.bootstrap(weighted, TAU, 0, 50, method=method, death_model="cox") for method in (score, "prmsmat")
    )
    close(own.replicates["estimate"], built_in.replicates["score"], 1e-7)
    close(own.var_influence, built_in.var_influence, 1e-7)


def test_it_sees_one_cohort_s_own_intervals_and_no_padding():
    cohort = pm.read_cohort(event_rows((0, [1], 2, True), (0, [1, 3], 4, False), (1, [2], 4, False), (1, [], 5, True)))

    def seen(curves):
        assert curves.times.shape == curves.survival(0).shape == curves.increments(1, 0).shape == (5,)
        assert curves.tau.shape == ()
        # The control arm's risk set is empty in the last interval, so this is 0 / 0 there.
        rate = curves.integral(curves.events(0) / curves.at_risk(0))
        return rate + 10 * curves.survival(0)[1] + 100 * curves.times.mean() + 1000 * curves.deaths(1)[-1]

    result = pm.estimate(cohort, seen, 4, variance="influence")
    close(result.estimate, (2 / 2 + 1 / 1) + 10 * 0.5 + 100 * 3 + 1000)
    assert np.isfinite(result.se)


def test_a_study_and_its_truth():
    with pytest.warns(pm.DataWarning, match="No true value is known for 'score'"):
        study = pm.run_study(SMALL, 20, methods=["prmsmat", score], variance="influence", alternative="less")
    built_in, own = (study.trials[study.trials["method"] == name] for name in ("prmsmat", "score"))
    close(own["z"], built_in["z"])
    assert study.table.set_index("method")[["bias", "coverage", "mse"]].isna().sum(axis=1).tolist() == [0, 3]
    known = pm.run_study(SMALL, 20, methods=["prmsmat", score], variance="influence", alternative="less", truth=0)
    close([known.bias[1], known.coverage[1]], [own["beta"].mean(), (own["z"].abs() <= 1.959964).mean()])


def test_a_checkpoint_is_refused_if_the_computation_has_changed(cohort, tmp_path, monkeypatch):
    weights = np.ones(len(cohort.times))

    def deaths(curves):
        return curves.integral(weights * (curves.hazard(1) - curves.hazard(0)))

    first = pm.bootstrap(cohort, 15, replicates=20, method=deaths, checkpoint=tmp_path)
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    same_tables(pm.bootstrap(cohort, 15, replicates=20, method=deaths, checkpoint=tmp_path), first)
    weights[3] = 2
    with pytest.raises(pm.DataError, match="differs in: the statistic's computation"):
        pm.bootstrap(cohort, 15, replicates=20, method=deaths, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (lambda c: np.sum(np.asarray(c.events(0))), "cannot trace.*jax.numpy in place of NumPy"),
        (lambda c: 1.0 if c.tau > 2 else 0.0, "cannot trace.*`jnp.where` in place of `if`"),
        (lambda c: c.events(0), r"an array of shape \(24,\), not one number.*`curves.integral`"),
        (lambda c: None, "returns NoneType"),
        (lambda c: c.integral(c.events(2)), "An arm is the plain number 0"),
        (lambda c: c.integral(c.tau), "a value for each of the 24 intervals"),
        (lambda c: c.risk(0), "has no attribute 'risk'"),
        (lambda c: c.integral(jnp.log(c.deaths(0) - 1)), "is NaN at tau = 15.*`curves.divide`"),
    ],
)
def test_an_error_says_what_to_change(cohort, statistic, message):
    with pytest.raises(pm.DataError, match=message):
        pm.estimate(cohort, statistic, 15)


def test_the_squared_curves_are_differentiated_too():
    """Nobody dies and every weight is 1, so W is 1, and the crossed and the weighted squares are the plain ones."""
    rows = event_rows(*((i % 2, [1, 2, 3][: i % 4], 4, False) for i in range(12))).assign(weight=1.0)
    plain = pm.estimate(pm.read_cohort(rows), lambda c: c.integral(c.squared_increments(1, 1)), 4)
    weighted = pm.read_cohort(rows, weights="weight")
    assert plain.se > 0
    for a_d in (0, 1):
        found = pm.estimate(weighted, lambda c, a_d=a_d: c.integral(c.squared_increments(1, a_d)), 4)
        close([found.estimate, found.se], [plain.estimate, plain.se])
