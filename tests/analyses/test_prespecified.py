"""The four tests that trials prespecify, on the shared machinery."""

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from .. import reference_by_subject as literal
from ..support import READ, SHARED, close, compilations, needs_shared, python, registry, same_tables

NAMES = ("lwyy", "negative_binomial", "first_event", "win_ratio")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_jackknife_leaves_out_each_subject(name):
    cohort = pm.read_cohort(registry(30, seed=4))
    left_out = np.array([getattr(pm, name)(cohort.subset(np.arange(30) != i), 12).beta for i in range(30)])
    parts = [left_out[cohort.arm == arm] for arm in (0, 1)]
    expected = sum((len(part) - 1) * part.var() for part in parts)
    close(getattr(pm, name)(cohort, 12, variance="jackknife").se ** 2, expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("how", ["clusters", "weighting", "matching"])
def test_the_bootstrap_bears_out_the_influence_variance(name, how, optimised):
    cohort = pm.read_cohort(
        registry(400, seed=2), covariates=["age", "stage"], cluster="centre" if how == "clusters" else None
    )
    data = {"clusters": lambda x: x, "weighting": pm.propensity_weights, "matching": pm.match}[how](cohort)
    result = pm.bootstrap(data, 16, method=name, replicates=1500)
    assert result.undefined == 0
    assert 0.85 < result.ratio_influence < 1.18


@pytest.mark.parametrize("name", ["lwyy", "win_ratio"])
def test_weighting_takes_the_fitted_weights(rows, name):
    weighting = pm.propensity_weights(pm.read_cohort(rows, covariates="stage"))
    stage, arm = weighting.cohort.covariates.select(["stage"], references=True).baseline.argmax(1), weighting.cohort.arm
    treated = (np.bincount(stage, arm) / np.bincount(stage))[stage]
    weights = np.where(arm, arm.mean() / treated, (1 - arm.mean()) / (1 - treated))
    close(
        getattr(pm, name)(weighting, 16).beta,
        getattr(literal, name)(literal.people(weighting.cohort, 16), weights),
        1e-7,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_subgroup_is_the_test_of_its_subjects(rows, name):
    found = pm.subgroups(pm.read_cohort(rows, covariates="stage"), "stage", 12, method=name).to_frame()
    alone = getattr(pm, name)(pm.read_cohort(rows[rows["stage"] == "B"]), 12)
    close(found.set_index("subgroup").loc["B", ["beta", "se"]], [alone.beta, alone.se])


def test_the_model_variance_gives_the_error_the_interval_and_the_test(rows, cohort):
    usual, result = pm.negative_binomial(cohort, 16), pm.negative_binomial(cohort, 16, variance="model")
    assert result.se == usual.se_model != usual.se
    close([result.z, result.ci_high], [usual.beta / usual.se_model, np.exp(usual.beta + 1.959963985 * usual.se_model)])
    with pytest.warns(pm.DataWarning, match="With weights, matching or clusters it is wrong"):
        pm.negative_binomial(pm.read_cohort(rows, cluster="centre"), 16, variance="model")
    for function in (pm.lwyy, pm.prmsmat, pm.compare):
        with pytest.raises(pm.DataError, match=r"must be one of .*, not 'model'"):
            function(cohort, 16, variance="model")


@needs_shared
def test_the_bootstrap_judges_the_model_variance():
    cohort = pm.read_cohort(SHARED / "readmission.csv", **READ["readmission"])
    result = pm.bootstrap(cohort, 1095, method="negative_binomial", replicates=600)
    assert round(result.var_model / result.var_influence, 2) == 0.56
    assert result.verdict.startswith("The model variance does not hold")


def test_compare_adds_the_tests_that_are_named_and_no_others(cohort):
    options = {"tau": [8, 16], "death_weight": 1}
    usual = pm.compare(cohort, **options).to_frame()
    result = pm.compare(
        cohort, methods=["win_ratio", "prmsmat", "mortality", "negative_binomial"], variance="model", **options
    )
    table = result.to_frame()
    assert table["method"].unique().tolist()[4:] == ["win_ratio", "mortality", "negative_binomial"]
    assert table.columns.tolist() == usual.columns.tolist()
    same_tables(table[table["method"].isin(usual["method"])].reset_index(drop=True), usual)
    same_tables(result.added["negative_binomial"], pm.negative_binomial(cohort, variance="model", **options))
    close(table.query("method == 'win_ratio'")["z"], pm.win_ratio(cohort, [8, 16]).z)
    text = " ".join(str(result).split())
    assert "a death counts as 1 event" in text
    assert "death is compared first" in text
    with pytest.raises(pm.DataError, match=r"`methods=` must be one of .*'win_ratio', not 'cox'"):
        pm.compare(cohort, methods="cox")


@pytest.mark.slow
def test_analyze_compiles_the_added_tests_only_when_asked():
    code = """
import warnings
import prmsmat_jax as pm
from prmsmat_jax.core import evaluation
warnings.simplefilter("ignore")
traced, usual = [], evaluation._quantities
def recording(method, curves):
    traced.extend([method.name] if method.traits.by_horizon else [])
    return usual(method, curves)
evaluation._quantities = recording
pm.analyze(pm.demo_cohort(), 12)
print(traced)
workup = pm.analyze(pm.demo_cohort(), 12, methods="lwyy")
print(traced, "lwyy" in workup.tables(), workup.to_frame()["method"].iloc[-1])
"""
    assert python(code).splitlines() == ["[]", "['lwyy'] True lwyy"]


def test_a_loop_over_horizons_and_weights_compiles_once(cohort):
    pm.lwyy(cohort, 16)
    with compilations() as seen:
        betas = [pm.lwyy(cohort, tau, death_weight=weight).beta for tau in (9, 12) for weight in (0, 1.5)]
    assert not seen
    assert len(set(betas)) == 4


@pytest.mark.slow
def test_the_curves_are_the_textbook_ones(cohort):
    from scipy import stats

    def control(result):
        return result.curves([16]).query("arm == 0")["estimate"].item()

    group = [person for person in literal.people(cohort, np.inf) if person.arm == 0]
    first = pd.DataFrame([(min([*p.events, p.end]), not (len(p.events) or p.died)) for p in group])
    expected = stats.ecdf(stats.CensoredData.right_censored(first[0], first[1])).cdf.evaluate(16)
    close(control(pm.first_event(cohort, 16)), expected)
    close(
        control(pm.lwyy(cohort, 16, death_weight=2)),
        control(pm.nelson_aalen(cohort, 16)) + 2 * control(pm.mortality(cohort, 16)),
    )
    close(control(pm.win_ratio(cohort, 16)), pm.win_ratio(cohort, 16).losses)
    close(control(pm.negative_binomial(cohort, 16)), pm.negative_binomial(cohort, 16).rate_control)
