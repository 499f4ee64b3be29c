"""A calibration of several designs and methods, with every interval, and any one of its trials again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import prmsmat_jax as pm
from benchmarks.cohorts import adjusted
from prmsmat_jax.runtime.batches import Batches

from ..support import close, same_tables
from .generators import cells, timed

TINY = pm.Design(n=60, intervals=20)
GRID = TINY.grid(event_effect=[0, -0.5])
OPTIONS = {"tau": [0.5, 1], "methods": ["prmsmat", "ghosh_lin"], "bca": True, "confidence_level": 0.5}
INTERVALS = ["normal", "percentile", "studentized", "bca"]


@pytest.fixture(scope="module")
def result():
    return pm.calibrate(GRID, 12, 39, 4, **OPTIONS)


def test_a_grid_has_the_trials_and_the_labels_of_a_study(result):
    study = pm.run_study(
        GRID, 12, 4, tau=[0.5, 1], methods=OPTIONS["methods"], confidence_level=0.5, alternative="less"
    )
    keys = ["design", "trial", "method", "tau"]
    ours, theirs = (one.trials.set_index(keys).sort_index()[["beta", "se"]] for one in (result, study))
    same_tables(ours, theirs)
    normal = result.intervals.query("interval == 'normal'").set_index(["design", "method", "tau"])
    tested = study.table.query("variance == 'influence'").set_index(["design", "method", "tau"]).loc[normal.index]
    close(normal[["true_beta", "coverage"]], tested[["true_beta", "coverage"]])
    assert result.designs == tuple(GRID) and result.design is None


def test_widths_misses_and_the_robust_ratio_follow_from_the_trials(result):
    chosen = "event_effect < 0 and method == 'prmsmat' and tau == 1"
    trials, intervals = result.trials.query(chosen), result.intervals.query(chosen)
    assert intervals["interval"].tolist() == INTERVALS
    for row in intervals.itertuples():
        low, high = trials[f"{row.interval}_low"], trials[f"{row.interval}_high"]
        close([row.mean_width, row.mean_width_mc_se], [(high - low).mean(), (high - low).sem()])
        close([row.miss_low, row.miss_high], [(row.true_beta < low).mean(), (row.true_beta > high).mean()])
        close(row.miss_low_mc_se, np.sqrt(row.miss_low * (1 - row.miss_low) / 12))
        close(row.miss_low + row.coverage + row.miss_high, 1)
    assert intervals["miss_low"].any() and intervals["miss_high"].any()
    table = result.table.query(chosen).set_index("variance")
    close(table.loc["bootstrap", "robust_ratio"], trials["var_robust"].mean() / trials["score"].var())
    close(table.loc["influence", "robust_ratio"], table.loc["influence", "ratio"])


def assert_replayed(row, again, level=0.95):
    """The summaries of a calibration's trial, from its bootstrap's replicates and intervals."""
    drawn = again.replicates.query("tau == @row.tau")
    spread = np.ptp(np.quantile(drawn["score"], [0.25, 0.75], method="weibull")) / (2 * stats.norm.ppf(0.75))
    close([row.var_bootstrap, row.se_bootstrap], [drawn["score"].var(), drawn["beta"].std()], 1e-6)
    close(row.var_robust, spread**2, 1e-6)
    for kind in again.intervals(bca=True).query("tau == @row.tau").itertuples():
        close([row[f"{kind.interval}_low"], row[f"{kind.interval}_high"]], [kind.beta_low, kind.beta_high], 1e-6)


def test_a_replay_has_the_very_same_resamples(result):
    row = result.trials.query("event_effect < 0 and method == 'prmsmat' and tau == 1 and trial == 7").iloc[0]
    again = result.replay(7, "event_effect=-0.5", "prmsmat")
    assert_replayed(row, again)
    same_tables(again.analysis.cohort.to_frame(), pm.simulate(GRID[1], 4, 7).to_frame())
    same_tables(pickle.loads(pickle.dumps(result)).replay(7, 1, "prmsmat"), again)
    for arguments, message in [((7,), "which `design=`"), ((7, 0), "which `method=`"), ((12, 0, "lwyy"), "`trial=`")]:
        with pytest.raises(pm.DataError, match=message):
            result.replay(*arguments)


SOURCES = {
    "times": (pm.Generator(timed, extras=("covariates", "weights")), {"intervals": 30}),
    "clusters": (pm.Generator(timed, extras=("cluster",)), {"intervals": 30}),
    "weighted": (pm.Generator(timed, extras=("covariates",)), {"intervals": 30, "weighting": "age", "covariates": ()}),
    "a panel": (pm.Generator(cells, extras=("other_events",)), {}),
    "a user's test": (pm.Generator(timed, extras=("covariates",)), {"intervals": 30, "method": adjusted}),
    "a scenario": (pm.Scenario(n=81, event_rate=2, death_rate=0.3, dropout=0.2, follow_up=1), {"censoring": "history"}),
    "patients": (None, {"tau": 15, "n": (40, 50)}),
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_a_trial_from_any_source_is_replayed(name, cohort):
    origin, options = SOURCES[name]
    result = pm.calibrate(cohort if origin is None else origin, 3, 99, **{"tau": 1, **options}, bca=True)
    assert_replayed(result.trials.iloc[2], result.replay(2))
    if name != "a scenario":
        with pytest.raises(pm.DataError, match="keeps no patients and no function"):
            pickle.loads(pickle.dumps(result)).replay(2)


def test_a_grid_resumes_from_its_checkpoint(result, tmp_path, monkeypatch):
    pm.calibrate(GRID, 5, 39, 4, **OPTIONS, checkpoint=tmp_path)
    same_tables(pm.calibrate(GRID, 12, 39, 4, **OPTIONS, checkpoint=tmp_path).trials, result.trials)
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored trial was computed again"))
    same_tables(pm.calibrate(GRID, 12, 39, 4, **OPTIONS, checkpoint=tmp_path).intervals, result.intervals)
    for other in ({"bca": False}, {"margin": 1.3, "alternative": "less"}):
        with pytest.raises(pm.DataError, match="differs in"):
            pm.calibrate(GRID, 12, 39, 4, **OPTIONS | other, checkpoint=tmp_path)


@pytest.mark.slow
def test_at_the_margin_the_rejection_rate_is_a_size(optimised):
    scenario = pm.Scenario(n=300, event_rate=2, follow_up=1)
    options = {"margin": 1.25, "alternative": "less", "studentize": False, "method": "nelson_aalen"}
    result = pm.calibrate(scenario.grid(event_ratio=[1.25, 1]), 2000, 99, **options)
    table = result.with_nulls()
    assert table["is_null"].tolist() == [True, True, False, False]
    close(table["rejection_rate"][:2], 0.05, 0, 0.015)
    close(table["rejection_rate"][2:], stats.norm.cdf(np.log(1.25) / np.sqrt(2 / 300) - 1.645), 0, 0.035)
    assert "influence holds" in result.verdicts[0]
    with pytest.raises(pm.DataError, match="takes no margin"):
        pm.calibrate(scenario, **options, permutation=99)


@pytest.mark.slow
def test_the_win_ratio_has_the_true_value_of_a_plan():
    design = TINY.replace(event_effect=-0.5)
    result = pm.calibrate(design.grid(n=[60, 80]), 20, 19, method="win_ratio", studentize=False)
    assert result.intervals["true_beta"].nunique() == 1
    plan = pm.power(design, replicates=20, method="win_ratio")
    assert f"mean in large trials is {result.intervals['true_beta'][0]:.3g}" in " ".join(str(plan).split())
    assert result.intervals["coverage"].between(0.7, 1).all()
    assert "further trials of 5,000 subjects" in " ".join(str(result).split())


@pytest.mark.slow
def test_a_wrong_variance_formula_of_the_user_s_is_found(optimised):
    def too_sure(curves):
        estimate, se = adjusted(curves)
        return estimate, se / 2

    generator, methods = pm.Generator(timed, n=200, extras=("covariates",)), [adjusted, too_sure]
    options = {"tau": 1, "intervals": 30, "methods": methods, "truth": 0}
    result = pm.calibrate(generator, 1000, 39, studentize=False, **options)
    ratios = result.table.set_index(["method", "variance"])["ratio"]
    close(ratios["adjusted"][["model", "influence", "bootstrap"]], 1, 0.15)
    close(ratios["too_sure", "model"], ratios["adjusted", "model"] / 4)
    assert "model does not hold" in result.verdicts[0].partition("too_sure")[2]
    study = pm.run_study(generator, 1000, alternative="two-sided", **options)
    tested = study.table.set_index(["method", "variance"])["rejection_rate"]
    close(tested["too_sure", "model"], 2 * stats.norm.sf(1.96 / 2), 0, 0.05)
    close(tested, result.table.set_index(["method", "variance"])["rejection_rate"][tested.index])


def test_the_figure_of_a_grid_holds_its_tables_and_no_outlier_squashes_it(result):
    wild = result.table["ratio"].mask(result.table["variance"] == "bootstrap", 28.0)
    vars(changed := pickle.loads(pickle.dumps(result)))["table"] = result.table.assign(ratio=wild)
    ((of_ratio, of_rate, of_coverage),) = changed.plot(Figure().subplots(1, 3), methods="prmsmat")
    assert of_ratio.get_ylim()[1] <= 3 and "28" in [text.get_text() for text in of_ratio.texts]
    chosen = "method == 'prmsmat' and tau == 1"

    def drawn(panel):
        return pd.DataFrame({bars.get_label(): bars[0].get_ydata().astype(float) for bars in panel.containers})

    rates = result.table.query(chosen).pivot(index="event_effect", columns="variance", values="rejection_rate")
    close(drawn(of_rate)[rates.columns], rates)
    covered = result.intervals.query(chosen).pivot(index="event_effect", columns="interval", values="coverage")
    close(drawn(of_coverage)[INTERVALS], covered[INTERVALS].where(covered >= 0.25))


@pytest.mark.slow
def test_the_command_takes_what_a_study_does(command):
    words = "calibrate --n 60 --intervals 20 --replicates 4 --bootstrap 39 --grid event-effect 0 -0.5 --tau 0.5 1"
    out, _ = command(
        words, "--methods prmsmat lwyy --bca --margin 1.3 --alternative less --table trials --format json --plot c.svg"
    )
    options = {"methods": ["prmsmat", "lwyy"], "bca": True, "margin": 1.3, "alternative": "less"}
    expected = pm.calibrate(GRID, 4, 39, tau=[0.5, 1], **options)
    close([row["bca_high"] for row in json.loads(out)["trials"]], expected.trials["bca_high"])
    assert "Coverage" in Path("c.svg").read_text()
