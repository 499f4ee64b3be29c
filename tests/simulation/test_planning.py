"""Planning: what a result says that it simulated, its notes, and its sizes against a published formula."""

import pickle
import re
import warnings
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.simulation.designs.design import variance_lost
from prmsmat_jax.simulation.designs.notes import idle_arguments, planning_cautions
from prmsmat_jax.wording.designs import designs_in_words
from prmsmat_jax.wording.plans import heading_of

from ..support import close

PLAIN = pm.Scenario(event_rate=1.4, event_ratio=0.7, dispersion=0.5, follow_up=1)
SMALL = pm.Design(n=200, intervals=50)


def zhu_and_lakkis(rate, ratio, dispersion, follow_up, power, alpha=0.05):
    """The total n of the negative binomial test, with the variance under the alternative (their approach 2)."""
    variance = (1 + 1 / ratio) / (rate * follow_up) + 2 * dispersion
    z = NormalDist().inv_cdf(1 - alpha / 2) + NormalDist().inv_cdf(power)
    return 2 * variance * (z / np.log(ratio)) ** 2


def flat(result):
    return " ".join(str(result).split())


def words(design):
    return " ".join(designs_in_words([design], [design.longest_follow_up]))


def log_ratio(curves):
    return jnp.log(curves.integral(curves.increments(1, 1)) / curves.integral(curves.increments(0, 0)))


@pytest.fixture(scope="module")
def sizes():
    return pm.sample_size(PLAIN.grid(event_ratio=[0.7, 0.72], dispersion=[0.4, 0.5]), 0.8, 2000)


@pytest.mark.slow
def test_a_grid_of_sample_sizes_agrees_with_the_formula(sizes):
    table = sizes.to_frame()
    assert list(table)[:4] == ["design", "event_ratio", "dispersion", "tau"]
    due = zhu_and_lakkis(1.4, table["event_ratio"], table["dispersion"], 1, 0.8)
    np.testing.assert_allclose(table["n_approximate"], due, rtol=0.03)
    assert (abs(table["n"] - due) < table["n_high"] - table["n_low"]).all()
    assert not sizes.notes
    assert sizes.results[1].table.equals(pm.sample_size(PLAIN, 0.8, 2000).table)


@pytest.mark.slow
def test_the_figure_of_a_grid_has_its_sizes(sizes):
    ax = sizes.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["dispersion 0.4", "dispersion 0.5"]
    assert ax.containers[1].lines[0].get_ydata().tolist() == sizes.n[[1, 3]].tolist()


@pytest.mark.slow
def test_a_sample_size_describes_the_trial_of_that_size(sizes):
    result = pickle.loads(pickle.dumps(sizes.results[1]))
    assert flat(result).startswith(f"Simulated: {result.n} subjects, allocation 1:1")
    said = [int(count) for count in re.search(r"(\d+) and (\d+) events", flat(result)).groups()]
    assert said == pytest.approx([1.4 * result.n_control, 0.98 * result.n_treated], abs=0.501)
    assert "the true rate ratio is 0.7; without deaths" in flat(result)


@pytest.mark.slow
def test_the_page_for_a_protocol(sizes, tmp_path):
    result = sizes.results[1]
    pm.write_plan(result, tmp_path / "plan.html", "<b>Trial", alternatives=sizes)
    page, null = (tmp_path / "plan.html").read_text(), result.type_1_error().iloc[0]
    assert abs(null["rejection_rate"] - 0.05) < 4 * null["mc_se"]
    assert f"{result.n} subjects ({result.n_control} control, {result.n_treated} treated) give 80% power" in page
    assert f"rejected in {null['rejection_rate']:.2%} of 2,000 trials" in page
    assert all(f"<td>{n}</td>" in page for n in sizes.n_rounded)
    assert all(text in page for text in ("dispersion is 0.5", "<dt>Seed</dt><dd>0</dd>", pm.__version__, "&lt;b&gt;"))
    assert page.count("<img") == 2
    with pytest.raises(pm.DataError, match="use `write_plan`"):
        pm.write_report(result, tmp_path / "other.html")


