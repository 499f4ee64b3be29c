"""The public panel and its stages, under a user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm

from ..reference import Reference
from ..support import close, same_tables


@pytest.mark.parametrize("model", ["aalen", "marginal", "cox"])
def test_stages_under_jit_vmap_and_grad(rows, cohort, model, x64):
    panel, reference = cohort.to_panel(), Reference(rows)
    weights = np.random.default_rng(0).uniform(0.5, 2, (3, len(cohort)))
    weights[0] = 1

    def score(panel, w):
        return pm.score(panel, w, tau=15, a_d=1, death_model=model)

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(score, 1), (None, 0)))(panel, weights)
    close(values, [reference(15, 1, w, model)["score"] for w in weights])
    nudge = 1e-5 * (np.arange(len(cohort)) == 3)
    up, down = (reference(15, 1, 1 + sign * nudge, model)["score"] for sign in (1, -1))
    close(gradients[0, 3], (up - down) / 2e-5, 1e-6)


def test_the_stages_one_by_one(tiny, x64):
    panel = tiny.to_panel()

    @jax.jit
    def stages(panel):
        product = pm.weight_product(panel, pm.fit_death_model(panel), 1)
        return pm.kaplan_meier(panel), pm.mean_increments(panel, product)

    survival, increments = stages(panel)
    close(survival[0, :3], [1, 8 / 9, 8 / 9 * 4 / 6])  # one of nine dies at time 1, and two of six at time 2
    close(increments[:, :5].sum(1), pm.separable_means(tiny, 4).mean[[1, 3]])


def test_a_death_model_of_one_s_own(tiny):
    panel = tiny.to_panel()
    p = jnp.stack([jnp.full(panel.at_risk.shape, chance) for chance in (0.5, 1.0)])
    # Subject 0 is treated and dies in the sixth interval.
    close(pm.weight_product(panel, p, 0)[0, :7], [1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 32, 1 / 32], 1e-5)


def test_own_arrays_serve_every_analysis(rows, cohort):
    arrays = Reference(rows, ["marker"])
    panel = pm.Panel.from_arrays(arrays.z, arrays.d, arrays.dy, arrays.arm, arrays.times)
    same_tables(pm.compare(panel, 15), pm.compare(cohort, 15))
    same_tables(pm.bootstrap(panel, [8, 15], replicates=50), pm.bootstrap(cohort, [8, 15], replicates=50))
    varying = pm.Panel.from_arrays(
        arrays.z, arrays.d, arrays.dy, arrays.arm, arrays.times, covariates=arrays.x[..., 1:]
    )
    close(pm.prmsmat(varying, 15).score, arrays(15)["score"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"at_risk": [[0, 1], [1, 1]]}, "Subject 0 .* Delayed entry"),
        ({"death": [[0, 0], [1, 0]]}, "Subject 1 .* at risk after death"),
        ({"events": [[0.5, 0], [0, 0]]}, "not whole counts"),
        ({"events": [[np.nan, 0], [0, 0]]}, "finite numbers"),
        ({"arm": [0, 2]}, "other than 0 or 1 in arm"),
        ({"arm": [0, 1, 1]}, "arm has shape"),
        ({"times": [2, 1]}, "increasing"),
    ],
)
def test_bad_arrays(change, message):
    good = {"at_risk": np.ones((2, 2)), "death": np.zeros((2, 2)), "events": np.eye(2), "arm": [0, 1]}
    with pytest.raises(pm.DataError, match=message):
        pm.Panel.from_arrays(**good | change)


def test_a_panel_that_cannot_fit_is_refused():
    n = 600_000
    each, none = np.arange(n, dtype=np.int32), np.zeros(1, np.int32)
    cohort = pm.Cohort(each, each % 2, each % 3 == 0, each + 1.0, each, none, none, none)
    for attempt in (cohort.to_panel, lambda: pm.prmsmat(cohort, layout="dense")):
        with pytest.raises(pm.DataError, match=r"600,000 subjects x 600,000 intervals needs about .* GB.*`intervals=`"):
            attempt()
