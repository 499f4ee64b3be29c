"""A `Generator` has parameters, which label its rows, are traced, and belong to its checkpoint."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.compiled.kernel import Kernel

from ..support import close, same_tables
from .generators import timed

pytestmark = pytest.mark.filterwarnings("ignore:No true value")
QUICK = dict(replicates=4, tau=1, intervals=30, methods="nelson_aalen", variance="influence", alternative="less")
BASE = pm.Generator(timed, n=80, ratio=1, slope=0.5)


def test_a_grid_and_a_copy_leave_the_generator_as_it_was():
    grid = BASE.grid(n=[50, 100], ratio=[1, 0.8])
    assert [one.name for one in grid] == ["n=50, ratio=1", "n=50, ratio=0.8", "n=100, ratio=1", "n=100, ratio=0.8"]
    assert grid[1].replace(slope=0).parameters == {"n": 50, "ratio": 0.8, "slope": 0}
    assert BASE.parameters == {"n": 80, "ratio": 1, "slope": 0.5}
    assert [one.parameters["ratio"] for one in BASE.grid(ratio=jnp.array([0.7, 0.9]))] == [0.7, 0.9]
    values = np.ones(2)
    generator = BASE.replace(ratio=values)
    values[0] = 5
    close(generator.parameters["ratio"], [1, 1])


def test_a_sweep_gives_the_trials_of_each_plain_function_and_labels_them():
    study = pm.run_study(BASE.grid(ratio=[1, 0.5]), **QUICK, truth=lambda ratio, slope: np.log(ratio))
    assert study.table[["design", "ratio"]].to_numpy().tolist() == [["ratio=1", 1], ["ratio=0.5", 0.5]]
    close(study.table["true_beta"], np.log([1, 0.5]))
    close(study.trials["beta"][1::2], pm.run_study(partial(timed, ratio=0.5), **QUICK).trials["beta"])
    assert "with n=80, ratio=1 and slope=0.5" in " ".join(str(study).split())


def forbid_compiling(monkeypatch):
    monkeypatch.setattr(Kernel, "traced", lambda *_: pytest.fail("a kernel was compiled again"))


def test_a_sweep_and_a_loop_compile_once(monkeypatch):
    pm.run_study(BASE, **QUICK)
    forbid_compiling(monkeypatch)
    swept = pm.run_study(BASE.grid(ratio=[1, 0.9, 0.8], slope=[0, 0.4]), **QUICK).trials
    looped = [pm.run_study(BASE.replace(ratio=ratio, slope=0.4), **QUICK).trials for ratio in (0.9, 0.8)]
    close(swept["beta"].to_numpy().reshape(4, 6).T[[3, 5]].ravel(), np.concatenate([one["beta"] for one in looped]))
    assert swept["beta"].nunique() == 24
    with pytest.raises(pytest.fail.Exception, match="compiled again"):
        pm.run_study(BASE.replace(n=83), **QUICK)


@pytest.mark.slow
def test_a_parameter_that_sets_a_shape_or_a_branch_is_spelled_as_any_other(monkeypatch):
    def branching(key, n, harm, ratios):
        return timed(key, n, ratio=ratios[1] if harm > 0 else ratios[0])

    generator = pm.Generator(branching, n=40, harm=0, ratios=[0.5, 2.0])
    study = pm.run_study(generator.grid(n=[40, 60], harm=[0, 1]), **QUICK)
    assert "Each value of n and harm is compiled apart" in " ".join(str(study).split())
    close(study.trials["beta"][3::4], pm.run_study(partial(timed, n=60, ratio=2), **QUICK).trials["beta"])
    expected = pm.run_study(partial(timed, n=40, ratio=0.6), **QUICK).trials["beta"]
    pm.run_study(generator, **QUICK)
    forbid_compiling(monkeypatch)
    close(pm.run_study(generator.replace(ratios=jnp.array([0.6, 2])), **QUICK).trials["beta"], expected)


def test_parameters_are_part_of_a_checkpoint_s_identity(tmp_path, monkeypatch):
    first = pm.run_study(BASE.grid(ratio=[1, 0.8]), **QUICK, checkpoint=tmp_path)
    for other in (BASE.grid(ratio=[1, 0.7]), BASE.replace(slope=0.4).grid(ratio=[1, 0.8])):
        with pytest.raises(pm.DataError, match="differs in: design"):
            pm.run_study(other, **QUICK, checkpoint=tmp_path)
    with pytest.raises(pm.DataError, match="differs in"):
        pm.run_study(BASE.grid(ratio=[1, 0.8]), **QUICK | {"intervals": 31}, checkpoint=tmp_path)
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored trial was computed again"))
    same_tables(pm.run_study(BASE.grid(ratio=[1, 0.8]), **QUICK, checkpoint=tmp_path).trials, first.trials)


def test_a_parameter_that_is_named_as_a_result_leaves_that_column_alone():
    generator = pm.Generator(lambda key, bias: timed(key, ratio=bias), bias=1)
    table = pm.run_study(generator.grid(bias=[1, 2]), **QUICK, truth=0).table
    assert table["bias_"].tolist() == [1, 2] and table["bias"].abs().max() < 1


def test_the_truth_may_depend_on_the_horizon_and_on_the_method():
    options = QUICK | {"tau": [0.5, 1], "truth": {"nelson_aalen": lambda tau, **given: tau * given["slope"]}}
    close(pm.run_study(BASE.grid(slope=[0.5, 1]), **options).table["true_beta"], [0.25, 0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BASE.grid(ration=[1, 2]), "does not fit its parameters .* it takes 'n', 'ratio'"),
        (lambda: pm.run_study(lambda key, ratio: timed(key, ratio=ratio), **QUICK), r"as in `Generator\(draw, ratio"),
        (lambda: BASE.replace(ratio=[1, np.nan]), "'ratio' holds NaN"),
        (lambda: pm.Generator(pm.Design()), "takes a function of a key"),
        (lambda: pm.run_study([BASE, pm.Design()], **QUICK), "A study takes"),
        (lambda: pm.run_study(BASE, **QUICK, truth=lambda effect: effect), "takes 'effect', which it cannot be passed"),
        (lambda: pm.simulate(BASE.grid(ratio=[1, 2])), "one Generator"),
        (lambda: pm.run_study(BASE, tau=1, covariates="age"), "the generator's covariates are none"),
    ],
)
def test_a_clear_error(call, message):
    with pytest.raises(pm.DataError, match=message):
        call()