def test_a_grid_is_checked_before_it_is_simulated(tmp_path):
    with pytest.raises(pm.DataError, match=r"'event_ratio=1' has no effect on events to detect. Set `event_ratio=`\."):
        pm.sample_size(PLAIN.grid(event_ratio=[0.7, 1]), checkpoint=tmp_path)
    assert not list(tmp_path.glob("*.npz"))
    with pytest.raises(pm.DataError, match="in one place"):
        pm.power(PLAIN.grid(n=[100, 200]), n=300)


@pytest.mark.slow
def test_power_over_a_grid_resumes_and_takes_each_follow_up_whole(tmp_path):
    grid = PLAIN.replace(n=350).grid(follow_up=[0.9, 1])
    result = pm.power(grid, replicates=300, checkpoint=tmp_path)
    assert result.tau.tolist() == [0.9, 1]
    assert result.results[1].table.equals(pm.power(grid[1], replicates=300).table)
    assert pm.power(grid, replicates=300, checkpoint=tmp_path).table.equals(result.table)


@pytest.mark.slow
def test_rows_that_their_arguments_do_not_tell_apart_go_by_their_names():
    result = pm.power(PLAIN.grid(event_rate=[lambda t: 1.4, lambda t: 2.8 * t]), [330, 350], 20)
    ax = result.plot()
    assert ax.get_xlabel() == "Subjects in both arms"
    assert len({text.get_text() for text in ax.get_legend().get_texts()}) == 2


@pytest.mark.slow
def test_a_small_size_comes_with_the_tests_own_size():
    scenario = PLAIN.replace(event_rate=3, event_ratio=0.4)
    with pytest.warns(pm.DataWarning, match="the jackknife is the safer test"):
        result = pm.sample_size(scenario, 0.8, 4000, variance="influence")
    (note,) = result.notes
    said = float(re.search(rf"at n = {result.n}, the test's simulated size is ([\d.]+)%", note)[1]) / 100
    null = scenario.replace(n=int(result.n), event_ratio=1)
    study = pm.run_study(null, 4000, variance="influence", alternative="two-sided")
    assert abs(said - study.rejection_rate) < 6 * study.mc_se
    assert pm.analyze(pm.simulate(null)).jackknife is not None


@pytest.mark.slow
def test_no_effect_keeps_the_effect_on_death_only_for_a_test_that_is_blind_to_it():
    scenario = PLAIN.replace(n=200, death_rate=1, death_ratio=0.3)
    for method, death_ratio in (("prmsmat", 0.3), ("ghosh_lin", 1)):
        assert pm.power(scenario, replicates=10, method=method).planner.null.death_ratio == death_ratio


@pytest.mark.slow
def test_a_statistic_of_ones_own_is_planned_without_a_true_value(tmp_path):
    result = pm.sample_size(PLAIN, 0.8, 2000, method=log_ratio, checkpoint=tmp_path)
    assert abs(result.n - zhu_and_lakkis(1.4, 0.7, 0.5, 1, 0.8)) < result.n_high - result.n_low
    assert not result.notes
    assert "log_ratio" in heading_of(result.planner)
    with pytest.raises(pm.DataError, match="no effect on the statistic"):
        pm.sample_size(PLAIN.replace(event_ratio=1), method=log_ratio)

    def ratio(curves):
        return jnp.exp(log_ratio(curves))

    ratio.__name__ = "log_ratio"
    with pytest.raises(pm.DataError, match="the statistic's computation"):
        pm.sample_size(PLAIN, 0.8, 2000, method=ratio, checkpoint=tmp_path)
    with pytest.warns(pm.DataWarning, match="tested against 0"):
        pm.power(PLAIN, 350, 100, method=ratio)


