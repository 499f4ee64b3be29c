"""The frailty analysis, the bracket, the jackknife, and the rest of an analysis plan."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.inference.resampling import intervals, jackknife
from prmsmat_jax.wording.explanations import conclusion_of

from ..support import READ, SHARED, close, event_rows, needs_shared, same_tables, skip_without_r_package

TAU = [8, 15]
SMALL = pm.Design(n=200, intervals=50)


@needs_shared
@pytest.mark.parametrize(
    ("name", "layout"), [("tiny", "compact"), ("tiny", "dense"), ("hfaction", "compact"), ("readmission", "compact")]
)
def test_the_expected_extras(name, layout):
    cohort = pm.read_cohort(SHARED / f"{name}.csv", **READ[name])
    folder = "expected/with-ties" if name == "tiny" else "expected"
    for expected in json.loads((SHARED / folder / f"{name}-extras.json").read_text()):
        tau = expected["tau"]
        found = {
            "frailty": pm.prmsmat(cohort, tau, [0, 1], variance="influence", death_model="frailty", layout=layout),
            "jackknife": pm.prmsmat(cohort, tau, [0, 1], "jackknife", layout=layout),
            "area": pm.area_under_mean(cohort, tau, variance="influence", layout=layout),
        }
        close(found["frailty"].theta, expected["theta"], 1e-6)
        for key, result in found.items():
            wanted = pd.DataFrame(expected[key] if key != "area" else [expected[key]])
            close(result.table[wanted.columns], wanted, 1e-6)


@pytest.mark.parametrize("layout", ["compact", "dense"])
def test_a_frailty_replicate_is_the_analysis_of_its_resample(rows, cohort, layout, x64):
    from .test_bootstrap import counts_of, resampled

    drawn = pm.bootstrap(cohort, TAU, replicates=50, death_model="frailty", layout=layout).replicates
    literal = pm.prmsmat(
        pm.read_cohort(resampled(rows, cohort, counts_of(cohort, 50)[:, 7])), TAU, death_model="frailty"
    )
    close(drawn.query("replicate == 7")["beta"], literal.beta)


@pytest.mark.parametrize(("options", "message"), [({"theta": 1}, "estimates theta"), ({"covariates": "age"}, "sicker")])
def test_the_frailty_model_refuses_what_it_has_no_use_for(cohort, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.prmsmat(cohort, death_model="frailty", **options)


def test_the_bracket_is_its_two_analyses(cohort):
    both = [pm.prmsmat(cohort, TAU, [0, 1], alternative="less", death_model=name) for name in ("aalen", "frailty")]
    less, greater = np.maximum(*(x.p_value for x in both)), np.maximum(*(1 - x.p_value for x in both))
    result = pm.bracket(cohort, TAU, [0, 1])
    close(result.p_value, np.minimum(2 * np.minimum(less, greater), 1))
    close(pm.bracket(cohort, TAU, [0, 1], alternative="less").p_value, less)
    close(
        [result.ci_low, result.ci_high], [np.minimum(*(x.ci_low for x in both)), np.maximum(*(x.ci_high for x in both))]
    )
    assert "neither explanation" in conclusion_of(result, 0)

    # At a level between the two p-values, the effect holds under one explanation.
    row = result.table.iloc[2]
    between = pm.bracket(cohort, 15, confidence_level=1 - (row.p_history + row.p_frailty) / 2)
    assert between.holds == ("history" if row.p_history < row.p_frailty else "frailty")
    assert "one explanation only" in conclusion_of(between, 0)


def test_the_sensitivity_figure_reaches_the_estimated_theta_and_the_table_keeps_its_rows():
    cohort = pm.simulate(pm.Design(n=200, intervals=50, frailty_variance=3, shared_frailty=True, death_per_event=0))
    result, (estimate, _, high) = (found := pm.sensitivity(cohort, 0.8)), found.estimated_theta
    close(estimate, pm.bracket(cohort, 0.8).theta)
    assert (len(result.table), result.theta.max(), high > 2) == (21, 2, True)
    close(result.plot(Figure().add_subplot()).lines[1].get_xdata().max(), high)


@pytest.mark.slow
def test_a_study_s_bracket_and_jackknife_are_those_of_its_trials():
    design, both = pm.Design(n=60, intervals=20, frailty_variance=1, event_ratio=0.5), ["influence", "jackknife"]
    study = pm.run_study(design, 4, methods="bracket", variance=both, alternative="two-sided", alpha=0.2)
    for variance, rate in zip(both, study.rejection_rate, strict=True):
        found = [pm.bracket(pm.simulate(design, trial=trial), 1, variance=variance) for trial in range(4)]
        close(rate, np.mean([one.p_value < 0.2 for one in found]))
        close(study.trials["se" if variance == "influence" else "se_jackknife"], [one.se_history for one in found])
    assert "jackknife" not in set(pm.run_study(SMALL, 6).variance)


def test_the_jackknife_leaves_out_clusters(rows):
    rows = rows.assign(centre=rows["centre"] % 6)
    left_out = np.array([pm.ghosh_lin(pm.read_cohort(rows[rows["centre"] != c]), 15).beta for c in range(6)])
    result = pm.ghosh_lin(pm.read_cohort(rows, cluster="centre"), 15, variance="jackknife")
    close([result.se**2, result.df], [5 * left_out.var(), 5])
    close(result.p_value, 2 * stats.t.sf(abs(result.beta) / result.se, 5))
    close(np.log(result.ci_high) - result.beta, stats.t.ppf(0.975, 5) * result.se)


def test_an_infinite_value_makes_the_jackknife_undefined():
    cohort = pm.read_cohort(
        event_rows((0, [1], 3, False), (0, [1, 2], 3, False), (1, [2], 3, False), (1, [], 3, False))
    )
    with pytest.warns(pm.DataWarning, match="the jackknife is undefined"):
        assert np.isnan(pm.nelson_aalen(cohort, 3, variance="jackknife").se)


def test_bca_is_scipy_s_on_the_same_replicates():
    rng = np.random.default_rng(0)
    samples = rng.exponential(size=12), rng.exponential(size=20)

    def beta(control, treated):
        return np.log(treated.mean() / control.mean())

    theirs = stats.bootstrap(samples, beta, n_resamples=499, vectorized=False, random_state=rng)
    values = [beta(np.delete(samples[0], i), samples[1]) for i in range(12)]
    values += [beta(samples[0], np.delete(samples[1], i)) for i in range(20)]
    (acceleration,) = jackknife.acceleration(np.array(values)[:, None], np.repeat([0, 1], [12, 20]))
    close(
        intervals.bca_interval(beta(*samples), acceleration, theirs.bootstrap_distribution, 0.95),
        theirs.confidence_interval,
    )


def test_bca_of_a_cohort_is_scipy_s():
    """With one interval and no deaths, Nelson-Aalen's beta is the log ratio of the arms' mean counts."""
    samples = [np.random.default_rng(arm).poisson(2, 15) for arm in (0, 1)]
    cohort = pm.read_cohort(event_rows(*((arm, [1] * count, 1, False) for arm in (0, 1) for count in samples[arm])))
    drawn = pm.bootstrap(cohort, 1, replicates=199, method="nelson_aalen")
    # Replicates that tie with the estimate are made to do so to the last bit on both sides.
    tied = np.isclose(replicates := drawn.replicates["beta"].to_numpy(), drawn.beta, rtol=1e-12, atol=0)

    def beta(control, treated):
        return np.log(treated.mean() / control.mean())

    same = stats.bootstrap(samples, beta, n_resamples=199, vectorized=False, random_state=0)
    same.bootstrap_distribution = np.where(tied, beta(*samples), replicates)
    theirs = stats.bootstrap(samples, beta, n_resamples=0, vectorized=False, bootstrap_result=same).confidence_interval
    close(
        drawn.intervals(studentize=False, bca=True).set_index("interval").loc["bca", ["beta_low", "beta_high"]], theirs
    )


def test_a_replicate_that_dominates_does_not_decide_the_verdict(monkeypatch):
    cohort = pm.simulate(SMALL.replace(death_rate=0, death_effect=0, death_per_event=0))
    usual = type(pm.bootstrap(cohort, 1, replicates=2).resampler).draw

    def with_an_outlier(*arguments):
        found = usual(*arguments)
        found.values[next(key for key in found.values if key.quantity == "score")][5] = 5000
        return found

    monkeypatch.setattr("prmsmat_jax.inference.resampling.resampler.Resampler.draw", with_an_outlier)
    result = pm.bootstrap(cohort, 1, replicates=20_000)
    assert result.ratio_martingale > 2
    close(result.var_robust, result.var_influence, 0.1)
    assert "variance holds" in result.verdict
    assert (
        f"robust scale, the interquartile range: a ratio of {result.var_robust / result.var_martingale:.2f}"
        in result.verdict
    )
    assert f"the plain variance gives {result.ratio_martingale:.2f}" in result.verdict


def test_mortality_s_score_is_survdiff_s(cohort, tmp_path):
    skip_without_r_package("survival")
    pd.DataFrame({"time": cohort.follow_up, "died": cohort.died * 1, "arm": cohort.arm}).to_csv(tmp_path / "d.csv")
    script = """d <- read.csv("d.csv")
        f <- survival::survdiff(survival::Surv(pmin(time, 15), died & time <= 15) ~ arm, d)
                cat(format(f$obs[2] - f$exp[2], digits = 15))"""
    theirs = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True).stdout
    close(pm.mortality(cohort, 15).score, float(theirs))


def test_subgroups_are_whole_analyses(rows):
    rows = rows.assign(stage=rows["stage"].mask(rows["id"].isin(["s1", "s2", "s3"]), "D"))
    with pytest.warns(pm.DataWarning, match="Subgroup stage = D: Not analysed .too small."):
        result = pm.subgroups(
            pm.read_cohort(rows, covariates="stage"), "stage", 12, min_subjects=5, variance="influence"
        )
    alone = pd.concat(
        pm.prmsmat(pm.read_cohort(rows[rows["stage"] == level]), 12, variance="influence").table for level in "ABC"
    )
    close(result.table[["beta", "se", "p_value"]][:3], alone[["beta", "se", "p_value"]])
    assert result.status.tolist() == ["analysed"] * 3 + ["too small"]
    weights = alone["se"] ** -2
    cochran = (weights * (alone["beta"] - np.average(alone["beta"], weights=weights)) ** 2).sum()
    close(result.equality[["chi2", "df", "p_value"]].iloc[0], [cochran, 2, stats.chi2.sf(cochran, 2)])
    assert "too small" in [text.get_text() for text in result.plot(Figure().add_subplot()).texts]


def test_a_subgroup_whose_follow_up_ends_early_is_tested_while_it_lasts(rows):
    rows = rows[(rows["stage"] != "A") | (rows.groupby("id")["time"].transform("max") < 12)]
    cohort, alone = pm.read_cohort(rows, covariates="stage"), pm.read_cohort(rows[rows["stage"] == "A"])
    end = min(alone.follow_up[alone.arm == arm].max() for arm in (0, 1))
    found = pm.subgroups(cohort, "stage", 15, min_subjects=3).table
    close(found[["beta", "se"]][:1], pm.prmsmat(alone, end).table[["beta", "se"]])
    with pytest.warns(pm.DataWarning, match="stage = A: Not analysed .follow-up too short"):
        pm.subgroups(cohort, "stage", 15, method="while_alive", min_subjects=3)


def test_a_subgroup_without_events_is_named_with_its_endpoint(rows):
    rows = rows[~((rows["stage"] == "A") & (rows["kind"] == "stroke") & (rows["status"] == 1))]
    cohort = pm.read_cohort(rows, covariates="stage", event_type="kind")
    with pytest.warns(pm.DataWarning, match="Endpoint 'stroke': Subgroup stage = A: Not analysed .no events"):
        assert pm.subgroups(cohort, "stage", 12, endpoint="stroke", min_subjects=5).equality["df"][0] == 1


def test_periods_by_hand():
    """Nobody dies or leaves, so a period's beta is the log ratio of the arms' mean counts in it."""
    counts = np.random.default_rng(0).poisson(1.5, (2, 10, 2))  # arm, subject, period
    subjects = [(arm, [1] * early + [2] * late, 2, False) for arm in (0, 1) for early, late in counts[arm]]
    result = pm.periods(pm.read_cohort(event_rows(*subjects)), 2, times=1, variance="influence")
    beta = np.log(counts[1].mean(0) / counts[0].mean(0))
    covariance = sum(np.cov((arm / arm.mean(0)).T, ddof=0) / 10 for arm in counts)
    close([result.beta, result.se**2, result.events], [beta, np.diag(covariance), counts.sum((0, 1))])
    close(result.equality["chi2"], np.diff(beta) ** 2 / ([1, -1] @ covariance @ [1, -1]))


def test_default_periods_hold_equal_numbers_of_events():
    result = pm.periods(pm.simulate(SMALL), 1)
    close(result.events, result.events.sum() / 3, 0.1)


def test_analyze_keeps_its_tables(cohort):
    workup = pm.analyze(cohort, TAU, variance="jackknife")
    same_tables(workup.tables()["jackknife"], pm.prmsmat(cohort, TAU, [0, 1], "jackknife"))
    assert set(workup.tables()) > {"tests", "cohort", "prmsmat", "weights", "coefficients"}
    time = np.minimum(cohort.follow_up, 15)[cohort.arm == 1].sum()
    events = ((cohort.times[cohort.event_interval] <= 15) & (cohort.arm[cohort.event_subject] == 1)).sum()
    close(workup.rates["events_per_100"][1], 100 * events / time)
    assert pm.analyze(pm.simulate(SMALL), 1).jackknife is None
