"""Estimates against a literal implementation, and influence values against its finite differences."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import prmsmat_jax as pm

from ..reference import Reference
from ..support import close, event_rows, slow

TAU = 15
COLUMNS = ("score", "beta", "var_martingale", "var_plugin")


def agrees(result, expected, rtol=1e-8):
    close([getattr(result, name) for name in COLUMNS], [expected[name] for name in COLUMNS], rtol, 1e-9)


@st.composite
def tied_cohorts(draw):
    subjects = []
    for arm in [0, 1, *draw(st.lists(st.integers(0, 1), min_size=2, max_size=14))]:
        end = 5 if len(subjects) < 2 else draw(st.integers(0, 6))
        subjects.append((arm, draw(st.lists(st.integers(0, end), max_size=4)), end, draw(st.booleans())))
    assume(any(time <= 5 for _, events, _, _ in subjects for time in events))
    return event_rows(*subjects)


@given(tied_cohorts(), st.integers(0, 1), st.sampled_from(["compact", "dense"]))
def test_any_pattern_of_ties(rows, a_d, layout):
    expected = Reference(rows)(5, a_d)
    if rows[(rows["time"] > 0) | (rows["status"] > 0)].groupby("arm")["id"].nunique().min() < 2:
        expected |= {"var_martingale": float("nan"), "var_plugin": float("nan")}  # one subject gives no variance
    agrees(pm.prmsmat(pm.read_cohort(rows), 5, a_d, layout=layout), expected)


@pytest.mark.parametrize("layout", ["compact", slow("dense")])
@pytest.mark.parametrize(
    ("model", "covariates"),
    [("aalen", ()), ("marginal", ()), ("aalen", ("age", "marker", "stage")), ("cox", ("age", "marker", "stage"))],
)
def test_each_death_model_with_its_influence_values(rows, model, covariates, layout):
    reference = Reference(rows, covariates)
    cohort = pm.read_cohort(rows, start="start", covariates=covariates)
    for a_d in (0, 1):
        result = pm.prmsmat(cohort, TAU, a_d, death_model=model, layout=layout)
        agrees(result, reference(TAU, a_d, model=model))
    # Differences along directions that sum to 0 within each arm, which centring does not touch.
    for direction in np.random.default_rng(0).normal(size=(3, len(cohort))):
        direction -= np.array([direction[cohort.arm == arm].mean() for arm in (0, 1)])[cohort.arm]
        up, down = (reference(TAU, 1, 1 + step * direction, model) for step in (1e-5, -1e-5))
        for name in ("score", "beta"):
            close(direction @ result.influence(name), (up[name] - down[name]) / 2e-5, 1e-6)


def test_every_subject_s_influence_value(rows, cohort):
    reference, result = Reference(rows), pm.prmsmat(cohort, TAU)
    expected = reference.influence(lambda counts: reference(TAU, 0, counts)["score"])
    close(result.influence().loc[reference.ids].iloc[:, 0], expected, 1e-6, 1e-8)
    close(result.var_influence, expected @ expected, 1e-6)


def test_errors_of_effects_are_those_of_the_differences(rows, cohort):
    reference, effects = Reference(rows), pm.separable_effects(cohort, TAU).table
    for position, contrast in ((0, np.diff), (1, lambda means: np.diff(np.log(means)))):
        values = reference.influence(lambda counts, f=contrast: f(reference(TAU, 0, counts)["means"])[0])
        close(effects["se"][position], np.linalg.norm(values), 1e-6)


def test_own_weights_and_clusters(rows):
    reference = Reference(rows)
    w = reference.first["weight"].to_numpy()
    result = pm.prmsmat(pm.read_cohort(rows, weights="weight", cluster="centre"), TAU)
    agrees(result, reference(TAU, 0, w))
    values = reference.influence(lambda counts: reference(TAU, 0, counts * w)["score"])
    close(result.var_influence, (np.bincount(reference.first["centre"], values) ** 2).sum(), 1e-6)


@pytest.mark.parametrize("trim", [0, 0.4])
def test_the_propensity_fit_is_inside_the_influence_values(rows, trim):
    reference, names = Reference(rows), ["age", "stage"]

    def weighted(counts):
        return reference(TAU, 0, counts * reference.inverse_probability(names, counts, trim))

    weighting = pm.propensity_weights(pm.read_cohort(rows, covariates=names), trim=trim)
    close(weighting.weights, reference.inverse_probability(names, np.ones(120), trim))
    assert (weighting.trimmed > 0) == (trim > 0)
    result = pm.prmsmat(weighting, TAU, covariates=())
    agrees(result, weighted(np.ones(120)))
    close(result.influence().iloc[:, 0], reference.influence(lambda counts: weighted(counts)["score"]), 1e-5, 1e-7)


@pytest.mark.parametrize("layout", ["compact", "dense"])
def test_weight_bounds_and_theta(rows, cohort, layout):
    result = pm.prmsmat(cohort, TAU, weight_bounds=(0.9, 1.05), theta=0.7, layout=layout)
    agrees(result, Reference(rows)(TAU, theta=0.7, bounds=(0.9, 1.05)))
    assert result.diagnostics["clipped"].item() > 0


@pytest.mark.parametrize("history", ["total", "separate"])
def test_one_endpoint_with_all_in_the_history(rows, history):
    result = pm.prmsmat(pm.read_cohort(rows, event_type="kind"), TAU, endpoint="Stroke", history=history)
    agrees(result, Reference(rows, endpoint="stroke", separate=history == "separate")(TAU))


@pytest.mark.parametrize("intervals", [6, [0, 4, 8, 12, 16, 20, 24]])
def test_a_coarse_grid_rounds_times_up(rows, cohort, intervals):
    coarse = rows.assign(time=np.ceil(rows["time"] / 4) * 4)
    agrees(pm.prmsmat(cohort, 16, intervals=intervals), Reference(coarse)(16))


def test_a_subject_with_500_events():
    rng = np.random.default_rng(0)
    others = [(i % 2, rng.uniform(0, end, 2), end, i % 3 == 0) for i, end in enumerate(rng.uniform(1, 5, 60))]
    rows = event_rows((1, np.linspace(0.01, 4, 500), 5, False), *others)
    agrees(pm.prmsmat(pm.read_cohort(rows), 3), Reference(rows)(3), 1e-7)
