"""Events that were counted by period, and have no times. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.base.display import as_text
from prmsmat_jax.wording.summary import brief

from ..support import DATA, close, same_tables

ONE_ROW = pd.read_csv(DATA / "inputs" / "event-counts" / "one-row.csv")
VISITS = pd.DataFrame(
    [
        *[(1, 0, 0, 4, 2), (1, 0, 4, 9, 1), (2, 0, 0, 6, 3), (2, 0, 6, 10, 0), (3, 0, 0, 10, 1)],
        *[(4, 1, 0, 5, 1), (4, 1, 5, 10, 4), (5, 1, 0, 3, 0), (5, 1, 3, 10, 2), (6, 1, 0, 8, 1)],
    ],
    columns=["id", "arm", "start", "time", "count"],
).assign(died=0)


def read(rows, **options):
    return pm.read_cohort(rows, event_count="count", death="died", **options)


def notes(result):
    return " ".join(result.notes)


def test_the_negative_binomial_takes_all_follow_up_and_equals_glm_nb():
    fit = pm.negative_binomial(read(ONE_ROW), variance="model")
    close([fit.rate_ratio, fit.se_model, fit.dispersion], [0.827171, 0.193398, 0.287627], rtol=0, atol=1e-6)
    assert fit.tau == 372 and "period" not in notes(fit) and "leaves out" not in notes(fit)
    halves = ONE_ROW.assign(time=ONE_ROW["time"] / 2, start=0, count=0), ONE_ROW.assign(start=ONE_ROW["time"] / 2)
    same_tables(pm.negative_binomial(read(pd.concat(halves), start="start"), variance="model"), fit)


def test_a_horizon_that_cuts_periods_gives_their_events_by_arm():
    cohort = read(VISITS, start="start")
    # At 5, the open periods are subject 1's second (1 event), 2's first (3), 3's (1), 5's second (2) and 6's (1).
    with pytest.warns(pm.DataWarning, match="horizon 5 cuts.* 8 events, 5 in the control arm and 3 in the treated arm"):
        pm.negative_binomial(cohort, 5)
    assert "cuts" not in notes(pm.negative_binomial(cohort, 10))
    assert "2 in the control arm and 7 in the treated" in notes(pm.negative_binomial(cohort, 7, intervals=[6, 10]))
    whole_periods = read(
        pd.concat([VISITS.assign(start=0, time=10), VISITS.assign(start=10, time=20)]).drop_duplicates(["id", "time"]),
        start="start",
    )
    assert "cuts" not in notes(pm.negative_binomial(whole_periods, 10))
    assert pm.analyze(cohort, 5, margin=9).headline.startswith("No conclusion is drawn, since the horizon cuts")


def test_only_the_tested_kind_of_event_is_counted_as_lost():
    cohort = pm.read_cohort(VISITS.assign(other=1), start="start", event_count=["count", "other"], death="died")
    assert "5 events, 3 in the control arm and 2" in notes(pm.negative_binomial(cohort, 5, endpoint="other"))


@pytest.mark.parametrize(
    "name", ["prmsmat", "while_alive", "lwyy", "separable_means", pytest.param("win_ratio", marks=pytest.mark.slow)]
)
def test_a_test_that_needs_event_times_says_that_it_has_none(name):
    with pytest.warns(pm.DataWarning, match="no event times.*`event=`"):
        assert "no event times" in notes(getattr(pm, name)(read(ONE_ROW)))


def test_counts_at_their_own_times_are_exact_and_visits_get_a_warning():
    dated = read(VISITS[(VISITS["count"] > 0) | (VISITS["time"] == 10)])
    assert dated.has_event_times and not dated.notes
    assert read(VISITS).has_event_times and "look like visits" in notes(read(VISITS))
    assert pm.read_cohort(VISITS.assign(count=1), start="start", event="count", death="died").has_event_times
    assert not read(ONE_ROW).subset(np.arange(120) < 50).has_event_times


def null_trial_with_longer_follow_up_in_one_arm():
    rng, arm = np.random.default_rng(0), np.arange(400) % 2
    time = 358 + 14 * arm + rng.integers(0, 15, 400)
    count = rng.poisson(rng.gamma(2, 0.5, 400) * 1.5 * time / 365)
    return pd.DataFrame(
        {"id": np.arange(400), "arm": arm, "time": time, "count": count, "died": 0, "sex": np.arange(400) // 200}
    )


def test_analyze_concludes_from_the_negative_binomial_alone():
    cohort = read(null_trial_with_longer_follow_up_in_one_arm(), covariates="sex")
    workup, alone = pm.analyze(cohort, by="sex", covariates=()), pm.negative_binomial(cohort)
    assert workup.comparison.prmsmat.p_value[0] < 0.001 < 0.05 < alone.p_value
    assert workup.headline.startswith("By the negative binomial, the data do not show")
    same_tables(workup.tables()["negative_binomial"], alone)
    close(workup.to_frame().iloc[-1][["tau", "p_value"]], [alone.tau, alone.p_value])
    same_tables(workup.subgroups["sex"], pm.subgroups(cohort, "sex", method="negative_binomial"))
    assert workup.rates["events"].sum() == cohort.event_counts.sum()
    for text in (as_text(brief(workup)), as_text(workup.sections())):
        assert "Negative binomial" in text and not any(
            words in text for words in ("Bracket", "Ghosh", "lower event rate")
        )


@pytest.mark.slow
def test_the_report_and_its_bootstrap_are_the_negative_binomial_s(command, tmp_path):
    null_trial_with_longer_follow_up_in_one_arm().to_csv("counts.csv", index=False)
    flags = "--event-count count --death died --variance model --bootstrap 100 --permutation 39 --report page.html"
    out, error = command("analyze counts.csv", flags)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "read them with --event." in error and "Permutation: Negative binomial" in out
    assert "of the Negative binomial score" in page and "The test used the model variance" in page
    assert not any(words in page for words in ("bracket", "data indicate", "separable"))


def test_a_cut_ends_follow_up_with_the_last_finished_period():
    cut = read(VISITS.assign(origin=0), start="start", origin="origin", unit="days").as_of(5)
    assert cut.ids.astype(int).tolist() == [1, 4, 5] and "5 subjects had a period" in notes(cut)
    assert (cut.follow_up.tolist(), cut.event_counts.tolist()) == ([4, 5, 3], [2, 1, 0])
    assert "cuts" not in notes(pm.negative_binomial(cut))


def test_what_is_made_from_counts_says_so():
    cohort = read(ONE_ROW)
    for export in (cohort.to_frame, cohort.to_panel):
        with pytest.warns(pm.DataWarning, match="dated at the end of its period"):
            export()
    with pytest.warns(pm.DataWarning, match="rate is taken as constant"):
        scenario = pm.Scenario.from_cohort(cohort)
    close(scenario.event_rate, 79 / 20_408, rtol=0.03)  # the controls' events over their follow-up
