"""Every record does what it claims. Nothing here names a test, so a new record is held to the same with no edit."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.analyses.rivals import rival_of
from prmsmat_jax.base.declaration import OneOf, declared
from prmsmat_jax.base.options import Model, Question
from prmsmat_jax.core.identity import Traits
from prmsmat_jax.core.statistics import ARMS, wald_test
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.measuring import measure
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.methods.catalogue import BUILT_IN
from prmsmat_jax.simulation.designs.truth import known_values

from ..support import registry

pytestmark = pytest.mark.slow


def until(rows, end):
    kept = rows[rows["start"] < end]
    return kept.assign(time=kept["time"].clip(upper=end), status=kept["status"].mask(kept["time"] > end, 0))


END = 20  # both arms have somebody followed so long
ROWS = until(registry(120, seed=1), END)
# Values for the options whose declarations suggest none. A number gets its default plus 1, and a choice each other one.
VALUES = {
    "a_d": [1],
    "covariates": ["age"],
    "weight_bounds": [(0.99, 1.01)],
    "theta": [0.5],
    "endpoint": ["bleed"],
    "gaps": ["followed"],
}
# Death does not depend on the events here, so every death model is right.
UNLIKE = pm.Scenario(
    event_rate=1.5, event_ratio=0.7, dispersion=0.5, death_rate=0.3, death_ratio=2, dropout=(0.1, 0.3), follow_up=1
)
ALIKE = UNLIKE.replace(event_ratio=1, death_ratio=1)
# These two options are assumptions, and are tried where they hold.
ASSUMED = {
    "theta": (UNLIKE.replace(shared_frailty=True), {"theta": 0.5, "death_model": "marginal"}),
    "weight_bounds": (UNLIKE, {"weight_bounds": (0.1, 10)}),
}


def analysis_of(record, cohort, tau=15, *, model=Model, **options):
    options = {"covariates": (), "variance": "influence", **options}
    settings = Settings.of(options, model=model.of(options))
    return Analysis.of(cohort, tau, settings).with_methods(record)


def beta(record, cohort, tau=15, **options):
    analysis = analysis_of(record, cohort, tau, **options)
    return measure(analysis).values[analysis.methods[0].beta]


def differ(one, other):
    assert np.isfinite([one, other]).all()
    return not np.allclose(one, other, rtol=0, atol=1e-7)


def read(rows, **options):
    return pm.read_cohort(rows[["id", "arm", "time", "status", *options.get("covariates", ())]], **options)


@cache
def with_everything():
    """Kinds of event, a covariate, leaving, and after each event a gap of half the time to the next row."""
    rows = ROWS[ROWS["start"] < ROWS["time"]]
    rows = rows.assign(start=np.where(rows["start"] > 0, (rows["start"] + rows["time"]) / 2, 0))
    return pm.read_cohort(rows, start="start", event_type="kind", covariates=["age"])


def claimed_options(record, model):
    """Each with its declaration. A number that is not only for some tests is claimed by all."""
    options = model.options() | Question.options()
    of_all = [name for name in model().numbers if not options[name].if_not_taken]
    return {name: options[name] for name in (*record.options, *of_all)}


def other_values(name, option):
    if name in VALUES:
        return VALUES[name]
    if isinstance(option.check, OneOf):
        return [choice for choice in option.check.choices if choice != option.default]
    return [option.default + 1]


def each_option_moves_beta(record, model=Model):
    usual = beta(record, with_everything(), model=model)
    for name, option in claimed_options(record, model).items():
        for value in other_values(name, option):
            moved = beta(record, with_everything(), model=model, **{name: value})
            assert differ(moved, usual), f"{name}={value!r} does nothing"


@cache
def confounded():
    """In each of two groups the treated are copies of the controls, so there is no effect. More are in the sicker."""
    well = ROWS[ROWS["id"].isin(ROWS["id"].unique()[:20])]
    sick = ROWS[ROWS["id"].isin(ROWS["id"].unique()[20:40])]
    sick = sick.assign(time=np.where(sick["status"] == 0, sick["time"], sick["time"] / 4))
    listings = [(well, 0, 0), (well, 0, 0), (well, 0, 1), (sick, 1, 0), (sick, 1, 1), (sick, 1, 1), (sick, 1, 1)]
    copies = [rows.assign(id=rows["id"] + f"-{i}", sick=s, arm=arm) for i, (rows, s, arm) in enumerate(listings)]
    return read(pd.concat(copies), covariates=["sick"])


def strata_remove_confounding(record):
    assert abs(beta(record, confounded())) > 0.01
    assert not differ(beta(record, confounded(), stratify_by="sick"), [0]), "the strata do nothing"


def terms_remove_confounding(record):
    assert not differ(beta(record, confounded(), adjust_for="sick"), [0]), "the terms do nothing"
    analysis = analysis_of(record, confounded(), adjust_for="sick")
    if analysis.methods[0].traits.is_a_regression:
        assert rival_of(analysis).coefficients.set_index("term").loc["sick", "status"] == "fitted"


def risk_sets_are_those_of_each_stratum(record):
    """Then one stratum's clock can run at any speed, but not otherwise for a regression."""
    traits = record.suited_to(Model(stratify_by="late")).traits
    if traits.is_a_regression:
        rows = ROWS.assign(late=ROWS["stage"] == "C")
        bent = rows.assign(time=np.where(rows["late"], rows["time"] ** 2 / END, rows["time"]))
        betas = [beta(record, read(own, covariates=["late"]), END, stratify_by="late") for own in (rows, bent)]
        assert differ(*betas) == (traits.adjusts_by != "risk sets")


