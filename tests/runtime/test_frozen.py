"""A user's function is what it was at the call, whatever happens to it later and whatever was run before."""

import copy
import pickle
import random
import shutil
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.methods.own import own_method
from prmsmat_jax.runtime.compiled import helpers, tracing
from prmsmat_jax.runtime.worker import Worker

from .. import released_0_2
from ..support import DATA, as_released, close, compilations, event_rows, same_tables

FACTOR = 1.0
STREAM = np.random.default_rng(0)


def difference(curves):
    return curves.increments(1, 1) - curves.increments(0, 0)


def by_a_global(curves):
    return FACTOR * curves.integral(difference(curves))


def panel(key, chance=0.2):
    events = jax.random.bernoulli(key, chance, (40, 8))
    return pm.Panel.from_arrays(np.ones((40, 8), bool), np.zeros((40, 8), bool), events, arm=np.arange(40) % 2)


def fingerprint(statistic):
    return own_method(statistic, 300, "float64").function.computation.fingerprint


@pytest.mark.slow
def test_a_sweep_over_a_generator_s_closure():
    """The second sweep has other shapes, for which the first one's function was once traced again."""
    for tau in (8, [4, 8]):
        for ratio in (1.0, 0.25):

            def trial(key):
                return panel(key, 0.4 * ratio ** (np.arange(40) % 2)[:, None])  # noqa: B023

            beta = pm.run_study(trial, 100, tau=tau, methods="ghosh_lin").trials["beta"]
            assert abs(beta.mean() - np.log(ratio)) < 0.15


def scaled_in_every_way():
    """A statistic that is multiplied by five factors, and a function that changes them all."""
    number, array, inner, scalar, slope = 1.0, np.ones(24), np.ones(24), np.array(1.0), [1.0]

    @jax.jit
    def helper(x):
        return x * inner

    @jax.custom_jvp
    def with_own_derivative(x):
        return x * slope[0]

    with_own_derivative.defjvps(lambda change, *_: change * slope[0])

    def statistic(curves):
        return number * scalar * with_own_derivative(curves.integral(array * helper(difference(curves))))

    def change():
        nonlocal number
        number, array[:], inner[:], scalar[...], slope[0] = 2.0, 3, 5, 7, 11.0

    return statistic, change


@pytest.mark.slow
def test_a_result_s_later_passes_use_the_statistic_as_it_was(cohort):
    statistic, change = scaled_in_every_way()
    drawn = pm.bootstrap(cohort, 15, replicates=40, method=statistic)
    change()
    expected = pm.bootstrap(cohort, 15, replicates=40, method=by_a_global)
    same_tables(copy.deepcopy(drawn).intervals(bca=True), expected.intervals(bca=True))
    changed = pm.estimate(cohort, statistic, 15)
    close([changed.estimate, changed.se], 2 * 3 * 5 * 7 * 11 * np.array([expected.beta, expected.se]))


def step(total, x):
    return total + FACTOR * x, None


def turn(_, total):
    return FACTOR * total + 1


def scaled(x):
    return FACTOR * x


class Scaling:
    def __call__(self, x):
        return FACTOR * x


@pytest.mark.parametrize(
    "through",
    [
        lambda x: jax.lax.scan(step, 0.0, x)[0],
        lambda x: jax.lax.fori_loop(0, 3, turn, x.sum()),
        lambda x: jax.lax.cond(x[0] > 0, scaled, jnp.negative, x).sum(),
        lambda x: jax.checkpoint(scaled)(x).sum(),
        lambda x, helper=jax.jit(scaled): helper(x).sum(),  # noqa: B008
        lambda x, helper=jax.jit(jax.vmap(scaled)): helper(x).sum(),  # noqa: B008
        lambda x, helper=jax.jit(partial(scaled)): helper(x).sum(),  # noqa: B008
        lambda x, helper=jax.jit(Scaling()): helper(x).sum(),  # noqa: B008
    ],
)
def test_a_helper_that_jax_has_traced_before_sees_its_globals_as_they_are(through, monkeypatch):
    def statistic(curves):
        return through(difference(curves))

    before = fingerprint(statistic)
    assert fingerprint(statistic) == before
    monkeypatch.setitem(globals(), "FACTOR", 2.0)
    assert fingerprint(statistic) != before


def test_a_jax_that_cannot_be_made_to_trace_afresh_is_an_error_and_no_stale_trace(monkeypatch):
    monkeypatch.setattr(helpers, "jax_settings", object())
    with pytest.raises(pm.DataError, match="Define the helper inside your function"):
        fingerprint(lambda curves: jax.lax.scan(step, 0.0, difference(curves))[0])


