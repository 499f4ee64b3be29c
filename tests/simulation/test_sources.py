"""Trials from a pilot, from real patients and from a user's generator."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from ..support import READ, SHARED, close, event_rows, needs_shared, same_tables, slow

SMALL = pm.Design(n=200, intervals=50)


def per_subject(cohort):
    return np.array([len(cohort.event_subject), cohort.died.sum(), cohort.follow_up.sum()]) / len(cohort)


@pytest.mark.parametrize("steps", [3, 20])
def test_accrual_and_deaths_in_steps_by_hand(steps):
    rates = np.linspace(3, 0.2, steps)
    design = pm.Design(
        n=100_000,
        intervals=60,
        event_rate=rates[::-1],
        death_rate=rates,
        death_effect=0,
        death_per_event=0,
        accrual=0.5,
    )
    cohort, dying = pm.simulate(design), np.repeat(rates, 60 // steps) / 60
    alive, followed = np.cumprod(np.append(1, 1 - dying[:-1])), np.minimum(2 * (1 - np.arange(60) / 60), 1)
    close(np.bincount(cohort.exit)[::-1].cumsum()[::-1] / len(cohort), alive * followed, 0, 0.005)
    increments = alive * (1 - dying) * dying[::-1]
    close(np.bincount(cohort.event_interval).cumsum() / len(cohort), (increments * followed).cumsum(), 0, 0.006)
    close(pm.true_values(design)["mean_00"], increments.sum())


@pytest.mark.parametrize("steps", [2, 20])
def test_certain_and_impossible_events_in_steps(steps):
    design = pm.Design(
        n=100_000, intervals=20, event_rate=[20, 0] * (steps // 2), death_rate=0, death_effect=0, death_per_event=0
    )
    counts = np.bincount(pm.simulate(design.replace(frailty_variance=5)).event_interval, minlength=20)
    close(counts, 100_000 * design.event_chances[0])


@pytest.mark.parametrize("link", ["events", slow("frailty")])
def test_a_known_design_is_recovered_from_a_large_pilot(link):
    linked = {"shared_frailty": link == "frailty", "death_per_event": 0.3 * (link == "events")}
    true = pm.Design(100_000, 400, 2, 1.5, event_ratio=0.7, death_rate=0.4, death_effect=0, death_ratio=0.6, **linked)
    true = true.replace(frailty_variance=0.8, censoring_rate=0.2, accrual=1, allocation=0.4)
    fitted = pm.Design.from_cohort(pm.simulate(true), link)
    for name in (
        "event_rate",
        "event_ratio",
        "death_rate",
        "death_ratio",
        "death_per_event",
        "frailty_variance",
        "censoring_rate",
        "accrual",
        "allocation",
    ):
        close(getattr(fitted, name), getattr(true, name), 0.08)


@pytest.mark.slow
def test_a_sample_size_from_a_pilot_has_its_power_in_a_fresh_study():
    true = pm.Design(100_000, 400, 2, 0.8, death_rate=0.3, death_effect=0, death_per_event=0.3, frailty_variance=0.3)
    n = pm.sample_size(pm.Design.from_cohort(pm.simulate(true.replace(accrual=1)), event_ratio=0.45), 0.9, 5000).n
    fresh = pm.power(true.replace(n=n, accrual=1, event_ratio=0.45), replicates=5000, seed=1)
    close(fresh.power, 0.9, 0, 0.02)


@needs_shared
@pytest.mark.parametrize("link", ["events", "frailty"])
@pytest.mark.parametrize("name", ["hfaction", *map(slow, ["readmission", "colorectal", "reduce"])])
def test_a_fitted_design_resembles_each_real_trial(name, link):
    pilot = pm.read_cohort(SHARED / f"{name}.csv", **READ[name])
    design = pm.Design.from_cohort(pilot, link, n=30_000)
    close(per_subject(pm.simulate(design)), per_subject(pilot), 0.1)


@pytest.mark.slow
def test_a_design_from_the_command_is_written_drawn_and_planned_with(command, rows, cohort):
    rows.rename(columns={"arm": "group"}).to_csv("pilot.csv")
    pilot = "--pilot pilot.csv --arm group --event-ratio 0.4"
    command("design -o design.toml --plot fit.svg", pilot)
    assert pm.read_designs("design.toml") == [pm.Design.from_cohort(cohort, event_ratio=0.4)]
    assert "Pilot, treated" in Path("fit.svg").read_text()
    found = json.loads(command("power --power 0.9 --replicates 500 --format json --plot power.svg", pilot)[0])
    powers = [row["power"] for row in found["curve"]]
    assert powers[0] < found["sample_size"][0]["power"] <= powers[-1]
    assert "does not apply to real patients" in command("calibrate", pilot, code=2)[1]


def test_a_pilot_without_dropout_is_written_with_a_plain_zero(cohort):
    assert "\ndropout = 0.0\n" in pm.Scenario.from_cohort(cohort, "frailty").to_toml()


def test_real_patients_are_drawn_whole_from_the_control_arm():
    """Each control has 1 or 5 events and no death, so a trial's arms have means that few numbers can make."""
    subjects = [(0, [1] * (1 + 4 * (i % 2)), 2, False) for i in range(10)] + [(1, [1] * 50, 2, False)] * 10
    trials = pm.run_study(pm.read_cohort(event_rows(*subjects)), 2000, tau=2, n=(2, 3), methods="nelson_aalen").trials
    possible = np.log([(3 + 4 * b) / 3 / ((2 + 4 * a) / 2) for a in range(3) for b in range(4)])
    chances = [[1, 2, 1][a] * [1, 3, 3, 1][b] / 32 for a in range(3) for b in range(4)]
    assert np.abs(trials["beta"].to_numpy()[:, None] - possible).min(1).max() < 1e-9
    close((trials["beta"] ** 2).mean(), np.dot(chances, possible**2), 0.1)


