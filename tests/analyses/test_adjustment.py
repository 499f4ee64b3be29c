"""Matching, weighting and clusters."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prmsmat_jax as pm
from prmsmat_jax.analyses.matching import nearest_pairs

from ..support import close, registry, same_tables, skip_without_r_package


@pytest.fixture(scope="module")
def described(rows):
    return pm.read_cohort(rows, covariates=["age", "stage"])


@given(st.integers(0, 2**32), st.integers(2, 60), st.sampled_from([0.02, 0.3, np.inf]), st.integers(1, 3))
def test_pairs_are_those_of_a_literal_greedy_search(seed, n, width, groups):
    rng = np.random.default_rng(seed)
    logit, arm, group = rng.normal(size=n), rng.integers(2, size=n), rng.integers(groups, size=n)
    free, expected = set(np.flatnonzero(arm == 0)), set()
    for i in sorted(np.flatnonzero(arm), key=lambda i: -logit[i]):
        near = sorted((abs(logit[i] - logit[j]), j) for j in free if group[j] == group[i])
        if near and near[0][0] <= width:
            free.remove(near[0][1])
            expected.add((i, near[0][1]))
    assert set(map(tuple, nearest_pairs(logit, arm, group, np.arange(n), width))) == expected


@pytest.mark.parametrize("caliper", [None, 0.2])
def test_matchit_makes_the_same_pairs(tmp_path, caliper):
    skip_without_r_package("MatchIt")
    rows = registry(500, seed=3)
    rows.groupby("id").head(1).to_csv(tmp_path / "subjects.csv", index=False)
    # A matrix of distances: given the scores themselves, MatchIt 4.5.1 makes pairs that exceed its caliper here.
    script = f"""d <- read.csv("subjects.csv", row.names = "id")
                 d$logit <- predict(glm(arm ~ age + stage, binomial, d))
                 d <- d[order(-d$logit), ]
                 apart <- abs(outer(d$logit[d$arm == 1], d$logit[d$arm == 0], "-"))
                 m <- MatchIt::matchit(arm ~ logit, d, distance = apart, m.order = "data",
                                       caliper = {f"c(logit = {caliper})" if caliper else "NULL"})
                 write.csv(m$match.matrix, "pairs.csv")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    theirs = pd.read_csv(tmp_path / "pairs.csv").dropna()
    ours = pm.match(pm.read_cohort(rows, covariates=["age", "stage"]), caliper=caliper).pairs[["treated", "control"]]
    assert sorted(ours.to_numpy().tolist()) == sorted(theirs.to_numpy().tolist())


def test_pairs_become_clusters_and_everybody_is_accounted_for(rows, described):
    matched = pm.match(described)
    pair = {id: i for i, row in matched.pairs.iterrows() for id in (row["treated"], row["control"])}
    assert sorted([*pair, *matched.left_out["id"]]) == sorted(described.ids)
    assert matched.pairs["distance"].max() <= 0.2 * np.log(matched.scores / (1 - matched.scores)).std()
    by_hand = pm.read_cohort(rows.assign(pair=rows["id"].map(pair)).dropna(), cluster="pair")
    same_tables(pm.compare(matched, 15, covariates=()), pm.compare(by_hand, 15))


def test_tied_scores_are_matched_alike_in_any_row_order(rows):
    one, other = (pm.match(pm.read_cohort(frame, covariates="stage")) for frame in (rows, rows[::-1]))
    assert set(zip(one.pairs["treated"], one.pairs["control"], strict=True)) == set(
        zip(other.pairs["treated"], other.pairs["control"], strict=True)
    )


def test_the_balance_table(rows, described):
    ages = rows.groupby("id").head(1).groupby("arm")["age"]
    table = pm.propensity_weights(described).table.set_index("covariate")
    close(table.loc["age", "smd_before"], (ages.mean()[1] - ages.mean()[0]) / ages.var(ddof=0).mean() ** 0.5)
    saturated = pm.propensity_weights(described, "stage")  # such a model balances its categories exactly
    close(saturated.smd_after, 0, 0, 1e-9)
    assert np.abs(saturated.smd_before).max() > 0.2


def test_separation_of_the_arms_is_refused(rows):
    cohort = pm.read_cohort(rows.assign(flag=(rows["arm"] == 1) & (rows["centre"] < 9)), covariates=["age", "flag"])
    for adjust in (pm.match, pm.propensity_weights):
        with pytest.raises(pm.DataError, match="'flag' predicts some subjects' arm perfectly"):
            adjust(cohort)


def test_a_cluster_of_copies_is_one_subject(rows, cohort):
    twice = pd.concat([rows.assign(family=rows["id"]), rows.assign(family=rows["id"], id=rows["id"] + "b")])
    one, other = pm.compare(pm.read_cohort(twice, cluster="family"), 15), pm.compare(cohort, 15)
    close([one.se, one.z], [other.se, other.z])


def test_few_clusters(rows):
    assert "only 3 clusters" in " ".join(str(pm.prmsmat(pm.read_cohort(rows, cluster="stage"), 15)).split())
    with pytest.raises(pm.DataError, match="is in one cluster"):
        pm.prmsmat(pm.read_cohort(rows.assign(site=rows["arm"]), cluster="site"), 15)