@pytest.mark.slow
def test_helpers_that_are_new_each_time_are_not_traced_afresh(monkeypatch):
    """JAX keeps such traces for ever, so a loop of calls would fill the memory."""
    monkeypatch.setattr(tracing, "forgetting_earlier_traces", lambda: pytest.fail("it was traced afresh"))

    def trial(key):
        def week(chance, key):
            return chance, jax.random.gamma(key, 1.0, (40,)) * jax.random.poisson(key, chance, (40,))

        return panel(key, jnp.tanh(jax.lax.scan(week, 0.3, jax.random.split(key, 8))[1].T))

    def statistic(curves):
        return jax.lax.scan(lambda total, x: (total + jnp.where(x > 0, x, 0), None), 0.0, difference(curves))[0]

    assert pm.simulate(trial, trial=0).event_counts.tolist() != pm.simulate(trial, trial=1).event_counts.tolist()
    assert fingerprint(statistic) == fingerprint(statistic)


def test_a_pickled_result_goes_on_only_with_the_same_computation(cohort, monkeypatch):
    drawn = pm.bootstrap(cohort, 15, replicates=40, method=by_a_global)
    stored = pickle.dumps(drawn)
    same_tables(pickle.loads(stored).intervals(), drawn.intervals())
    monkeypatch.setitem(globals(), "FACTOR", 2.0)
    with pytest.raises(pm.DataError, match="computes something other than it did at your call"):
        pickle.loads(stored).resampler.methods[0].function.computation.output_bytes  # noqa: B018


def test_different_computations_have_different_fingerprints():
    long, nearly = np.ones(300), np.ones(300)
    nearly[150] = np.nextafter(1, 2)

    def with_slope(slope):
        same = jax.custom_jvp(lambda x: x)
        same.defjvps(lambda change, *_: slope * change)
        return lambda c: same(c.integral(c.events(0)))

    statistics = [
        lambda c: c.integral(c.divide(c.events(0), c.at_risk(0))),
        lambda c: c.integral(c.events(0) / c.at_risk(0)),
        lambda c: c.integral(c.events(1) / c.at_risk(0)),
        lambda c: c.integral(c.events(0)),
        lambda c: jnp.where(c.times <= c.tau, c.events(0), 0).sum(),
        lambda c: c.integral(c.increments(0, 0)),
        lambda c: c.integral(c.increments(0, 1)),
        lambda c: c.integral(long * c.events(0)),
        lambda c: c.integral(nearly * c.events(0)),
        lambda c: c.integral(jnp.asarray(2 * nearly) * c.events(0)),
        lambda c: c.integral(jax.jit(lambda x: long * x)(c.events(0))),
        lambda c: c.integral(jax.jit(lambda x: nearly * x)(c.events(0))),
        with_slope(2.0),
        with_slope(3.0),
    ]
    assert len(set(map(fingerprint, statistics))) == len(statistics)


def test_the_same_computation_compiles_once_whatever_its_function(cohort):
    def named_alike():
        return lambda curves: 3 * curves.integral(difference(curves))

    first = pm.estimate(cohort, named_alike(), 15)
    with compilations() as seen:
        same_tables(pm.estimate(cohort, named_alike(), 15), first)
    assert len(seen) == 1  # the lowering behind its fingerprint


def test_a_plain_division_after_a_guarded_one(cohort):
    assert pm.estimate(cohort, lambda c: c.divide(c.integral(c.increments(1, 1)), -c.tau), 15).estimate == 0
    plain = pm.estimate(cohort, lambda c: c.integral(c.increments(1, 1)) / -c.tau, 15)
    close(plain.estimate, -pm.separable_means(cohort, 15).table.query("a_y == a_d == 1")["mean"].item() / 15)


def test_a_running_count_of_booleans():
    cohort = pm.read_cohort(event_rows((0, [1], 2, True), (0, [1, 3], 4, False), (1, [2], 4, False), (1, [], 5, True)))
    # The control arm has events at times 1 and 3, so the count is 1, 1, 2, 2 up to time 4.
    assert pm.estimate(cohort, lambda c: c.integral(c.running(c.events(0) > 0)), 4).estimate == 6
    assert pm.Curves.running(jnp.array([True, False, True])).tolist() == [1, 1, 2]


