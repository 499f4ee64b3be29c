"""LWYY, the negative binomial, the first event and the win ratio, against R's values and a literal version."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prmsmat_jax as pm
from prmsmat_jax.core.models import negative_binomial

from .. import reference_by_subject as literal
from ..support import READ, SHARED, close, event_rows, needs_shared, same_tables

NAMES = ("lwyy", "negative_binomial", "first_event", "win_ratio")


@needs_shared
@pytest.mark.parametrize("data", ["hfaction", "readmission"])
@pytest.mark.parametrize("key", [*NAMES, "lwyy_composite", "negative_binomial_composite"])
def test_the_values_that_agree_with_r(data, key):
    (expected,) = json.loads((SHARED / "expected" / f"{data}-rivals.json").read_text())
    cohort, name = pm.read_cohort(SHARED / f"{data}.csv", **READ[data]), key.removesuffix("_composite")
    result = getattr(pm, name)(cohort, expected["tau"], death_weight=int(name != key))
    for column, value in expected[key].items():
        close(getattr(result, column), value, rtol=1e-7)
    close(result.z, result.beta / result.se)


def beta_of(name, group, weights, **options):
    found = getattr(literal, name)(group, weights, **options)
    return found[0] if name == "negative_binomial" else found


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_weights_ties_an_endpoint_and_two_horizons(rows, name):
    cohort = pm.read_cohort(rows, weights="weight", event_type="kind")
    options = {"death_weight": 2} if name in ("lwyy", "negative_binomial") else {}
    result = getattr(pm, name)(cohort, [7.5, 16], endpoint="bleed", **options)
    expected = [beta_of(name, literal.people(cohort, tau, "bleed"), cohort.weights, **options) for tau in (7.5, 16)]
    close(result.beta, expected, atol=1e-6 if name == "negative_binomial" else 1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_influence_values_are_the_change_that_a_subjects_weight_makes(rows, name):
    cohort, step = pm.read_cohort(rows, weights="weight"), 1e-4
    influence = getattr(pm, name)(cohort, 16).influence("beta").to_numpy()[:, 0]
    one, other = np.flatnonzero(cohort.arm == 1)[[0, 5]]
    direction = (np.arange(len(cohort)) == one) * 1.0 - (np.arange(len(cohort)) == other)
    up, down = (
        getattr(pm, name)(replace(cohort, weights=cohort.weights * (1 + x * direction)), 16) for x in (step, -step)
    )
    close(influence[one] - influence[other], (up.beta - down.beta) / (2 * step), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [{"layout": "dense"}, {"primitives": "parallel"}, {"dtype": "float32"}], ids=str)
def test_every_way_of_computing_agrees(rows, name, options):
    cohort = pm.read_cohort(rows, event_type="kind")
    usual, other = (getattr(pm, name)(cohort, [7.5, 16], endpoint="stroke", **x) for x in ({}, options))
    same_tables(usual, other, rtol=2e-3 if "dtype" in options else 1e-8)


def test_a_win_ratio_worked_by_hand():
    treated = [(1, [1], 6, False), (1, [1, 2], 3, True), (1, [], 2, False)]
    control = [(0, [2], 6, False), (0, [1], 3, True), (0, [], 3, False)]
    # The first treated subject loses by the last event, wins by death, and loses by events. The second loses by death,
    # by events (both die at 3) and by death (the control is censored at 3). The third wins twice by events, and ties.
    result = pm.win_ratio(pm.read_cohort(event_rows(*treated, *control)), 6)
    close(9 * result.tiers()[["wins", "losses", "ties"]], [[1, 2, 6], [2, 2, 2], [0, 1, 1]])
    close(
        [result.win_ratio, result.rate_ratio, result.wins, result.losses, result.ties],
        [3 / 5, 5 / 3, 1 / 3, 5 / 9, 1 / 9],
    )
    close([result.win_ratio_low, result.win_ratio_high], [1 / result.ci_high, 1 / result.ci_low])
    assert "0.6" in str(result).splitlines()[3]


def test_pairs_are_counted_once_across_tiles():
    """The arms are interleaved and of unequal size, and each fills more than one tile."""
    cohort = pm.simulate(pm.Design(n=450, intervals=12, allocation=0.35, censoring_rate=1))
    frame = cohort.to_frame()
    shuffled = pm.read_cohort(frame.assign(id=frame["id"] * 7919 % 457))
    expected = literal.pair_shares(literal.people(cohort, 0.9), np.ones(450))
    close(pm.win_ratio(shuffled, 0.9).tiers()[["losses", "wins"]], expected)


subjects = st.lists(
    st.tuples(st.lists(st.integers(0, 6), max_size=7), st.integers(1, 6), st.booleans()), min_size=3, max_size=7
)


@given(subjects, subjects)
def test_small_cohorts_with_every_kind_of_tie(control, treated):
    certain = [([1], 6, False)]  # so that every beta is finite but the win ratio's
    listed = [
        (arm, sorted(t for t in times if t <= end), end, died)
        for arm, group in enumerate((control, treated))
        for times, end, died in certain + group
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.DataWarning)
        cohort = pm.read_cohort(event_rows(*listed))
        found = {name: getattr(pm, name)(cohort, 5) for name in NAMES}
    group, ones = literal.people(cohort, 5), np.ones(len(cohort))
    close(
        [found["lwyy"].beta, found["first_event"].beta], [literal.lwyy(group, ones), literal.first_event(group, ones)]
    )
    close(found["win_ratio"].tiers()[["losses", "wins"]], literal.pair_shares(group, ones))
    fit, likelihood = found["negative_binomial"], literal.count_likelihood(group, ones)
    best = np.array([np.log(fit.rate_control), np.log(fit.rate_treated), fit.dispersion])
    nearby = np.maximum(best + 1e-3 * np.vstack([np.eye(3), -np.eye(3)]), [-np.inf, -np.inf, 0])
    assert all(likelihood(*point) <= likelihood(*best) + 1e-10 for point in nearby)


def counts(control, treated, follow_up=1.0):
    """A cohort in which everybody is followed alike, with these numbers of events."""
    arms = enumerate((control, treated))
    listed = [(arm, (np.arange(y) + 1) / (y + 1), follow_up, False) for arm, ys in arms for y in ys]
    return pm.read_cohort(event_rows(*listed))


def test_without_overdispersion_the_fit_is_poisson():
    cohort = counts([2, 2, 3, 2, 3, 2], [1, 1, 2, 1, 1, 2])
    result = pm.negative_binomial(cohort, 1)
    assert result.dispersion == 0
    close([result.beta, result.se_model], [np.log(8 / 14), np.sqrt(1 / 8 + 1 / 14)])
    close(result.se, pm.lwyy(cohort, 1).se)  # with equal follow-up, both are the robust error of a ratio of means


def test_one_subject_with_500_events():
    cohort = counts([0, 1, 2, 0, 1] * 8, [500, *[1, 0, 0, 2, 0] * 8])
    result, ones = pm.negative_binomial(cohort, 1), np.ones(len(cohort))
    close([result.beta, result.dispersion], literal.negative_binomial(literal.people(cohort, 1), ones)[:2], rtol=1e-6)
    close(pm.lwyy(cohort, 1).beta, np.log((524 / 41) / (32 / 40)))
    close(pm.win_ratio(cohort, 1).beta, literal.win_ratio(literal.people(cohort, 1), ones))


def test_a_rate_ratio_far_from_its_start():
    """The treated arm's one subject at the end has nearly all of its events, so Mantel-Haenszel is far off."""
    listed = [
        (0, [0.5], 9, False),
        *[(0, [], 9, False)] * 60,
        *[(1, [], 1, False)] * 200,
        (1, np.arange(20, 80) / 10, 9, False),
    ]
    cohort = pm.read_cohort(event_rows(*listed))
    close(pm.lwyy(cohort, 9).beta, literal.lwyy(literal.people(cohort, 9), np.ones(len(cohort))))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("arm", [0, 1])
