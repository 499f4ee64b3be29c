import itertools
import math
from collections import Counter
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.core.arrays.random import seed_key
from prmsmat_jax.core.counts import permutation_counts, units_to_permute
from prmsmat_jax.data.randomisation import Randomisation
from prmsmat_jax.inference.resampling.summaries import adjusted_p, permutation_p
from prmsmat_jax.wording.finding import checks

from ..support import close, event_rows, registry, same_tables

# The first and the fifth are alike, so arrangements tie.
EIGHT = event_rows(
    (0, [1, 2, 4], 6, False),
    (0, [1, 3, 5, 5.5], 6, False),
    (0, [2, 2.5], 3, True),
    (0, [1, 4], 6, False),
    (1, [1, 2, 4], 6, False),
    (1, [3], 6, False),
    (1, [2], 4, True),
    (1, [5], 6, False),
)
EIGHT = EIGHT.assign(pair=EIGHT["id"] % 4, ward=EIGHT["id"] // 2, sex=EIGHT["id"] % 2)


def z_by_hand(cohort, arm, tau=5, test=pm.prmsmat, **options):
    result = test(replace(cohort, arm=np.array(arm, cohort.arm.dtype)), tau, variance="influence", **options)
    return result.beta / result.se


def arms_drawn(cohort, replicates, strata=(), listed=False):
    """(replicates, subjects), from the counts of the cohort in both arms."""
    n = len(cohort)
    units = Randomisation.of(cohort, list(strata)).units(2 * n + 7, listed)
    with jax.enable_x64(True):
        counts = np.asarray(permutation_counts(jax.device_put(units), seed_key(0), jnp.arange(replicates), int)).T
    assert (counts[:, :n] + counts[:, n : 2 * n] == 1).all()
    assert not counts[:, 2 * n :].any()
    return counts[:, n : 2 * n]


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_every_arrangement_against_scipy(alternative):
    cohort = pm.read_cohort(EIGHT)

    def z(treated, _):
        return z_by_hand(cohort, np.isin(np.arange(8), treated))

    # SciPy's ties are to 1e-14, so z is rounded.
    samples = (np.arange(4, 8), np.arange(4))
    expected = stats.permutation_test(samples, lambda *x: round(z(*x), 9), alternative=alternative, vectorized=False)
    found = pm.permutation(cohort, 5, replicates=70, alternative=alternative)
    assert (found.exact, found.count, found.mc_se) == (True, 70, 0)
    close(found.p_value, expected.pvalue)
    close(np.sort(found.distribution()), np.sort(expected.null_distribution), atol=1e-8)
    assert np.isclose(found.distribution(), found.z).sum() == 2


@pytest.mark.parametrize(
    ("reading", "strata", "is_possible"),
    [
        ({"covariates": "sex"}, "sex", lambda arm: arm[::2].sum() == 2),
        ({"cluster": "pair"}, None, lambda arm: (arm[:4] != arm[4:]).all()),
        ({"cluster": "ward"}, None, lambda arm: (arm[::2] == arm[1::2]).all()),
    ],
    ids=["strata", "pairs", "whole clusters"],
)
def test_it_reassigns_as_the_trial_did(reading, strata, is_possible):
    cohort = pm.read_cohort(EIGHT, **reading)
    arms = [np.array(arm) for arm in itertools.product((0, 1), repeat=8) if sum(arm) == 4]
    expected = [z_by_hand(cohort, arm, covariates=()) for arm in arms if is_possible(arm)]
    found = pm.permutation(cohort, 5, strata=strata, covariates=())
    close(np.sort(found.distribution()), np.sort(expected), atol=1e-8)
    close(found.distribution()[0], found.z)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.slow
def test_each_arrangement_is_as_likely_as_any_other(listed):
    rows = EIGHT.assign(arm=EIGHT["id"].isin([0, 1, 3, 4, 5]).astype(int))
    cohort, count = pm.read_cohort(rows, covariates="sex"), 6 * 4
    seen = Counter(map(tuple, arms_drawn(cohort, count if listed else 24_000, ["sex"], listed)))
    assert len(seen) == count
    assert all(sum(arm[::2]) == 2 and sum(arm[1::2]) == 3 for arm in seen)
    assert stats.chisquare(list(seen.values())).pvalue > 0.001


@pytest.mark.slow
def test_the_units_that_a_device_makes(x64):
    stratum, arm = jnp.array([2, 0, 2, 0, 0, 5]), jnp.array([1, 0, 0, 1, 0, 1])
    units = units_to_permute(jnp.array([0, 1, 2, 3, 4, 5, 0, -1]), stratum, arm)
    counts = np.asarray(permutation_counts(units, seed_key(0), jnp.arange(6000), int))
    assert (counts[:7] + counts[8:15] == 1).all() and not counts[[7, 15]].any()
    assert (counts[8] == counts[14]).all()
    close(counts[8:14].mean(1), [1 / 2, 1 / 3, 1 / 2, 1 / 3, 1 / 3, 1], atol=0.03)


def crossed(curves):
    s = curves.subjects
    events = [jnp.average(s.events, weights=s.weight * (s.arm == arm)) for arm in (0, 1)]
    return events[1] - events[0] + curves.integral(curves.increments(0, 1) - curves.increments(1, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "reading", "options"),
    [
        *((name, {}, {}) for name in ("while_alive", "ghosh_lin", "nelson_aalen", "area_under_mean", "mortality")),
        *((name, {}, {}) for name in ("lwyy", "negative_binomial", "first_event", "win_ratio", crossed)),
        ("prmsmat", {"covariates": ["age", "marker"], "start": "start"}, {"a_d": 1, "death_model": "cox"}),
        ("prmsmat", {"covariates": "age", "event_type": "kind"}, {"history": "separate", "censoring": "history"}),
        ("prmsmat", {"cluster": "centre", "weights": "weight"}, {"layout": "dense", "intervals": 12}),
        ("prmsmat", {}, {"death_model": "frailty", "primitives": "parallel"}),
    ],
)
def test_a_replicate_is_the_analysis_of_the_reassigned_cohort(rows, method, reading, options):
    cohort = pm.read_cohort(rows, **reading)
    found = pm.permutation(cohort, 16, replicates=3, method=method, **options).distribution()
    for z, arm in zip(found, arms_drawn(cohort, 3), strict=True):
        if callable(method):
            close(z, pm.estimate(replace(cohort, arm=arm), method, 16).z, 1e-6)
        else:
            close(z, z_by_hand(cohort, arm, 16, getattr(pm, method), **options), 1e-6)


def test_the_p_values_by_hand():
    z = np.array([[-2.5, 0], [-2 + 1e-12, 0], [np.nan, 0], [0, -3], [1, 1], [3, 1], [1, 1], [1, 1], [1, 1]])
    observed = np.array([-2.0, 0.5])
    close(permutation_p(observed, z, "less").value, [(1 + 3) / 10, (1 + 4) / 10])
    close(permutation_p(observed, z, "greater").value, [(1 + 8) / 10, (1 + 5) / 10])
    close(permutation_p(observed, z, "two-sided"), [[0.8, 1], [2 * math.sqrt(0.4 * 0.6 / 9), 2 * math.sqrt(0.25 / 9)]])
    close(permutation_p(observed, z, "less", exact=True), [[3 / 9, 4 / 9], [0, 0]])
    close(adjusted_p(observed, z, "less", exact=False).value, [(1 + 4) / 10, (1 + 4) / 10])
    close(adjusted_p(np.array([np.nan, -2]), z, "less", exact=False).value, [np.nan, (1 + 1) / 10])


def test_several_horizons_beside_the_normal_and_the_jackknife(cohort):
    found = pm.permutation(cohort, [6, 16], [0, 1], replicates=999)
    usual, jackknife = (pm.prmsmat(cohort, [6, 16], [0, 1], variance) for variance in ("influence", "jackknife"))
    close(found.p_normal, 2 * stats.norm.sf(abs(usual.beta / usual.se)))
    close(found.p_jackknife, jackknife.p_value)
    assert (abs(found.p_value - found.p_normal) < 0.03 + 3 * found.mc_se).all()
    assert (found.p_value < found.p_adjusted).all() and (found.p_adjusted <= 2 * found.p_value + 0.1).all()
    close(found.replicates.query("tau == 16 and a_d == 0")["z"], found.distribution(2))
    axes = found.plot(row=3)
    assert [*axes.lines[-1].get_xdata()] == [found.z[3]] * 2


def test_replicates_depend_on_the_seed_alone_and_resume(rows, tmp_path):
    def run(frame=rows, count=60, strata="stage", **options):
        return pm.permutation(
            pm.read_cohort(frame, covariates="stage"), 16, 0, count, strata=strata, covariates=(), **options
        )

    usual = run()
    shuffled = rows.sample(frac=1, random_state=0).assign(id=lambda frame: frame["id"].str[::-1])
    same_tables(run(shuffled, chunk_size=4).replicates, usual.replicates)
    close(run(count=40, checkpoint=tmp_path).distribution(), usual.distribution()[:40])
    same_tables(run(checkpoint=tmp_path), usual)
    close(run(dtype="float32").distribution(), usual.distribution(), atol=1e-3)
    assert not np.allclose(run(seed=1).distribution(), usual.distribution())
    with pytest.raises(pm.DataError, match="differs in: strata"):
        run(strata=None, checkpoint=tmp_path)


def test_undefined_replicates_count_and_the_user_is_told():
    rows = EIGHT[(EIGHT["status"] != 1) | EIGHT["id"].isin([0, 1, 5])]
    with pytest.warns(pm.DataWarning, match="In 10 of 70 permutations beta / se is undefined"):
        found = pm.permutation(pm.read_cohort(rows), 5, alternative="less")
    assert found.undefined == 2 * math.comb(5, 4)
    close(found.p_value, (10 + (found.distribution() <= found.z + 1e-9).sum()) / 70)
    with pytest.warns(pm.DataWarning, match="so it has no permutation test"):
        found = pm.permutation(pm.read_cohort(rows[(rows["status"] != 1) | (rows["arm"] == 0)]), 5)
    assert np.isnan(found.p_value)
    found.plot()


@pytest.mark.slow
def test_pairs_that_were_matched_within_centres():
    rows = registry(60, seed=2).assign(centre=lambda frame: frame["centre"] % 3)
    matched = pm.match(pm.read_cohort(rows, covariates="age", cluster="centre"), caliper=0.15)
    found = pm.permutation(matched, 10, covariates=())
    assert (found.count, found.reassigned) == (2 ** len(matched.pairs), "subjects within matched pairs")


@pytest.mark.parametrize(
    ("reading", "options", "message"),
    [
        ({"cluster": "ward"}, {}, "With only 6 arrangements, no p-value can be under 0.333"),
        ({}, {"replicates": 19}, "With 19 permutations, no p-value can be under 0.1. Raise `replicates=`"),
        ({}, {"seed": 1}, "`seed=` does not apply here: every arrangement"),
        ({"weights": "weight"}, {}, "keeps the given weight"),
        ({"cluster": "centre"}, {}, "never reassigns 2 subjects"),
    ],
)
@pytest.mark.slow
def test_what_the_user_is_told(reading, options, message):
    rows = EIGHT.assign(weight=1 + EIGHT["sex"], centre=EIGHT["pair"].where(EIGHT["id"] != 7, 9))
    with pytest.warns(pm.DataWarning, match=message):
        pm.permutation(pm.read_cohort(rows, **reading), 5, **options)


def test_what_is_refused(rows):
    wide = pm.read_cohort(rows, covariates=["age", "stage"])
    for data, options, message in (
        (pm.propensity_weights(wide), {}, "was not randomised"),
        (wide, {"strata": "age"}, "no stratum holds both arms"),
        (wide, {"strata": "sex"}, "no covariate 'sex'"),
        (wide, {"strata": np.zeros(120)}, "names of covariates"),
        (pm.read_cohort(rows), {"strata": "stage"}, "List it in `covariates=`"),
        (pm.read_cohort(EIGHT, cluster="ward", covariates="sex"), {"strata": "sex"}, "'0', '1' share a cluster"),
        (wide, {"replicates": 0}, "whole number from 1"),
    ):
        with pytest.raises(pm.DataError, match=message):
            pm.permutation(data, 5, **options)
    with pytest.raises(pm.DataError, match="was not randomised"):
        pm.analyze(pm.propensity_weights(wide), permutation=99)


def test_analyze_the_command_and_the_report(rows, command, tmp_path):
    cohort = pm.read_cohort(rows, covariates="stage")
    options = {"strata": "stage", "seed": 3, "covariates": ()}
    with pytest.warns(pm.DataWarning, match="the permutation test is of no effect"):
        workup = pm.analyze(cohort, [8, 16], permutation=199, margin=1.2, **options)
    same_tables(workup.permutation, pm.permutation(cohort, [8, 16], [0, 1], 199, **options))
    close(workup.to_frame().query("method == 'prmsmat'")["p_permutation"], workup.permutation.p_value)

    rows.to_csv("trial.csv", index=False)
    flags = "analyze trial.csv --tau 8 16 --permutation 199 --strata stage --seed 3"
    out, _ = command(flags, "--bootstrap 0 --report page.html")
    line = checks(workup)["Permutation"]
    assert "199 random reassignments of subjects within the strata of stage" in line
    assert line in " ".join(out.split())
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Permutation test</h2>" in page and "(seed 3), with every model refitted" in page
    assert len(command(flags, "--table permutations --format csv")[0].splitlines()) == 1 + 199 * 4
