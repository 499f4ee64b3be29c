"""Real trials, against the values of a separate implementation and of R."""

import json

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import READ, SHARED, close, needs_shared, slow

pytestmark = needs_shared


def expected(name):
    folder = "expected/with-ties" if name == "tiny" else "expected"
    return json.loads((SHARED / folder / f"{name}.json").read_text())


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
    given = {"layout": layout, "variance": "influence"}
    matches(pm.prmsmat(cohort, tau, [0, 1], **given).table, [row for h in horizons for row in h["prmsmat"]])
    matches(pm.separable_means(cohort, tau, **given).table, [row for h in horizons for row in h["means"]])
    rivals = {m: getattr(pm, m)(cohort, tau, **given) for m in ("while_alive", "ghosh_lin", "nelson_aalen")}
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

    # The joint statistics differ as the estimates do. The correlation that each implies must be the same.
    def correlation(values):
        one, other = values["beta"] / values["se"], values["log_rmst_ratio"] / values["log_rmst_ratio_se"]
        return np.roots([values["joint_chi2"], -2 * one * other, one**2 + other**2 - values["joint_chi2"]]).max()

    close(correlation(ours.table.iloc[0]), correlation(theirs), 0, 0.01)


@pytest.mark.parametrize("layout", ["compact", slow("dense")])
def test_cox_coefficients_are_r_s(layout):
    # R's y was enum - 1. For 45 subjects enum skips numbers: same-day events that have no row. Give them one.
    rows = pd.read_csv(SHARED / "readmission.csv")
    skipped = rows.loc[rows.index.repeat(rows["enum"] - 1 - rows.groupby("id")["enum"].shift(fill_value=0))]
    skipped = skipped.assign(**{"t.stop": skipped["t.start"], "event": 1, "death": 0})
    cohort = pm.read_cohort(pd.concat([skipped, rows]), **READ["readmission"], covariates=["sex", "dukes"])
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
@pytest.mark.slow
def test_a_registry_analysis_in_one_command(command, flag):
    columns = "--start t.start --time t.stop --event event --death death --arm chemo --treated Treated"
    # Unbounded, a resample or two in 10,000 has a floored weight near 1,000, which swamps a variance.
    options = "sex dukes --tau 180 365 730 1095 1460 --bootstrap 10000 --weight-bounds 0 10 --format json"
    result = json.loads(command("analyze", SHARED / "readmission.csv", columns, flag, options)[0])
    assert len(result["tests"]) == 5 * 5
    assert not any(row["clipped"] for row in result["weights"])
    assert max(abs(row["smd_after"]) for row in result["balance"]) < 0.1
    close([row["ratio_influence"] for row in result["bootstrap"]], 1, 0.15)