def test_an_arm_with_no_events_is_explained(name, arm):
    cohort = counts(*([[0, 0, 0, 0], [1, 5, 0, 2]][:: 1 - 2 * arm]))
    with pytest.warns(pm.DataWarning, match=f"{('control', 'treated')[arm]} arm (has no events|loses no pair)"):
        result = getattr(pm, name)(cohort, 1)
    assert result.beta == (np.inf, -np.inf)[arm]
    assert np.isnan([result.se, result.p_value]).all()


def test_the_negative_binomial_names_whom_it_leaves_out_and_refuses_part_of_an_event():
    listed = [(0, [1, 2], 3, False), (0, [], 2, True), (1, [1], 3, False), (1, [1, 2, 2.5], 3, True), (1, [], 1, False)]
    with pytest.warns(
        pm.DataWarning, match="leaves out 1 subject with a follow-up of 0, and so no rate. See subject '5'"
    ):
        result = pm.negative_binomial(pm.read_cohort(event_rows(*listed, (0, [0], 0, True))), 3, death_weight=1)
    assert {type(note) for note in result.notes} == {str} and "'5'" not in str(result)
    cohort = pm.read_cohort(event_rows(*listed))
    close(result.beta, pm.negative_binomial(cohort, 3, death_weight=1).beta)
    with pytest.raises(pm.DataError, match="whole number"):
        pm.negative_binomial(cohort, 3, death_weight=0.5)


def test_a_fit_that_does_not_settle_is_undefined_and_counted(rows, monkeypatch):
    monkeypatch.setattr(negative_binomial, "_MOST_STEPS", 4)
    cohort = pm.read_cohort(rows)
    with pytest.warns(pm.DataWarning, match="of 60 replicates beta is infinite .* or a fit that failed"):
        # No other test has these horizons and this chunk size, so the code is compiled for this limit alone.
        result = pm.bootstrap(cohort, [4, 8, 9, 10, 16], replicates=60, method="negative_binomial", chunk_size=3)
    failed = result.replicates.groupby("tau")["beta"].agg(lambda betas: betas.isna().sum())
    assert 0 < failed.sum() < 300
    assert result.undefined.tolist() == failed.tolist()


def test_the_win_ratio_refuses_too_many_subjects():
    with pytest.raises(pm.DataError, match="at most 200,000 subjects, not 200,001"):
        pm.run_study(pm.Design(n=200_001), methods="win_ratio")
    with pytest.raises(pm.DataError, match="at most 200,000 subjects, not 200,001"):
        pm.win_ratio(pm.simulate(pm.Design(n=200_001, intervals=5)))
