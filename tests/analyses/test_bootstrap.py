import re

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.core.arrays.random import below, draw, seed_key
from prmsmat_jax.core.counts import resampling_counts
from prmsmat_jax.core.sampling import Replicates
from prmsmat_jax.data.units import resampling_units
from prmsmat_jax.inference.resampling import summaries
from prmsmat_jax.inference.resampling.summaries import replicate_notes
from prmsmat_jax.methods.prmsmat import PRMSMAT

from ..support import close, event_rows, same_tables, slow

TAU = [8, 15]


def counts_of(cohort, replicates, seed=0):
    units = resampling_units(cohort, len(cohort))
    return np.asarray(resampling_counts(units, seed_key(seed), np.arange(replicates), int))


def resampled(rows, cohort, counts):
    """The rows with each subject written out as often as it was drawn, under new ids and cluster names."""
    copies = [rows[rows["id"].isin(cohort.ids[counts > i])] for i in range(counts.max())]
    return pd.concat(c.assign(id=c["id"] + f"-{i}", centre=c["centre"] + 100 * i) for i, c in enumerate(copies))


def test_the_generator_is_splitmix64(x64):
    # The first outputs of the reference implementation for seed 0.
    outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert draw(np.uint64(0), np.arange(3)).tolist() == outputs
    assert below(np.array([0, 2**63, 2**64 - 1], np.uint64), np.int32(10)).tolist() == [0, 5, 9]


def test_counts_are_multinomial_within_arm(cohort, x64):
    counts = counts_of(cohort, 4000)
    for arm in (0, 1):
        of_arm = counts[cohort.arm == arm]
        assert (of_arm.sum(0) == len(of_arm)).all()
        close(of_arm.var(), 1 - 1 / len(of_arm), 0.02)
    close(counts.mean(1), 1, 0, 4.5 / 4000**0.5)
    assert abs(np.corrcoef(counts[:, :-1].ravel(), counts[:, 1:].ravel())[0, 1]) < 0.01


@pytest.mark.parametrize(
    ("reading", "options", "weighted"),
    [
        ({}, {}, False),
        slow({}, {"layout": "dense"}, False),
        ({"cluster": "centre", "weights": "weight"}, {}, False),
        slow({"covariates": ["age"]}, {}, False),
        slow({"covariates": ["age"]}, {"death_model": "cox"}, False),
        slow({"covariates": ["age", "stage"]}, {"covariates": ()}, True),
    ],
)
def test_a_count_of_two_is_the_subject_given_twice(rows, reading, options, weighted, x64):
    def prepared(frame):
        cohort = pm.read_cohort(frame, **reading)
        return pm.propensity_weights(cohort).cohort if weighted else cohort

    cohort = prepared(rows)
    resampler = pm.bootstrap(cohort, TAU, replicates=50, **options).resampler
    names = {PRMSMAT[0][name]: name for name in ("score", "var_martingale", "var_plugin")}
    draws = resampler.draw(tuple(names), (PRMSMAT[0].score,)).values
    counts = counts_of(cohort, 50)[:, 37]
    assert counts.max() >= 2
    literal = pm.prmsmat(prepared(resampled(rows, cohort, counts)), TAU, **options)
    for name, column in {**names, PRMSMAT[0].score.variance: "var_influence"}.items():
        close(draws[name][37], literal.table[column], 1e-7)


@pytest.mark.parametrize("method", ["while_alive", "ghosh_lin", "nelson_aalen"])
def test_the_other_tests_are_resampled_alike(rows, cohort, method, x64):
    drawn = pm.bootstrap(cohort, 15, replicates=8, method=method).replicates
    literal = getattr(pm, method)(pm.read_cohort(resampled(rows, cohort, counts_of(cohort, 8)[:, 5])), 15)
    close(drawn["beta"][5], literal.beta)


def test_a_replicate_depends_on_the_seed_and_its_number_alone(cohort):
    usual = pm.bootstrap(cohort, TAU, replicates=50).replicates
    same_tables(pm.bootstrap(cohort, TAU, replicates=300).replicates[:100], usual)
    for options in ({"chunk_size": 3}, {"chunk_size": 64}, {"layout": "dense"}):
        same_tables(pm.bootstrap(cohort, TAU, replicates=50, **options).replicates, usual)
    assert not np.isin(pm.bootstrap(cohort, TAU, replicates=50, seed=1).replicates["score"], usual["score"]).any()


@pytest.fixture(scope="module")
def frail():
    return pm.bootstrap(pm.simulate(pm.Design(n=600, intervals=100, frailty_variance=1)), 1, replicates=1999)


