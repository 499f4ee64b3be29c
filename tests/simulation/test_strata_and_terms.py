"""`stratify_by=`, `adjust_for=` and `gaps=` in studies."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm

from ..analyses.planned import PLAN, read, trial_rows
from ..support import close, slow
from .generators import timed

OWN_PLAN = {"stratify_by": "site", "adjust_for": "age"}
GENERATOR = pm.Generator(timed, n=120, extras=("covariates",))


@pytest.mark.parametrize(
    "tests", [["lwyy"], slow(["prmsmat", "lwyy", "negative_binomial", "first_event", "win_ratio"])]
)
def test_a_trial_of_a_generator_gives_what_its_cohort_does(tests):
    (draws,) = pm.run_study(GENERATOR, 2, tau=1, methods=tests, **OWN_PLAN).draws
    trial = pm.simulate(GENERATOR, trial=1, tau=1)
    for test in tests:
        alone, name = getattr(pm, test)(trial, 1, **OWN_PLAN, variance="influence"), test + "0" * (test == "prmsmat")
        close([draws[f"{name}.beta"][1, 0], draws[f"{name}.beta.variance"][1, 0]], [alone.beta, alone.se**2], 1e-6)


@pytest.mark.slow
def test_a_trial_with_more_strata_than_the_first_ones_is_drawn_again():
    def draw(key):
        trial = timed(key, n=5000)
        strata = jax.random.randint(jax.random.fold_in(key, 1), (), 2, 12)
        site = jnp.arange(5000) // 2 % strata
        return pm.Trial.from_times(trial.arm, trial.follow_up, trial.died, trial.event_times, covariates={"site": site})

    trials = [pm.simulate(draw, trial=i, tau=1) for i in range(12)]
    most = [int(trial.covariates.values.max()) for trial in trials]
    assert max(most[:2]) < max(most)
    (draws,) = pm.run_study(draw, 12, tau=1, methods="negative_binomial", stratify_by="site").draws
    expected = [pm.negative_binomial(trial, 1, stratify_by="site").beta for trial in trials]
    close(draws["negative_binomial.beta"][:, 0], expected, 1e-6)


def confounded(key):
    """A true null. Site 1 has most of the treated, and three times the rate."""
    for_arm, for_gaps = jax.random.split(key)
    site = jnp.arange(200) % 2
    arm = jax.random.bernoulli(for_arm, 0.25 + 0.5 * site)
    times = jax.random.exponential(for_gaps, (200, 20)).cumsum(1) / (1 + 2 * site)[:, None]
    times = jnp.where(times <= 1, times, jnp.inf)
    return pm.Trial.from_times(arm, jnp.ones(200), jnp.zeros(200, bool), times, covariates={"site": site})


@pytest.mark.slow
def test_strata_remove_confounding_in_a_calibration_and_its_permutations(optimised):
    found = pm.calibrate(confounded, 300, 39, tau=1, method="lwyy", permutation=39, truth=0, stratify_by="site")
    trials = found.trials
    assert abs(trials["beta"].mean()) < 3 * trials["beta"].sem()
    assert (trials["p_permutation"] <= 0.05).mean() < 0.09
    close(found.replay(3).se_bootstrap, trials["se_bootstrap"][3], 1e-6)
    assert pm.run_study(confounded, 100, tau=1, methods="lwyy", truth=0).bias[0] > 0.4


@pytest.mark.slow
def test_trials_of_real_patients_keep_their_strata_terms_and_gaps():
    options = {"tau": 30, "method": "lwyy", "gaps": "excluded", **PLAN}
    found = pm.calibrate(read(trial_rows(gap=3)), 3, 9, permutation=19, **options)
    replayed = found.replay(2)
    assert replayed.analysis.excludes_gaps
    close([replayed.beta, replayed.se_bootstrap], found.trials.loc[2, ["beta", "se_bootstrap"]], 1e-6)
    assert np.isfinite(found.trials["p_permutation"]).all()


def test_a_column_that_the_generator_lacks_is_an_error():
    with pytest.raises(pm.DataError, match="`stratify_by=` names 'region', but the generator's covariates are"):
        pm.run_study(GENERATOR, 2, tau=1, stratify_by="region")