@pytest.mark.slow
def test_every_printed_simulation_starts_with_what_it_simulated(cohort):
    results = [pm.run_study(SMALL, 2), pm.calibrate(SMALL, 2, 9, studentize=False), pm.loss_curves(SMALL, 2)]
    for result in [*results, pm.power(SMALL, replicates=10)]:
        assert flat(result).startswith(" ".join(words(SMALL).split()))
    assert "the event rates have steps of equal length" in flat(pm.run_study(SMALL.grid(event_rate=[2, (2, 1)]), 2))
    assert flat(pm.run_study(cohort, 2)).startswith("Simulated: ")


def test_the_words_show_what_a_design_does_to_a_protocols_numbers():
    design = pm.Design(death_rate=0.6, death_ratio=0.8, event_rate=1, duration=2, frailty_variance=1)
    assert "hazard of death is 0.6; the treated arm's is 0.08" in words(design)
    ratio = float(re.search(r"true hazard ratio of death is ([\d.]+)", words(design))[1])
    assert np.log(ratio) == pytest.approx(pm.mortality(pm.simulate(design.replace(n=40_000)), 2).beta, abs=0.06)
    assert "hazard of dropout is 10, which takes 100% by time 1" in words(pm.Design(censoring_rate=10))
    assert "1.4 until time 0.5, then 1.05" in words(pm.Design(event_rate=[1.4, 1.05]))
    assert "not as the arms" in words(pm.Design(event_rate=[1.4, 1.05]))
    assert "list" not in words(pm.Design())
    assert "which changes no result" in words(PLAIN.replace(accrual=2))
    assert "10% of controls and 20% of the treated" in words(PLAIN.replace(dropout=(0.1, 0.2)))


def test_a_death_rate_of_zero_alone_means_that_nobody_dies(tmp_path):
    design = SMALL.replace(death_rate=0)
    assert not pm.simulate(design).died.any()
    assert design.replace(death_rate=1) == SMALL
    assert pm.Design(death_rate=0, death_per_event=0.5).death_per_event == 0.5
    assert pm.Design(death_rate=0, death_effect=0).death_per_event == 0.5  # as in the earlier releases
    with pytest.raises(pm.DataError, match="above minus the rate"):
        pm.Design(death_rate=0, death_effect=-0.5)
    path = tmp_path / "edited.toml"
    path.write_text(SMALL.to_toml().replace("death_rate = 1.0", "death_rate = 0"))
    assert pm.read_designs(path) == [design]
    for other in (design, pm.Design(death_rate=0, death_per_event=0.5), pm.Design(death_rate=0, death_effect=0)):
        other.to_toml(path)
        assert pm.read_designs(path) == [other]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        (dict(event_ratio=0.8, n=200, frailty_variance=1), []),
        (dict(event_rate=0.8), ["death_rate", "death_effect", "death_per_event"]),
        (dict(duration=2), ["death_rate", "death_effect", "death_per_event"]),
        (dict(death_rate=0.6, death_ratio=0.8), ["death_effect", "death_per_event"]),
        (dict(death_rate=0, death_effect=0), ["death_per_event"]),
        (dict(event_rate=0.8, death_effect=0, death_per_event=0), ["death_rate"]),
        (dict(event_rate=0.8, death_rate=0), []),
        (dict(event_rate=0.8, death_rate=1, death_effect=0, death_per_event=0.5), []),
    ],
)
def test_the_note_on_the_papers_mortality(changes, named):
    notes = " ".join(planning_cautions(pm.Design(**changes)))
    assert re.findall(r"`(\w+)=`", notes.partition("It can")[0]) == named
    assert ("Scenario" in notes) == bool(named)


def test_two_rates_with_no_change_time_get_a_note():
    pair = PLAIN.replace(event_rate=[1.4, 1.05])
    assert "not as the two arms" in planning_cautions(pair)[0]
    assert not planning_cautions(pair.replace(event_change_times=0.5))


