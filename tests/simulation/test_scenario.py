"""Scenarios: their draws and true values against closed forms, and against the model drawn literally."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import prmsmat_jax as pm
from prmsmat_jax.simulation.designs.course import chance_of_more_than
from prmsmat_jax.simulation.trials.sources import designs

from ..support import close, slow

PLAIN = pm.Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)
EVERYTHING = pm.Scenario(
    n=60_000,
    allocation=0.4,
    event_rate=[3, 1.5],
    event_change_times=0.7,
    event_ratio=[1, 0.6, 0.8],
    effect_change_times=[0.25, 1.3],
    dispersion=1.5,
    death_rate=[0.1, 0.4],
    death_ratio=0.5,
    death_per_event=0.15,
    shared_frailty=True,
    dropout=(0.1, 0.3),
    dropout_time=2,
    accrual=[1, 1.5],
    accrual_rates=[1, 4],
    follow_up=2,
    duration=3,
)


def weibull(shape, scale=1.0):
    return lambda t: shape / scale * (t / scale) ** (shape - 1)


def within_chance(values, expected):
    assert abs(values.mean() - expected) <= 4.5 * values.std() / len(values) ** 0.5


def counts_are_negative_binomial(mean, dispersion, n):
    counts = pm.simulate(pm.Scenario(n=n, event_rate=mean / 2, dispersion=dispersion, follow_up=2), 1).event_counts
    within_chance(counts, mean)
    within_chance((counts - mean) ** 2, mean + dispersion * mean**2)
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)
    cuts = np.unique(law.ppf([0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]))
    due = n * np.diff(law.cdf(cuts), prepend=0, append=1)
    assert stats.chisquare(np.bincount(np.searchsorted(cuts, counts), minlength=len(due)), due).pvalue > 1e-4


@pytest.mark.parametrize(("mean", "dispersion", "n"), [(0.01, 5, 400_000), (15, 5, 40_000), (100, 0.5, 20_000)])
@pytest.mark.slow
def test_counts_are_negative_binomial(mean, dispersion, n):
    counts_are_negative_binomial(mean, dispersion, n)


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "dispersion", "n"), [(2, 0, 4_000_000), (15, 5, 2_000_000), (100, 0.5, 400_000)])
def test_counts_are_negative_binomial_in_millions_of_subjects(mean, dispersion, n, optimised):
    counts_are_negative_binomial(mean, dispersion, n)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.01, 5), (15, 5), (100, 0.5), (900, 0)])
def test_the_tail_of_the_counts(mean, dispersion):
    ours = chance_of_more_than(mean, dispersion)
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)
    np.testing.assert_allclose(ours, law.sf(np.arange(len(ours))), rtol=1e-8, atol=1e-14)
    assert ours[-1] < 1e-14


def literal(arm, n):
    """One arm of EVERYTHING, by thinning a process at the highest rate."""
    rng = np.random.default_rng(arm)
    f = rng.gamma(1 / 1.5, 1.5, n)
    entry = np.where(rng.random(n) < 1 / 7, rng.uniform(0, 1, n), rng.uniform(1, 2.5, n))
    dropout = rng.exponential(-2 / math.log([0.9, 0.7][arm]), n)
    end = np.minimum(np.minimum(2, 3 - entry), dropout)
    time, count, died, going = np.zeros(n), np.zeros(n, int), np.zeros(n, bool), np.ones(n, bool)
    while going.any():
        highest = 3.4 + 0.15 * count
        time = np.where(going, time + rng.exponential(1, n) / np.maximum(f * highest, 1e-300), time)
        going &= time < end
        event = np.where(time < 0.7, 3, 1.5) * np.select([time < 0.25, time < 1.3], [1, 0.6], 0.8) ** arm
        death = np.where(time < 1, 0.1, 0.4) * 0.5**arm + 0.15 * count
        chosen = rng.random(n) * highest
        count += going & (chosen < event)
        died |= going & (chosen >= event) & (chosen < event + death)
        going &= ~died
    return count, died, np.minimum(time, end), ~died & (end == dropout)


@pytest.mark.parametrize("arm", [0, 1])
def test_the_draws_and_the_description_follow_the_literal_model(arm):
    cohort, described = pm.simulate(EVERYTHING, seed=2), EVERYTHING.describe().iloc[arm]
    own = cohort.subset(cohort.arm == arm)
    count, died, follow_up, dropped = literal(arm, 100_000)
    assert len(own) == described["subjects"] == (36_000, 24_000)[arm]
    for name, values in {"events": count, "deaths": died, "dropouts": dropped, "total_follow_up": follow_up}.items():
        within_chance(values, described[name] / len(own))

    def cells(count, died, follow_up):
        return np.bincount((np.minimum(count, 5) * 2 + died) * 4 + np.ceil(2 * follow_up).astype(int) - 1, minlength=48)

    table = [cells(own.event_counts, own.died, own.follow_up), cells(count, died, follow_up)]
    assert stats.chi2_contingency(table).pvalue > 1e-4


def test_true_values_without_deaths_by_hand():
    delayed = PLAIN.replace(event_ratio=[1, 0.5], effect_change_times=0.3001, follow_up=7)
    true = pm.true_values(delayed, [0.2, 1, 7])
    close(true["mean_00"], [0.28, 1.4, 9.8])
    close(true["mean_10"], 1.4 * np.array([0.2, 0.3001 + 0.5 * 0.6999, 0.3001 + 0.5 * 6.6999]))
    betas = pm.true_values(PLAIN).filter(like="beta").drop(columns=["beta_mortality", "beta_first_event"])
    close(betas.to_numpy(), np.full(betas.shape, math.log(0.75)))


@pytest.mark.parametrize("dispersion", [0, 1e-6, 0.02, 1, 5, 20])
def test_true_values_with_deaths_against_closed_forms(dispersion):
    scenario = PLAIN.replace(dispersion=dispersion, death_rate=0.6, death_ratio=0.8, follow_up=2)
    true = pm.true_values(scenario).iloc[0]
    assert true["mean_01"] == pytest.approx(1.4 * (1 - math.exp(-0.96)) / 0.48, rel=1e-6)
    assert true["beta_mortality"] == pytest.approx(math.log(0.8), rel=1e-6)
    for name in ("beta_prmsmat0", "beta_prmsmat1", "beta_nelson_aalen", "beta_while_alive"):
        assert true[name] == pytest.approx(math.log(0.75), rel=1e-5)

    # With a shared frailty, the mean is the ratio of the rates times the chance of death.
    shared = scenario.replace(shared_frailty=True)
    dead = 1 - ((1 + dispersion * 1.2) ** (-1 / dispersion) if dispersion else math.exp(-1.2))
    assert pm.true_values(shared)["mean_00"][0] == pytest.approx(1.4 / 0.6 * dead, rel=2e-5)
    assert shared.describe()["deaths"][0] == pytest.approx(500 * dead, rel=1e-8)


def test_true_values_where_events_raise_mortality():
    def rate(t):
        fatal = 1.4 * (t - (1 - math.exp(-0.5 * t)) / 0.5)
        return 1.4 * math.exp(-0.2 * t) * (1 + 3 * fatal) ** (-1 / 3 - 1)

    scenario = PLAIN.replace(dispersion=3, death_rate=0.2, death_per_event=0.5, follow_up=3)
    assert pm.true_values(scenario)["mean_00"][0] == pytest.approx(integrate.quad(rate, 0, 3)[0], rel=1e-6)


def test_describe_by_hand():
    described = PLAIN.replace(follow_up=None, accrual=7, duration=8).describe()
    assert list(described) == ["arm", "subjects", "events", "deaths", "dropouts", "total_follow_up"]
    close(described["total_follow_up"], [2250, 2250])
    close(described["events"], [3150, 2362.5])
    leaving = PLAIN.replace(dropout=(0.1, 0.2), dropout_time=2, follow_up=2).describe()
    np.testing.assert_allclose(leaving["dropouts"], [50, 100], rtol=1e-7)
    assert not leaving["deaths"].any()


def test_a_design_describes_its_trials():
    design = pm.Design(n=100_000, intervals=50, frailty_variance=0.5, censoring_rate=0.3, accrual=0.4)
    cohort = pm.simulate(design)
    drawn = {"events": cohort.event_counts, "deaths": cohort.died, "total_follow_up": cohort.follow_up}
    for name, values in drawn.items():
        for arm in (0, 1):
            within_chance(values[cohort.arm == arm], design.describe()[name][arm] / 50_000)
    close(pm.Design(death_rate=0, censoring_rate=0.3).describe()["dropouts"], np.full(2, -500 * math.expm1(-0.3)))


@pytest.mark.parametrize("shape", [0.3, 2.5])
def test_weibull_hazards(shape):
    scenario = pm.Scenario(n=100_000, event_rate=weibull(shape, 0.5), death_rate=weibull(1.5, 3), follow_up=2)
    cohort = pm.simulate(scenario)
    within_chance(cohort.died, 1 - math.exp(-((2 / 3) ** 1.5)))
    for tau in (0.1, 2):
        mean = integrate.quad(lambda t: weibull(shape, 0.5)(t) * math.exp(-((t / 3) ** 1.5)), 0, tau)[0]
        assert pm.true_values(scenario, tau)["mean_00"][0] == pytest.approx(mean, rel=1e-5)
        by_then = cohort.times[cohort.event_interval] <= tau * (1 + 1e-9)
        within_chance(np.bincount(cohort.event_subject[by_then], minlength=len(cohort)), mean)


@pytest.mark.slow
def test_a_constant_function_draws_the_trial_of_its_number():
    numbers = PLAIN.replace(death_rate=0.3, death_per_event=0.2)
    functions = numbers.replace(event_rate=lambda t: 1.4, death_rate=lambda t: 0.3)
    assert pm.simulate(functions).to_frame().equals(pm.simulate(numbers).to_frame())


def test_a_function_keeps_the_meaning_that_it_had():
    scenarios = [pm.Scenario(event_rate=lambda t: rate, follow_up=1) for rate in (1, 2)]  # noqa: B023
    close([one.replace(n=200).describe()["events"][0] for one in scenarios], [100, 200])
    close(scenarios[1].replace(follow_up=3).describe()["events"][0], 3000)
    with pytest.raises(pm.DataError, match="no longer gives the rates"):
        scenarios[0].replace(follow_up=3)


def test_a_cohort_drawn_in_blocks_is_the_same(monkeypatch):
    scenario = EVERYTHING.replace(n=300)
    whole = pm.simulate(scenario).to_frame()
    monkeypatch.setattr(designs, "_MOST_CELLS", 110 * designs.Capacity.of(scenario).per_subject)
    assert pm.simulate(scenario).to_frame().equals(whole)


@pytest.mark.parametrize("death_model", ["aalen", slow("cox"), slow("frailty")])
def test_a_study_analyses_the_trials_of_simulate_with_their_ties(death_model):
    # The events come so early that many share an interval with another, or with their subject's death.
    crowded = EVERYTHING.replace(n=150, event_rate=[900, 1], event_change_times=0.01, death_per_event=0.1)
    crowded = crowded.replace(death_rate=[25, 0.1], death_change_times=0.01, dispersion=0.3)
    study = pm.run_study(crowded, 2, seed=3, a_d=[0, 1], death_model=death_model)
    for trial, rows in study.trials.groupby("trial"):
        cohort = pm.simulate(crowded, 3, trial)
        subject = cohort.event_subject
        assert (cohort.died[subject] & (cohort.event_interval == cohort.exit[subject])).sum() > 5
        direct = pm.prmsmat(cohort, 2, a_d=[0, 1], death_model=death_model).table
        for name in ("beta", "se", "var_martingale", "var_plugin"):
            np.testing.assert_allclose(rows[name], direct[name], rtol=1e-6)


@pytest.mark.slow
def test_without_deaths_a_study_still_analyses_the_trials_of_simulate():
    with pytest.warns(pm.DataWarning, match="`death_model=` does not apply here: nobody dies"):
        study = pm.run_study(PLAIN, 2, death_model="cox")
    close(study.trials["se"][1], pm.prmsmat(pm.simulate(PLAIN, trial=1), 1).se)


@pytest.mark.slow
def test_every_test_estimates_its_true_value():
    methods = ["prmsmat", "while_alive", "ghosh_lin", "nelson_aalen", "area_under_mean", "mortality"]
    scenario = EVERYTHING.replace(n=3000, shared_frailty=False, death_per_event=0.05, dispersion=0.5)
    table = pm.run_study(scenario, 300, tau=[1, 2], methods=methods, variance="influence", alternative="less").table
    assert (table["bias"].abs() < 4 * table["bias_mc_se"]).all()


def test_files_read_back(tmp_path):
    path = tmp_path / "scenario.toml"
    EVERYTHING.replace(name="all").to_toml(path)
    assert pm.read_designs(path) == [EVERYTHING.replace(name="all")]
    assert pm.read_designs(path, n=50)[0].n == 50
    path.write_text("event-ratio = 0.75\nFollow_up = 1\ndispersion = 0.5\n[grid]\nevent_rate = [1.4, 2]\n")
    assert pm.read_designs(path) == PLAIN.grid(event_rate=[1.4, 2])
    with pytest.raises(pm.DataError, match="a file cannot hold"):
        PLAIN.replace(event_rate=weibull(2)).to_toml(path)


def test_a_checkpoint_knows_its_scenario(tmp_path):
    scenario = PLAIN.replace(n=100, event_rate=weibull(2))
    first = pm.run_study(scenario, 20, checkpoint=tmp_path)
    resumed = pm.run_study(scenario.replace(event_rate=weibull(2)), 40, checkpoint=tmp_path)
    assert resumed.trials[:20].equals(first.trials)
    with pytest.raises(pm.DataError, match="differs in: design"):
        pm.run_study(scenario.replace(event_rate=weibull(3)), 40, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(follow_up=None), "needs an end"),
        (dict(dropout=10), "For 10%, write 0.1"),
        (dict(dropout=[0.1, 0.1, 0.1]), "one share, or two"),
        (dict(accrual=3, duration=2), "includes the accrual"),
        (dict(accrual=[1, 2]), "as many relative rates"),
        (dict(accrual_rates=[1]), "as many relative rates"),
        (dict(effect_change_times=0.5), "a value for each step"),
        (dict(event_rate=[1, 2], event_change_times=6), "the longest follow-up, 1"),
        (dict(event_rate=100, dispersion=5), "over 3,000"),
        (dict(event_rate=1e12), "same unit"),
        (dict(event_rate=0.004, follow_up=365, dropout=0.2), "`dropout_time=` 1"),
        (dict(event_rate=lambda t: 1 - 2 * t), "at time 0.5"),
        (dict(event_rate=lambda t: 1 / t), "no finite integral"),
        (dict(event_rate=lambda t: t**-1.5), "no finite integral"),
        (dict(death_rate=lambda: 1), "must take one time"),
        (dict(event_rate=weibull(2), event_change_times=0.5), "is a function"),
        (dict(event_ratio=weibull(2)), "must be a finite number"),
        (dict(intervals=12), "A scenario has no argument 'intervals'"),
    ],
)
def test_bad_scenarios_are_refused(changes, message):
    with pytest.raises(pm.DataError, match=message):
        PLAIN.replace(**changes)
