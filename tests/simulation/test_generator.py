"""The generator and the recursion, against the model drawn literally, an interval at a time."""

import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm

from ..support import close

N = 100_000
COARSE = pm.Design(n=N, intervals=4, event_rate=[3.2, 2.4, 1.2, 1.6], event_effect=-0.8, death_per_event=0.9)
RATES = {"coarse": [3.2, 2.4, 1.2, 1.6], "section 2": 2 * np.exp(0.5 * (np.arange(1000) // 240))}
DESIGNS = {
    "coarse": COARSE,
    "coarse, frail and censored": COARSE.replace(frailty_variance=1, censoring_rate=0.7, allocation=0.3),
    "coarse, shared frailty": COARSE.replace(frailty_variance=0.5, shared_frailty=True, death_ratio=0.6),
    "coarse, death made certain": COARSE.replace(death_per_event=2.5),
    "section 2": pm.Design.preset("section2-rr0.75-hr0.2", n=20_000),
}


def literal(design, rates, a_y, a_d, n):
    """Each subject's last interval, death and count, and the events of each interval."""
    rng, d, v = np.random.default_rng([a_y, a_d]), design.duration / design.intervals, design.frailty_variance
    f = rng.gamma(1 / v, v, n) if v else np.ones(n)
    censored_at = rng.exponential(1 / design.censoring_rate, n) if design.censoring_rate else np.full(n, np.inf)
    y, last, died, followed, events = np.zeros(n, int), np.zeros(n, int), np.zeros(n, bool), np.ones(n, bool), []
    for k, rate in enumerate(rates):
        last[followed] = k
        death = (design.death_rate + design.death_effect * a_d) * design.death_ratio**a_d + design.death_per_event * y
        survives = (1 - np.minimum(d * death, 1)) ** (f if design.shared_frailty else 1)
        dies = followed & (rng.random(n) >= survives)
        event = d * (rate + design.event_effect * a_y) * design.event_ratio**a_y
        recurs = followed & ~dies & (rng.random(n) >= (1 - event) ** f)
        y, died, followed = y + recurs, died | dies, followed & ~dies & (censored_at > (k + 1) * d)
        events.append(recurs.sum())
    return last, died, y, np.array(events)


def alike(one, other):
    """A chi-squared test that two samples of categories come from one distribution."""
    table = np.array([np.bincount(sample, minlength=max(one.max(), other.max()) + 1) for sample in (one, other)])
    common = table.sum(0) >= 20
    table = np.column_stack([table[:, common], table[:, ~common].sum(1) + 1])
    assert stats.chi2_contingency(table).pvalue > 1e-4


@pytest.mark.parametrize("name", DESIGNS)
def test_the_draws_follow_the_literal_model(name):
    design = DESIGNS[name]
    cohort, width = pm.simulate(design, seed=5), max(1, design.intervals // 10)
    assert cohort.arm.sum() == design.n * design.allocation
    for arm in (0, 1):
        own = cohort.subset(cohort.arm == arm)
        last, died, y, events = literal(design, RATES[name.split(",")[0]], arm, arm, len(own))
        alike(own.exit // width * 2 + own.died + 20 * own.event_counts, last // width * 2 + died + 20 * y)
        ours = np.bincount(own.event_interval // width)
        assert (np.abs(ours - events.reshape(-1, width).sum(1)) < 5 * np.sqrt(2 * ours * (1 + width / 20))).all()
    if name == "section 2":
        assert cohort.event_counts.max() >= 40


@pytest.mark.parametrize("name", [name for name in DESIGNS if "censored" not in name])
def test_the_recursion_gives_the_means_of_both_generators(name):
    design = DESIGNS[name]
    true, cohort = pm.true_values(design).iloc[0], pm.simulate(design, seed=6)
    samples = [(a, a, cohort.event_counts[cohort.arm == a]) for a in (0, 1)]
    samples += [(a, 1 - a, literal(design, RATES[name.split(",")[0]], a, 1 - a, design.n // 2)[2]) for a in (0, 1)]
    for a_y, a_d, counts in samples:
        close(counts.mean(), true[f"mean_{a_y}{a_d}"], 0, 4 * stats.sem(counts))


def test_the_recursion_by_hand():
    # Survive 3/4, then an event with chance 1/2. In the second interval the chances of surviving are 3/4 and 1/2.
    design = pm.Design(intervals=2, event_rate=1, death_rate=0.5, death_effect=0, death_per_event=0.5)
    close(pm.true_values(design, [0.5, 1])["mean_00"], [3 / 8, 3 / 8 + (3 / 8 * 3 / 4 + 3 / 8 * 1 / 2) / 2])
    # With a gamma frailty of variance 1, the mean of (1 - p)**f is 1 / (1 - log(1 - p)).
    close(pm.true_values(design.replace(frailty_variance=1), 0.5)["mean_00"], 3 / 4 * (1 - 1 / (1 + np.log(2))), 1e-7)


def test_a_certain_event_happens_in_every_interval():
    design = pm.Design(n=10, intervals=100, event_rate=100, death_rate=0, death_effect=0, death_per_event=0)
    assert (pm.simulate(design).event_counts == 100).all()


def test_the_estimators_recover_the_true_values():
    design = pm.Design.preset("decreasing-effect", n=N, intervals=100, censoring_rate=0.3, frailty_variance=0.5)
    cohort, true = pm.simulate(design, seed=7), pm.true_values(design).iloc[0]
    means, tests = pm.separable_means(cohort, 1), pm.compare(cohort, 1)
    assert (np.abs(means.mean - true.filter(like="mean_")) < 4 * means.se).all()
    names = ["prmsmat0", "prmsmat1", "while_alive", "ghosh_lin", "nelson_aalen"]
    assert (np.abs(tests.beta - true[[f"beta_{name}" for name in names]]) < 4 * tests.se).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 3}, "`n=`"),
        ({"n": 10, "allocation": 0.05}, "`allocation=` 0.05 leaves an arm under 2"),
        ({"event_rate": 2000}, "`event_rate=` gives the control arm a probability of 2"),
        ({"event_effect": -3}, "`event_effect=`"),
        ({"death_effect": -2}, "`death_effect=`"),
        ({"frailty_variance": -1}, "`frailty_variance=`"),
        ({"event_rate": [1, 2], "event_change_times": [2]}, "`event_change_times=`"),
        ({"duration": "long"}, "`duration=`"),
    ],
)
def test_impossible_designs(arguments, message):
    with pytest.raises(pm.DataError, match=message):
        pm.Design(**arguments)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_design_file(tmp_path, encoding):
    path = tmp_path / "design.toml"
    path.write_bytes(
        'version = 1\r\npreset = "decreasing"\r\nN = 200\r\n[grid]\r\nevent-effect = [0, -0.5]'.encode(encoding)
    )
    assert pm.read_designs(path) == pm.Design.preset("decreasing", n=200).grid(event_effect=[0, -0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("evnt_rate = 2", "no argument 'evnt_rate'"),
        ("n = 1,000", "not valid TOML.*line 1"),
        ("version = 2", "version 1"),
    ],
)
def test_a_bad_design_file(tmp_path, text, message):
    (tmp_path / "design.toml").write_text(text)
    with pytest.raises(pm.DataError, match=message):
        pm.read_designs(tmp_path / "design.toml")


@pytest.mark.slow
def test_a_design_without_frailty_gives_the_same_trials_beside_one_that_has_it():
    """Alone it has neither the frailty's code nor a second loop for those with many events. In the grid it has both."""
    design = pm.Design(n=600, intervals=50)
    options = {"replicates": 4, "methods": "ghosh_lin", "variance": "influence"}
    alone, in_grid = pm.run_study(design, **options), pm.run_study(design.grid(frailty_variance=[0, 2]), **options)
    np.testing.assert_allclose(alone.draws[0]["ghosh_lin.beta"], in_grid.draws[0]["ghosh_lin.beta"], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("intervals", [2**15 - 1, 2**15 + 5000])
def test_events_in_the_last_intervals_of_a_long_grid(intervals):
    cohort = pm.simulate(pm.Design(n=200, intervals=intervals, death_rate=0, death_effect=0, death_per_event=0))
    assert cohort.event_interval.min() >= 0
    assert 0.95 * intervals < cohort.event_interval.max() < intervals