def test_the_papers_own_designs_get_no_note():
    assert not [note for name in pm.PRESETS for note in planning_cautions(pm.Design.preset(name)) if "paper" in note]


@pytest.mark.slow
def test_the_note_on_a_coarse_grid():
    design = pm.Design(n=100_000, event_rate=8, frailty_variance=0.1, intervals=12, death_rate=0)
    assert variance_lost(design) == pytest.approx(1 - pm.simulate(design).event_counts.var() / 14.4, abs=0.005)
    assert not planning_cautions(pm.Design(intervals=100))  # binomial counts lose the chance in an interval: 2%
    assert "takes 2.2% off" in planning_cautions(pm.Design(intervals=90))[0]
    with pytest.warns(pm.DataWarning) as caught:
        result = pm.power(SMALL.replace(event_rate=1.9, death_rate=1), replicates=10)
    assert result.notes == tuple(str(one.message) for one in caught)
    assert ["`intervals=`" in note for note in result.notes] == [False, True]


@pytest.mark.parametrize(
    ("changes", "tau", "message"),
    [
        (dict(death_ratio=0.8), None, "`death_ratio=` does not apply"),
        (dict(shared_frailty=True), None, "`shared_frailty=` does not apply here: nobody dies"),
        (dict(dropout_time=2), None, "`dropout_time=` does not apply"),
        ({}, 0.002, "sees the trial up to 0.001667"),
    ],
)
def test_a_scenario_says_what_has_no_effect(changes, tau, message):
    assert message in pm.run_study(PLAIN.replace(n=350, **changes), 2, tau=tau).notes[0]


def test_a_design_that_needs_its_death_ratio_to_be_valid_is_not_refused_by_a_note():
    assert not idle_arguments([pm.Design(intervals=4, death_effect=5, death_ratio=0.5)])
    assert not idle_arguments([pm.Design(death_rate=0, death_effect=1, death_ratio=0.5)])


@pytest.fixture(scope="module")
def pilot():
    known = PLAIN.replace(n=6000, allocation=0.3, event_rate=[6, 3], follow_up=None, accrual=3, duration=4)
    return pm.simulate(known.replace(dispersion=1.5, death_rate=0.2, dropout=0.1))


def test_a_scenario_fitted_to_a_pilot_finds_its_truth(pilot):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted = pm.Scenario.from_cohort(pilot)
    assert fitted.allocation == 0.5
    found = [fitted.event_ratio, fitted.dispersion, fitted.accrual, fitted.event_rate[0]]
    np.testing.assert_allclose(found, [0.7, 1.5, 3, 6], rtol=0.1)
    assert fitted.dropout == pytest.approx(0.1, abs=0.02)
    for name in ("events", "deaths", "total_follow_up"):
        ours = fitted.replace(allocation=0.3).describe()[name].sum()
        assert ours == pytest.approx(pilot.describe()[name].sum(), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pm.Design, pm.Scenario])
def test_a_shorter_duration_cuts_the_fitted_steps_and_accrual(kind, pilot):
    whole, short = kind.from_cohort(pilot), kind.from_cohort(pilot, duration=1)
    kept = [time for time in whole.event_change_times if time < 1]
    assert 0 < len(kept) < len(whole.event_change_times)
    close(short.event_change_times, kept)
    close(short.event_rate, whole.event_rate[: len(kept) + 1])
    assert short.accrual == 1 < whole.accrual
    assert kind.from_cohort(pilot, event_rate=2).event_change_times is None
    assert not kind.from_cohort(pilot, death_rate=0).describe()["deaths"].any()


def test_what_the_user_gives_replaces_what_goes_with_it_in_a_fitted_scenario(pilot):
    with pytest.warns(pm.DataWarning, match="carried on to 5"):
        fitted = pm.Scenario.from_cohort(pilot, follow_up=5, death_rate=0, dropout=0)
    close(fitted.describe()["total_follow_up"], [15_000, 15_000])
