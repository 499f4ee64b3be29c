"""Tests against a margin."""

import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.methods import METHODS

from ..support import close, same_tables


def text(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("name", METHODS)
def test_a_margin_changes_z_and_nothing_that_is_estimated(cohort, name):
    usual, result = (getattr(pm, name)(cohort, 16, alternative="less", margin=x) for x in (None, 1.3))
    close(result.z, (usual.beta - np.log(1.3)) / usual.se)
    close(result.p_value, stats.norm.cdf(result.z))
    same_tables(*(x.table[["beta", "se", "ci_low", "ci_high"]] for x in (usual, result)))
    assert result.table.columns.drop("margin").equals(usual.table.columns)


def test_at_the_intervals_limit_the_test_is_on_the_line(cohort):
    for variance in ("influence", "jackknife"):
        limit = pm.prmsmat(cohort, 16, variance=variance).ci_high
        close(pm.prmsmat(cohort, 16, variance=variance, margin=limit, alternative="less").p_value, 0.025)
    close(pm.bracket(cohort, 16, margin=pm.bracket(cohort, 16).ci_high).p_value, 0.05)


@pytest.mark.parametrize(
    ("margin", "alternative", "label", "claim"),
    [
        (1.2, "less", "non-inferior", "non-inferiority at a margin of 1.2"),
        (1.2, "two-sided", "non-inferior", "non-inferiority at a margin of 1.2"),
        (0.9, "less", "superior by the margin", "superiority by a margin of 0.9"),
        (0.4, "less", "not shown", "superiority by a margin of 0.4"),
    ],
)
def test_the_summary_says_what_is_shown(margin, alternative, label, claim):
    cohort = pm.simulate(pm.Design(n=200, intervals=50, event_ratio=0.5))
    result = pm.prmsmat(cohort, margin=margin, alternative=alternative)
    assert str(result).splitlines()[2].endswith(label)
    assert claim in text(result)
    shown = "is shown under neither" if label == "not shown" else "holds under both"
    assert f"{claim.capitalize()} {shown}" in text(pm.bracket(cohort, margin=margin, alternative=alternative))


def test_a_rejection_on_the_wrong_side_is_not_called_non_inferior():
    cohort = pm.simulate(pm.Design(n=200, intervals=50, event_ratio=2))
    assert str(pm.lwyy(cohort, margin=1.1)).splitlines()[2].endswith(" inferior")


def test_the_papers_variances_give_no_test_against_a_margin(cohort):
    result = pm.prmsmat(cohort, 16, margin=1.2)
    assert np.isnan([result.z_martingale, result.p_martingale, result.p_plugin]).all()
    assert result.z_influence == result.z
    assert "gives no test against a margin" in text(result)
    for call in (pm.prmsmat, pm.bracket, pm.compare, pm.analyze):
        with pytest.raises(pm.DataError, match="martingale variance is that of the score"):
            call(cohort, 16, variance="martingale", margin=1.2)
    for call in (pm.run_study, pm.power):
        with pytest.raises(pm.DataError, match="plugin variance is that of the score"):
            call(pm.Design(), variance="plugin", margin=1.2)


def test_plausible_mistakes(cohort):
    with pytest.raises(pm.DataError, match="and not its log"):
        pm.lwyy(cohort, margin=-0.1)
    for margin in (0.1, 10):
        with pytest.warns(pm.DataWarning, match="10% worse is 1.1"):
            pm.lwyy(cohort, margin=margin)
    with pytest.raises(pm.DataError, match="Subtract the margin inside it"):
        pm.bootstrap(cohort, method=lambda curves: curves.integral(curves.events(1)), margin=1.1)
    assert "it is a win ratio of 0.8" in text(pm.win_ratio(cohort, margin=1.25))


@pytest.mark.slow
def test_analyze_takes_it_to_every_test_of_an_effect(rows):
    cohort = pm.read_cohort(rows, covariates="stage")
    options = {"tau": [8, 16], "covariates": (), "by": "stage", "joint": True, "sensitivity": [1], "bootstrap": 2000}
    usual, result = (pm.analyze(cohort, methods="lwyy", margin=x, **options).tables() for x in (None, 1.5))
    for name in ("tests", "area", "subgroups", "joint", "sensitivity", "lwyy"):
        close(result[name]["z"], (usual[name]["beta"] - np.log(1.5)) / usual[name]["se"])
    for name in ("mortality", "periods", "constancy", "interaction"):
        same_tables(result[name], usual[name])
    normal = result["prmsmat"]["p_value"]
    assert (
        np.abs(result["bootstrap"]["p_value"] - normal).max()
        < 0.04
        < np.abs(usual["prmsmat"]["p_value"] - normal).max()
    )
    assert result["tipping"]["conclusion"].str.contains("non-inferiority").all()
