"""No event is lost to a horizon in silence, and `tau="all"` takes in what R does."""

import json
import re
import subprocess
import warnings

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.wording.finding import finding

from ..support import close, event_rows, same_tables, skip_without_r_package

PRESPECIFIED = ["lwyy", "negative_binomial", "first_event", "win_ratio"]


@pytest.fixture(scope="module")
def uneven(rows):
    """The treated arm is followed to day 18, and the control arm to day 23."""
    late = (rows["arm"] == 1) & (rows["time"] > 18)
    return rows.assign(time=rows["time"].mask(late, 18), status=rows["status"].mask(late, 0)).drop_duplicates(
        ["id", "time", "status"]
    )


def events_after(rows, time):
    return int(((rows["status"] == 1) & (rows["time"] > time)).sum())


def test_all_is_all_follow_up_for_the_prespecified_tests_and_the_largest_usable_horizon_for_the_others(uneven):
    cohort = pm.read_cohort(uneven)
    table = pm.compare(cohort, [8, "all"], 0, methods=PRESPECIFIED).to_frame()
    assert list(table["tau"]) == [8] * 8 + [18] * 4 + [23] * 4
    whole = pm.negative_binomial(cohort, "all")
    close(whole.beta, table.query("method == 'negative_binomial'")["beta"].iloc[-1])
    assert abs(whole.beta - pm.negative_binomial(cohort, 18).beta) > 1e-3
    assert "leaves out" not in str(whole)
    usable = pm.prmsmat(cohort, "all")
    same_tables(usable, pm.prmsmat(cohort, 18))
    assert f"leaves out {events_after(uneven, 18)} of the {events_after(uneven, 0)} events" in " ".join(usable.notes)
    with pytest.raises(pm.DataError, match=r"past the follow-up.*set it to 'all'"):
        pm.lwyy(cohort, 23)


@pytest.mark.slow
def test_all_gives_r_s_defaults(uneven, tmp_path):
    skip_without_r_package("MASS")
    skip_without_r_package("survival")
    cohort = pm.read_cohort(uneven)
    rows = cohort.to_frame()
    rows["start"] = rows.groupby("id")["time"].shift(fill_value=0)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    script = """
        library(survival); library(MASS); d <- read.csv("rows.csv")
        each <- do.call(rbind, lapply(split(d, d$id), function(s) data.frame(
            arm = s$arm[1], time = max(s$time), count = sum(s$status == 1),
            first = s$time[1], failed = s$status[1] > 0)))
        cat(sprintf("%.12g", c(
            coef(coxph(Surv(start, time, status == 1) ~ arm, d[d$start < d$time, ], ties = "breslow")),
            coef(glm.nb(count ~ arm + offset(log(time)), each, control = glm.control(1e-12, 99)))[2],
            coef(coxph(Surv(first, failed) ~ arm, each, ties = "breslow")))))
    """
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    close([getattr(pm, name)(cohort, "all").beta for name in PRESPECIFIED[:3]], done.stdout.split(), 1e-6)


def test_the_default_says_what_it_leaves_out_and_a_named_horizon_gets_no_warning(rows, cohort):
    tau = cohort.default_horizon
    left_out = f"leaves out {events_after(rows, tau)} of the {events_after(rows, 0)} events"
    with pytest.warns(pm.DataWarning, match=f"{left_out}.*`tau=` to 'all'"):
        assert left_out in " ".join(pm.prmsmat(cohort).notes)
    deaths = rows["time"][rows["status"] == 2]
    assert f"leaves out {(deaths > tau).sum()} of the {len(deaths)} deaths." in " ".join(pm.mortality(cohort).notes)
    assert "leaves out" not in " ".join(pm.prmsmat(cohort, tau).notes)
    assert f"The horizon {left_out}." in finding(pm.analyze(cohort, tau))
    early = pm.read_cohort(event_rows(*((arm, [1] * (i % 3), 2, False) for arm in (0, 1) for i in range(100))))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pm.prmsmat(early)


@pytest.mark.slow
def test_every_analysis_takes_all(uneven):
    cohort = pm.read_cohort(uneven, covariates="stage")
    for name in ("bracket", "periods", "sensitivity", "joint_test", "while_alive", "area_under_mean", "mortality"):
        assert set(getattr(pm, name)(cohort, "all").to_frame()["tau"]) == {18}
    assert set(pm.separable_means(cohort, "all").time) == {18}
    given = {"tau": "all", "method": "negative_binomial"}
    drawn = pm.bootstrap(cohort, replicates=20, **given)
    for result in (drawn, pm.permutation(cohort, replicates=19, **given), pm.subgroups(cohort, "stage", **given)):
        assert set(result.to_frame()["tau"]) == {23}
    assert drawn.bands().time.max() == pm.lwyy(cohort, "all").curves()["time"].max() == 18
    designs = pm.Design(n=200, intervals=50).grid(duration=[1, 2])
    assert list(pm.run_study(designs, 4, tau="all").table["tau"].unique()) == [1, 2]
    assert pm.true_values(designs[1], "all")["tau"][0] == 2
    assert set(pm.calibrate(cohort, 2, 9, tau="all", studentize=False, covariates=()).tau) == {23}


@pytest.mark.slow
def test_the_command_takes_all_and_shows_each_test_at_its_own_horizon(command, uneven, tmp_path):
    uneven.to_csv("trial.csv", index=False)
    out, _ = command("analyze trial.csv --tau all --methods lwyy --method lwyy --bootstrap 20 --report page.html")
    assert re.search(r"Ghosh-Lin +18 ", out) and re.search(r"LWYY +23 ", out) and "With --tau 'all'" in out
    assert "LWYY" in (tmp_path / "page.html").read_text(encoding="utf-8")
    tests = json.loads(
        command("analyze trial.csv --tau all --methods lwyy --method lwyy --bootstrap 20 --format json")[0]
    )
    assert np.isfinite(tests["tests"][-1]["var_bootstrap"])
    out, _ = command("analyze trial.csv")
    assert re.search(
        r"leaves out \d+ of the \d+ events\. To use all that the test can, set --tau to 'all'", " ".join(out.split())
    )