def test_callbacks_are_refused(cohort):
    def through_python(x):
        return jax.pure_callback(np.abs, jax.ShapeDtypeStruct((), float), x, vmap_method="sequential")

    with pytest.raises(pm.DataError, match=r"statistic .* `pure_callback`.*jax\.numpy"):
        pm.estimate(cohort, lambda c: jax.jit(through_python)(c.tau) * c.integral(difference(c)), 15)
    with pytest.raises(pm.DataError, match=r"generator .* `pure_callback`"):
        pm.simulate(lambda key: panel(key, through_python(0.2)))


def test_each_function_prints_its_own_debugging():
    seen = []

    def reporting(label):
        def trial(key):
            jax.debug.callback(lambda: seen.append(label))
            return panel(key)

        return trial

    for label in "ab":
        seen.clear()
        pm.simulate(reporting(label))
        jax.effects_barrier()
        assert set(seen) == {label}


@pytest.mark.parametrize(
    "generator",
    [
        lambda key: panel(key, np.random.uniform(size=(40, 1))),  # noqa: NPY002
        lambda key: panel(key, np.random.default_rng().uniform()),
        lambda key: panel(key, random.random()),
        jax.jit(lambda key: panel(key, STREAM.uniform())),
        # These seldom give two traces that differ.
        lambda key: panel(key, 0.5 if random.random() < 1e-9 else 0.2),
        lambda key: panel(key, 0.5 if STREAM.random() < 1e-9 else 0.2),
        partial(lambda key, stream: panel(key, 0.5 if stream.random() < 1e-9 else 0.2), stream=random.Random(1)),
    ],
)
def test_randomness_that_is_not_from_the_key_is_refused(generator):
    for call in (pm.simulate, pm.run_study, pm.calibrate):
        with pytest.raises(pm.DataError, match=r"draws with NumPy or `random`.*Draw from the key"):
            call(generator)


def test_fixed_values_from_a_seed_are_no_fault_but_trials_that_never_differ_get_a_warning():
    chance = np.random.default_rng(1).uniform(size=(40, 1))
    inside = pm.simulate(lambda key: panel(key, np.random.default_rng(1).uniform(size=(40, 1))))
    same_tables(inside.to_frame(), pm.simulate(partial(panel, chance=chance)).to_frame())
    with pytest.warns(pm.DataWarning, match="gives the same trial for two keys"):
        pm.run_study(lambda key: panel(jax.random.key(0)), 4, methods="ghosh_lin", truth={"ghosh_lin": 0})


@pytest.fixture
def old(tmp_path):
    """A copy of the checkpoints that release 0.2.0 wrote."""
    recorded = DATA / "released-0.2.0" / f"checkpoints-jax-{jax.__version__}"
    if not recorded.is_dir():
        pytest.skip("a fingerprint depends on the version of JAX, and none is recorded for this one")
    return shutil.copytree(recorded, tmp_path / "old")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_checkpoints_of_release_0_2_0_resume_after_a_spot_check(
    old, tmp_path, cohort, monkeypatch, without_the_tie_factor
):
    fresh, before, checked, usual = list(released_0_2.own_checkpoints(tmp_path / "new")), contents(old), [], Worker.rows
    with monkeypatch.context() as patch, pytest.warns(pm.DataWarning, match="begun by prmsmat-jax 0.2.0"):
        patch.setattr(Worker, "__call__", lambda *_: pytest.fail("a stored block was computed again"))
        patch.setattr(Worker, "rows", lambda self, numbers: checked.append(len(numbers)) or usual(self, numbers))
        for stored, computed in zip(released_0_2.own_checkpoints(old), fresh, strict=True):
            same_tables(as_released(stored), as_released(computed), 1e-7)
    assert len(checked) == 4 and max(checked) <= 6
    assert contents(old) == before

    longer = partial(pm.bootstrap, cohort, released_0_2.TAU, replicates=80, method=released_0_2.burden)
    for _ in ("extended", "resumed"):
        same_tables(longer(checkpoint=old / "bootstrap").replicates, longer().replicates, 1e-7)


@pytest.mark.parametrize("run", [released_0_2.stale_bootstrap, released_0_2.stale_study])
def test_one_with_stale_replicates_is_refused_and_left_alone(old, run):
    before = contents(old)
    with pytest.raises(pm.DataError, match=r"replicates that differ .* release 0\.2\.0.* left as it is"):
        run(old)
    assert contents(old) == before


def test_one_of_another_function_is_refused(old, cohort):
    with pytest.raises(pm.DataError, match="differs in: the statistic's computation"):
        pm.bootstrap(cohort, released_0_2.TAU, replicates=50, method=by_a_global, checkpoint=old / "bootstrap")