def it_counts_what_it_says(record):
    """With nothing to count in an arm, there is no finite ratio. The other outcome cannot make up for that."""
    is_treated = ROWS["arm"] == 1
    without_events = read(ROWS[~(is_treated & (ROWS["status"] == 1))])
    without_deaths = read(ROWS.assign(status=ROWS["status"].mask(is_treated & (ROWS["status"] == 2), 0)))
    usual = beta(record, read(ROWS))
    for outcome, cohort in {"events": without_events, "deaths": without_deaths}.items():
        found = beta(record, cohort)
        assert np.isfinite(found) == (record.traits.counts != outcome), outcome
        if record.traits.counts == "events or deaths":
            assert differ(found, usual), outcome


def it_needs_event_times_if_it_says_so(record):
    cohort = read(ROWS)
    at_the_exits = replace(cohort, event_interval=cohort.exit[cohort.event_subject])
    assert differ(beta(record, cohort, END), beta(record, at_the_exits, END)) == record.traits.needs_event_times


def each_horizon_has_its_own_value(record):
    cohort = read(ROWS)
    early, late = beta(record, cohort, [8, 15])
    assert differ(early, late) and not differ([late], beta(record, cohort, 15))
    analysis = analysis_of(record, cohort, END)
    past_the_end = measure(replace(analysis, tau=np.array([30.0]))).values[analysis.methods[0].beta]
    assert differ(past_the_end, beta(record, cohort, END)) != record.traits.stops_with_follow_up


def it_takes_all_follow_up_if_it_says_so(record):
    """The treated are followed for 10 days at most."""
    cohort = read(pd.concat([ROWS[ROWS["arm"] == 0], until(ROWS[ROWS["arm"] == 1], 10)]))
    assert analysis_of(record, cohort, "all").tau == (END if record.traits.takes_all_follow_up else 10)
    assert np.isfinite(beta(record, cohort, "all"))


def its_score_and_variances_are_as_it_says(record):
    analysis = analysis_of(record, read(ROWS))
    values, (method,) = measure(analysis).values, analysis.methods
    assert differ(values[method.score], values[method.beta]) != record.traits.tests_beta
    for name in record.traits.variances:
        ratio = values[method.own_variance(name)] / values[method.tested.variance]
        assert 0.2 < ratio < 5 and differ(ratio, [1]), name