def test_summaries_are_those_of_the_replicates(frail):
    score, beta = (frail.replicates[name].to_numpy() for name in ("score", "beta"))
    close([frail.var_bootstrap, frail.se_bootstrap], [score.var(ddof=1), beta.std(ddof=1)])
    close([frail.beta_low, frail.beta_high], np.sort(beta)[[49, 1949]])
    close(frail.p_value, (1 + (np.abs(score - frail.score) >= abs(frail.score)).sum()) / 2000)
    close(frail.ratio_martingale, frail.var_bootstrap / frail.var_martingale)
    close(frail.ratio_influence_mc_se, frail.ratio_influence * (2 / 1999) ** 0.5, 0.15)  # normal theory


def test_the_verdict(frail):
    close(frail.ratio_influence, 1, 0.1)
    assert "does not hold" in frail.verdict
    poisson = pm.simulate(pm.Design(n=600, intervals=100, death_rate=0, death_effect=0, death_per_event=0))
    assert "variance holds" in pm.bootstrap(poisson, 1, replicates=6000).verdict
    assert "unclear" in pm.bootstrap(poisson, 1, replicates=100).verdict


def test_the_three_intervals_agree_in_a_large_trial(frail):
    intervals = frail.intervals().set_index("interval")[["beta_low", "beta_high"]]
    for name in ("percentile", "studentized"):
        close(intervals.loc[name], intervals.loc["normal"], 0, 0.25 * frail.se)


def test_bands_are_wider_than_pointwise_and_narrower_than_bonferroni(frail):
    times = np.linspace(0.1, 1, 10)
    bands = frail.bands(times).table.query("effect == 'mean'").reset_index()
    means = pm.separable_means(frail.analysis.cohort, times)
    close(bands["estimate"], means.mean)
    close(bands["se"], means.se / means.mean, 0.1)
    multiple = np.log(bands["band_high"] / bands["estimate"]) / bands["se"]
    assert multiple.between(2.1, 2.81).all()


def test_undefined_replicates_are_counted(x64):
    subjects = [(0, [1, 2][: 1 + i % 2], 3, False) for i in range(6)] + [(1, [1], 3, False)] + [(1, [], 3, False)] * 5
    cohort = pm.read_cohort(event_rows(*subjects))
    missed = (counts_of(cohort, 300)[6] == 0).sum()
    with pytest.warns(pm.DataWarning, match=f"In {missed} of 300 replicates beta is infinite"):
        result = pm.bootstrap(cohort, [2, 3], replicates=300)
    assert result.undefined.tolist() == [missed, missed]
    assert np.isfinite(result.var_bootstrap).all()
    assert (result.beta_low == -np.inf).all()


def test_a_replicate_that_dominates_the_variance_is_pointed_out():
    scores = np.random.default_rng(0).normal(size=(1000, 2))
    assert not replicate_notes(Replicates({PRMSMAT[0].score: scores}), 0, 1000)
    scores[7, 1] = -(1000**0.5)
    assert re.match(
        "One replicate makes up (49|50|51)%", replicate_notes(Replicates({PRMSMAT[0].score: scores}), 0, 1000)[0]
    )


def test_the_progress_bar_goes_to_standard_error(cohort, capsys):
    pm.bootstrap(cohort, TAU, replicates=50, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "50/50" in err


def test_summaries_of_many_trials_at_once_are_each_trial_s_own():
    draws = np.random.default_rng(0).normal(size=(5, 2, 39))
    draws[1, 0, :20], draws[2, 1, :3], draws[3, 0], draws[4, 1, 1:] = np.nan, np.inf, np.nan, np.nan
    variance, quantiles = summaries.variance_with_error(draws)[0], summaries.tail_quantiles(draws, 0.8)
    p = summaries.bootstrap_p_value(np.full((5, 2), 0.5), draws, "greater")
    for cell in np.ndindex(5, 2):
        defined = np.sort(draws[cell][~np.isnan(draws[cell])])
        finite, rank = defined[np.isfinite(defined)], max((len(defined) + 1) // 10, 1)
        close(variance[cell], finite.var(ddof=1) if len(finite) > 1 else np.nan)
        close(quantiles[:, *cell], defined[[rank - 1, -rank]] if len(defined) else [np.nan] * 2)
        close(p[cell], (1 + (defined >= 1).sum()) / (1 + len(defined)) if len(defined) else np.nan)


def test_summaries_of_many_blocks_are_those_of_the_whole():
    values = np.random.default_rng(0).normal(size=50_002)
    values[[5, 20_000, 49_999]], values[30_000] = np.nan, -np.inf
    kept = np.sort(values)[:-3]
    close(summaries.variance_with_error(values)[0], kept[1:].var(ddof=1))
    close(summaries.tail_quantiles(values, 0.9), kept[[2499, -2500]])
    close(summaries.tail_quantiles(values.round(), 0.9), kept.round()[[2499, -2500]])
    close(summaries.tail_quantiles(values, 0.99999), kept[[0, -1]])
    close(summaries.bootstrap_p_value(1.0, values, "greater"), (1 + (kept >= 2).sum()) / 50_000)
