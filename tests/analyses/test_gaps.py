"""Gaps are left out. tests/analyses/test_strata_and_terms.py sets it against R, with strata and terms."""

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.wording.finding import checks

from ..support import DATA, close, same_tables
from .planned import PLAN, read, trial_rows

EXCLUDED = {"gaps": "excluded"}


def spans(*rows, **options):
    """From (id, arm, start, stop, status)."""
    return pm.read_cohort(
        pd.DataFrame(rows, columns=["id", "arm", "start", "time", "status"]), start="start", **options
    )


def test_the_values_that_r_gives():
    with pytest.warns(pm.DataWarning, match="gaps in the rows of"):
        cohort = pm.read_cohort(DATA / "inputs" / "risk_gaps.csv", start="start", time="stop", event="event")
    rates, counts = pm.lwyy(cohort, 365), pm.negative_binomial(cohort, 365)
    close([rates.rate_ratio, counts.rate_ratio, counts.se_model], [0.588996, 0.562125, 0.211597], atol=6e-7)
    close(rates.se, 0.201356, 1e-2)  # R's influence values are not centred within arm
    assert "with gaps excluded" in " ".join(str(rates).split())


def test_a_case_worked_by_hand():
    """Control 1 is out from after 1 until 3, and so at the treated events at 2 and 3, but not at that at 4.

    With r the ratio, the equation is 3 = 2 * 2r / (1 + 2r) + 2 * 2r / (2 + 2r), so 2 r^2 - 3 r - 3 = 0.
    """
    controls = (1, 0, 0, 1, 1), (1, 0, 3, 5, 0), (2, 0, 0, 5, 0)
    treated = (3, 1, 0, 2, 1), (3, 1, 2, 3, 1), (3, 1, 3, 4, 1), (3, 1, 4, 5, 0), (4, 1, 0, 5, 0)
    found = pm.lwyy(spans(*controls, *treated), 5, **EXCLUDED)
    close(found.rate_ratio, (3 + np.sqrt(33)) / 4)


def test_exposure_leaves_out_the_gaps_up_to_the_horizon_and_to_a_death():
    """Counts this even give a Poisson fit. The controls are at risk for 1 + 1 and 2, and the treated for 4 and 3."""
    rows = pd.DataFrame(
        [
            (1, 0, 0, 1, 1),
            (1, 0, 3, 6, 0),
            (2, 0, 0, 2, 1),
            (3, 1, 0, 1, 1),
            (3, 1, 1, 6, 0),
            (4, 1, 0, 3, 1),
            (4, 1, 5, 6, 0),
        ],
        columns=["id", "arm", "start", "time", "event"],
    )
    rows["died_at"] = np.where(rows["id"] == 2, 3, np.nan)
    cohort = pm.read_cohort(rows, start="start", event="event", death_time="died_at", late_deaths="followed")
    found = pm.negative_binomial(cohort, 4, **EXCLUDED)
    close([found.rate_control, found.rate_treated], [2 / 4, 2 / 7])
    close(pm.negative_binomial(cohort, 4, death_weight=1, **EXCLUDED).rate_control, 3 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("death_weight", [0, 1])
def test_both_fits_of_lwyy_agree_where_subjects_die_in_gaps(death_weight):
    rows = trial_rows(gap=3)
    last = rows.groupby("id").tail(1)
    rows = pd.concat([rows, last[last["status"] == 1].assign(start=last["time"] + 2, time=last["time"] + 2, status=2)])
    cohort, options = read(rows.assign(one=1), ["one"]), {"death_weight": death_weight, **EXCLUDED}
    same_tables(pm.lwyy(cohort, 30, adjust_for="one", **options), pm.lwyy(cohort, 30, **options), 1e-7)


@pytest.mark.slow
def test_gaps_follow_their_subjects_into_subgroups_cuts_and_resamples():
    rows = trial_rows(gap=3)
    found = pm.subgroups(read(rows), "stage", 30, method="lwyy", **EXCLUDED)
    close(found.beta, [pm.lwyy(read(own), 30, **EXCLUDED).beta for _, own in rows.groupby("stage")], 1e-7)

    cut = read(rows.assign(entry=0), origin="entry", unit="days").as_of(20.5)
    for test in (pm.lwyy, pm.negative_binomial):
        close(test(cut, "all", **EXCLUDED).beta, test(read(rows), 20.5, **EXCLUDED).beta, 1e-7)

    shuffled = rows.sample(frac=1, random_state=0)
    for resample in (pm.bootstrap, pm.permutation):
        one, other = (resample(read(x), 30, 0, 20, method="lwyy", **PLAN, **EXCLUDED) for x in (rows, shuffled))
        same_tables(one.replicates, other.replicates, 1e-7)
        assert not np.allclose(
            one.replicates["beta"],
            resample(read(rows), 30, 0, 20, method="lwyy", **PLAN, gaps="followed").replicates["beta"],
        )


def test_it_says_where_it_does_not_apply(cohort):
    with_gaps = read(trial_rows(gap=3))
    with pytest.raises(pm.DataError, match="`gaps=` does not apply here: it is for LWYY"):
        pm.ghosh_lin(with_gaps, 30, **EXCLUDED)
    with pytest.warns(pm.DataWarning, match="not read from start-stop rows with gaps"):
        pm.lwyy(cohort, 15, **EXCLUDED)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [{"primary": "lwyy"}, {"methods": "lwyy"}])
def test_the_summary_says_which_tests_exclude_them(asked):
    with_gaps = read(trial_rows(gap=3))
    found = checks(pm.analyze(with_gaps, 30, covariates=(), **asked, **EXCLUDED))
    assert f"LWYY gives a rate ratio of {pm.lwyy(with_gaps, 30).rate_ratio:.2f}" in found["Gaps"]
    assert found["Gaps"].endswith("The other tests count it as followed.")
    assert "Gaps" not in checks(pm.analyze(with_gaps, 30, covariates=(), **asked, gaps="followed"))