@pytest.mark.slow
def test_a_calibration_with_real_patients(cohort):
    with pytest.warns(pm.DataWarning, match="cannot show a bias from unequal mortality"):
        result = pm.calibrate(cohort, 3000, 39, tau=15, n=(150, 100), studentize=False)
    true = result.table["true_variance"][0]
    close([result.trials["var_influence"].mean(), result.trials["var_bootstrap"].median()], true, 0.2)
    assert "a rare resample has an extreme" in " ".join(str(result).split())  # the mean is twice as large
    assert (result.intervals["true_beta"] == 0).all()
    assert "influence holds" in result.verdicts[0]


def draw(key, wrong=0.0):
    keys, k = jax.random.split(key, 5), jnp.arange(8)
    x = jax.random.normal(keys[0], (80, 2))
    arm = jax.random.bernoulli(keys[1], jax.nn.sigmoid(0.5 * x[:, 0]))
    last = jax.random.geometric(keys[2], 0.1, (80, 1)) - 1
    events = jax.random.poisson(keys[3], 0.4 * jnp.exp(0.3 * x[:, :1]), (80, 8))
    followed = (k < last) | jax.random.bernoulli(keys[4], wrong)
    more = {"covariates": x, "cluster": 100 + jnp.arange(80) % 10, "weights": 1 + jnp.arange(80) % 2}
    return pm.Panel.from_arrays(k <= last, k == last, events * followed, arm, **more)


@pytest.mark.slow
def test_a_generator_s_trials_are_analysed_as_their_cohorts_are(tmp_path, monkeypatch):
    options = {
        "tau": 6,
        "weighting": "x1",
        "covariates": "x2",
        "variance": ["influence", "jackknife"],
        "checkpoint": tmp_path,
    }
    trials = pm.run_study(draw, 5, 2, **options).trials
    weighted = pm.propensity_weights(pm.simulate(draw, 2, trial=3), "x1")
    direct, left_out = (pm.prmsmat(weighted, 6, variance=name, covariates="x2") for name in options["variance"])
    close(
        trials.loc[3, ["beta", "se", "z", "se_jackknife", "df"]],
        [direct.beta, direct.se, direct.z, left_out.se, left_out.df],
        1e-6,
    )
    assert trials["beta"].is_unique
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored trial was computed again"))
    same_tables(pm.run_study(draw, 3, 2, **options).trials, trials[:3])
    with pytest.raises(pm.DataError, match="differs in: design"):
        pm.run_study(lambda key: draw(jax.random.fold_in(key, 1)), 3, 2, **options)


@pytest.mark.slow
def test_a_trial_with_more_clusters_than_the_first_is_jackknifed_whole():
    def centres(key):
        panel, count = draw(key), jax.random.randint(key, (), 4, 14)
        return pm.Panel.from_arrays(panel.at_risk, panel.death, panel.events, panel.arm, cluster=jnp.arange(80) % count)

    cohorts = [pm.simulate(centres, trial=trial) for trial in range(8)]
    largest = np.argmax([cohort.cluster.max() for cohort in cohorts])
    assert cohorts[largest].cluster.max() > cohorts[0].cluster.max()
    trials = pm.run_study(centres, 8, tau=6, methods="nelson_aalen", variance="jackknife").trials
    close(trials["se_jackknife"][largest], pm.nelson_aalen(cohorts[largest], 6, variance="jackknife").se)


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda key: draw(key, 1.0), r"trial 0 .*Subject \d+ .* has events while not at risk, that is after death"),
        (lambda key: draw(key, 0.1), r"trial [1-9]\d* .* has events while not at risk"),
        (
            lambda key: pm.Panel.from_arrays(*[jax.random.bits(key, (4, 3)) * 0] * 3, jnp.zeros(5)),
            r"arm has shape \(5,\)",
        ),
        (lambda key: jnp.zeros(3), "not a Panel"),
        (lambda key: np.random.default_rng(int(jax.random.bits(key))), "cannot trace the generator"),
    ],
)
def test_a_panel_that_is_not_valid_gets_a_clear_error(generator, message):
    with pytest.raises(pm.DataError, match=message):
        pm.run_study(generator, 100, methods="nelson_aalen")


def test_mean_squared_error_the_standard_error_s_error_and_the_zip_plot():
    study = pm.run_study(SMALL, 2000)
    row, trials = study.table.iloc[0], study.trials
    squares = (trials["beta"] - row.true_beta) ** 2
    close([row.mse, row.mse_mc_se], [squares.mean(), squares.sem()])
    close(row.se_relative_error, (trials["se"] ** 2).mean() ** 0.5 / trials["beta"].std() - 1)
    close(row.se_relative_error_mc_se, (1 / (2 * 1999)) ** 0.5, 0.15)  # normal theory
    covers, misses = study.plot(Figure().add_subplot(), kind="zip").collections
    close(len(covers.get_segments()) / 2000, row.coverage)
    assert min(segment[0, 1] for segment in misses.get_segments()) > 100 * row.coverage - 0.1
