"""Real trials, against the values of a separate implementation and of R."""

import json

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from .support import READ, SHARED, close, needs_shared

pytestmark = needs_shared


def expected(name):
    return json.loads((SHARED / "expected" / f"{name}.json").read_text())


def read(name, **more):
    return pm.read_cohort(SHARED / f"{name}.csv", **READ[name], **more)


def matches(table, records):
    wanted = pd.DataFrame(records)
    for column in wanted:
        close(table[column], wanted[column], 1e-7, 1e-12)


@pytest.mark.parametrize("layout", ["compact", "dense"])
@pytest.mark.parametrize("name", ["tiny", "hfaction", "readmission", "colorectal"])
def test_every_expected_value(name, layout):
    cohort, horizons = read(name), expected(name)
    tau = [horizon["tau"] for horizon in horizons]
    matches(pm.prmsmat(cohort, tau, [0, 1], layout=layout).table, [row for h in horizons for row in h["prmsmat"]])
    matches(pm.separable_means(cohort, tau, layout=layout).table, [row for h in horizons for row in h["means"]])
    rivals = {m: getattr(pm, m)(cohort, tau, layout=layout) for m in ("while_alive", "ghosh_lin", "nelson_aalen")}
    for method, result in rivals.items():
        matches(result.table, [horizon[method] for horizon in horizons])
    arms = [row for horizon in horizons for row in horizon["arms"]]
    for method, curve, key in (("nelson_aalen", "cumulative_rate", "nelson_aalen"), ("while_alive", "rmst", "rmst")):
        curves = rivals[method].curves(tau)
        matches(curves[curves["curve"] == curve], [{"estimate": row[key], "se": row[f"{key}_se"]} for row in arms])


def test_while_alive_is_near_the_r_package():
    ours, theirs = pm.while_alive(read("hfaction"), 3.5), expected("peers")["hfaction_while_alive"]
    close([ours.beta, ours.log_rmst_ratio], [theirs["beta"], theirs["log_rmst_ratio"]], 0, 0.01)
    close([ours.se, ours.log_rmst_ratio_se], [theirs["se"], theirs["log_rmst_ratio_se"]], 0.01)
    close(np.log(ours.rate_control), theirs["log_rate_control"], 0, 0.01)
    close(ours.joint_chi2, theirs["joint_chi2"], 0.05)


@pytest.mark.parametrize("layout", ["compact", "dense"])
def test_cox_coefficients_are_r_s(layout):
    # R's y was enum - 1. For 45 subjects enum starts at 2, which is an event at time 0 that has no row.
    rows = pd.read_csv(SHARED / "readmission.csv")
    first = rows.groupby("id").head(1)
    at_entry = first[first["enum"] == 2].assign(**{"t.stop": 0, "event": 1, "death": 0})
    cohort = pm.read_cohort(pd.concat([at_entry, rows]), **READ["readmission"], covariates=["sex", "dukes"])
    ours, theirs = pm.prmsmat(cohort, 365, death_model="cox", layout=layout), expected("peers")["readmission_cox"]
    close(ours.coefficients["coefficient"], [*theirs["NonTreated"].values(), *theirs["Treated"].values()], 1e-6)


def test_cox_coefficients_of_the_file_as_it_is():
    """From coxph of R's survival 3.5-3, with Breslow ties and y counted from the event rows."""
    fit = pm.prmsmat(read("readmission", covariates=["sex", "dukes"]), 365, death_model="cox").coefficients
    untreated = [0.1238590417, 0.2904045930, 0.5827148384, 2.3389038725]
    close(fit["coefficient"], [*untreated, 0.2938257104, -0.1609710020, 1.6506353601, 3.4142542458], 1e-6)
    assert fit["converged"].all()


def test_propensity_coefficients_are_r_s():
    theirs = [value for key, value in expected("peers")["readmission_propensity"].items() if key != "source"]
    close(pm.propensity_weights(read("readmission", covariates=["sex", "dukes"])).coefficients, theirs, 1e-6)


def test_gaps_are_counted():
    rows = pd.read_csv(SHARED / "reduce.csv").sort_values(["id", "t.start"])
    gaps = (rows["t.start"] > rows.groupby("id")["t.stop"].shift() + 1e-9).sum()
    with pytest.warns(pm.DataWarning, match=f"Found {gaps} gaps"):
        cohort = read("reduce")
    close(np.sort(cohort.follow_up), np.sort(rows.groupby("id")["t.stop"].max()))


def test_the_main_job(command):
    out, _ = command("analyze", SHARED / "hfaction.csv", "--arm trt --tau 2 3.5 --bootstrap 10000 --format json")
    result = json.loads(out)
    first = result["bootstrap"][0]
    close([first["var_martingale"], first["var_influence"], first["var_bootstrap"]], [921, 2000, 2000], 0.05)
    assert "does not hold" in result["verdict"]


@pytest.mark.parametrize("flag", ["--match", "--ipw"])
def test_a_registry_analysis_in_one_command(command, flag):
    columns = "--start t.start --time t.stop --event event --death death --arm chemo --treated Treated"
    options = "sex dukes --tau 180 365 730 1095 1460 --bootstrap 2000 --format json"
    result = json.loads(command("analyze", SHARED / "readmission.csv", columns, flag, options)[0])
    assert len(result["tests"]) == 5 * 5
    assert max(abs(row["smd_after"]) for row in result["balance"]) < 0.1
    close([row["ratio_influence"] for row in result["bootstrap"]], 1, 0.15)