@cache
def large_trial(design, n):
    return pm.simulate(design.replace(n=n))


def its_true_value_is_that_of_a_large_trial(record, model=Model):
    cases = [(UNLIKE, {})]
    for name, option in claimed_options(record, model).items():
        if name in ASSUMED:
            cases.append(ASSUMED[name])
        elif "a design's trials" in option.data:
            cases += [(UNLIKE, {name: value}) for value in other_values(name, option)]
    for design, options in cases:
        for tried in (design, ALIKE):  # the second only if it has no true value in the first
            trial = large_trial(tried, 4000 if record.traits.compares_pairs else 20_000)
            analysis = analysis_of(record, trial, 1, model=model, **options)
            (method,) = analysis.methods
            if (true := known_values(tried, [method], analysis.tau, analysis.model).get(method.beta)) is not None:
                test = measure(analysis).tests[method]
                assert test.se < 0.05 and abs(test.beta - true) < 4 * test.se, f"the true value under {options}"
                break
            assert not record.truth_is_general


CHECKS = {
    each_option_moves_beta: [],
    its_true_value_is_that_of_a_large_trial: [],
    strata_remove_confounding: ["adjusts_by"],
    terms_remove_confounding: ["adjusts_by"],
    risk_sets_are_those_of_each_stratum: ["adjusts_by"],
    it_counts_what_it_says: ["counts"],
    it_needs_event_times_if_it_says_so: ["needs_event_times"],
    each_horizon_has_its_own_value: ["by_horizon", "stops_with_follow_up"],
    it_takes_all_follow_up_if_it_says_so: ["takes_all_follow_up"],
    its_score_and_variances_are_as_it_says: ["tests_beta", "variances"],
}


def test_every_trait_has_a_check():
    assert {trait for traits in CHECKS.values() for trait in traits} == set(Traits._fields)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_record_does_what_it_claims(name, check):
    check(BUILT_IN[name])


# What follows shows that the checks can fail. Each record starts as a copy of one that takes strata, terms and gaps.

COPIED = BUILT_IN["lwyy"]


def poisson(curves):
    counted = [curves.events(a) + curves.death_weight * curves.deaths(a) for a in ARMS]
    return wald_test([curves.integral(counted[a]) / curves.integral(curves.at_risk(a)) for a in ARMS])


@pytest.mark.parametrize(
    ("check", "error", "message"),
    [
        (each_option_moves_beta, AssertionError, "gaps='followed' does nothing"),
        (strata_remove_confounding, AssertionError, "the strata do nothing"),
        (terms_remove_confounding, KeyError, "term1"),
    ],
)
def test_a_copy_with_another_formula_cannot_keep_the_claims(check, error, message):
    with pytest.raises(error, match=message):
        check(replace(COPIED, name="poisson", formula=poisson))


@dataclass(frozen=True)
class WithBonus(Model):
    bonus: float = declared(0.0, help="a new one.", check=None, flag=None, is_identity=True, must_apply=True)


def with_bonus(function):
    """The option is a death's weight under another name."""
    return lambda given: function(replace(given, numbers={"death_weight": given.numbers["bonus"]}))


def test_a_new_option_must_reach_the_formula_and_the_true_value():
    idle = replace(COPIED, name="idle", options=())
    with pytest.raises(AssertionError, match=r"bonus=1\.0 does nothing"):
        each_option_moves_beta(idle, WithBonus)
    in_the_formula = replace(idle, name="bonus", formula=with_bonus(COPIED.formula))
    each_option_moves_beta(in_the_formula, WithBonus)
    with pytest.raises(AssertionError, match=r"the true value under \{'bonus'"):
        its_true_value_is_that_of_a_large_trial(in_the_formula, WithBonus)
    its_true_value_is_that_of_a_large_trial(replace(in_the_formula, truth=with_bonus(COPIED.truth)), WithBonus)
