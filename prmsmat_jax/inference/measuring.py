"""A cohort's estimates and variances, in the form that the test engine takes, and the notes on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.errors import concerning, distinct, warn
from ..core.identity import Method, Statistic
from ..methods.record import Columns, record_of
from .adjusting import term_names
from .analysis import Analysis
from .diagnostics import ModelChecks, check_model
from .linearisation import Linearisation
from .phrases import independent_unit
from .resampling.draws import Draws
from .resampling.jackknife import jackknife_variance, leave_one_out
from .settings import Settings
from .testing import Evidence, evidence


def _jackknifed(fit: Linearisation, statistics: Sequence[Statistic]) -> Draws:
    """For each, under `statistic.inside("jackknife")`: a row of variances, and one of degrees of freedom."""
    left_out, strata = leave_one_out(fit.analysis, fit.starts, tuple(statistics))
    return {one.inside("jackknife"): np.stack(jackknife_variance(left_out[one], strata)) for one in statistics}


def jackknife_values(fit: Linearisation) -> Draws:
    """Each method's variance by the jackknife, and its degrees of freedom. The same refits serve a model's terms."""
    analysis = fit.analysis
    statistics = [method.beta for method in analysis.methods]
    for method in (method for method in analysis.methods if method.traits.is_a_regression):
        statistics += [method.of_term(1 + i) for i in range(len(term_names(analysis, method)[0]))]
    values = _jackknifed(fit, statistics)
    for method in analysis.methods:
        values[method["var_jackknife"]], values[method["df"]] = values[method.beta.inside("jackknife")]
    return values


def values_of(fit: Linearisation) -> Draws:
    """The estimates, with each method's influence variances and any jackknife."""
    analysis, values = fit.analysis, dict(fit.values)
    by_jackknife = analysis.variance == "jackknife"
    for method in analysis.methods:
        for statistic in {method.tested} if by_jackknife else {method.tested, method.beta}:
            values[statistic.variance] = fit.variance(statistic)
    return values | jackknife_values(fit) if by_jackknife else values


def test_of(analysis: Analysis, values: Draws, method: Method) -> Evidence:
    """Where a jackknife that nobody asked for is undefined, as when an arm has no events, a score test stands in."""
    margin = analysis.settings.margin
    test = evidence(values, method, analysis.variance, margin)
    if test.df is None or not analysis.has_default_variance or method.traits.tests_beta or margin is not None:
        return test
    is_undefined, by_score = np.isnan(test.z), evidence(values, method, "influence")
    return test._replace(z=np.where(is_undefined, by_score.z, test.z), df=np.where(is_undefined, np.inf, test.df))


def usual_columns(values: Draws, method: Method, test: Evidence, settings: Settings) -> Columns:
    """What every table of tests has."""
    score = {"score": values[method.score], "var_influence": values[method.tested.variance]}
    return {**test.ratio_columns(settings.level), **score, **test.test_columns(settings.alternative)}


def _beta_in_words(method: Method) -> str:
    return f"{record_of(method).in_prose}'s beta" if method.traits.counts == "deaths" else "beta"


def _why_infinite(analysis: Analysis, method: Method, arm: int, tau: float) -> str:
    """`arm` is the one that did better without limit."""
    cohort, what = analysis.cohort, method.counts(analysis.model.death_weight)
    cause = record_of(method).scale.why_infinite(what)
    if analysis.terms is not None and method.traits.is_a_regression:
        cause += " that the strata and terms do not explain"
    test = "Only a test of a score, and not one of beta itself, has a p-value."
    if analysis.settings.margin is not None:
        test = "There is no test against the margin."
    return (
        f"{cohort.arm_in_words(arm, capital=True)} {cause} by tau = {tau:g}, so {_beta_in_words(method)} is infinite "
        f"({'-inf' if arm else 'inf'}) and has no standard error or interval. {test}"
    )


def explain_undefined(analysis: Analysis, method: Method, test: Evidence) -> list[str]:
    """Warn of each reason for an infinite or missing value in a test."""
    tau, cohort, notes = analysis.tau, analysis.cohort, []
    for arm, limit in enumerate((np.inf, -np.inf)):
        if (empty := test.beta == limit).any():
            notes.append(_why_infinite(analysis, method, arm, tau[empty].max()))
    if (neither := np.isnan(test.beta)).any():
        what = method.counts(analysis.model.death_weight)
        cause = record_of(method).scale.why_undefined(what, is_fitted=method.traits.by_horizon)
        notes.append(f"By tau = {tau[neither].max():g} {cause}, so {_beta_in_words(method)} is undefined.")
    has_variance = cohort.lone_arm is None  # or else the analysis's own note gives the reason
    failed = np.isfinite(test.beta) & np.isnan(test.se) & (test.df is not None) & has_variance
    if has_variance and (flat := np.isnan(test.z) & np.isfinite(test.beta) & ~failed).any():
        notes.append(
            f"At tau = {tau[flat].max():g} the variance is 0 (subjects within an arm do not differ), so z is undefined."
        )
    if failed.any():
        unit = independent_unit(cohort)
        instead = (
            "" if np.isnan(test.z[failed]).any() else " The p-value is the score test's, by the influence variance."
        )
        notes.append(
            f"At tau = {tau[failed].max():g} the jackknife is undefined: with one {unit} left out the estimate is "
            f"infinite or undefined, as when that one has all of an arm's {method.counts(analysis.model.death_weight)}."
            f"{instead} For an interval, use a later horizon, or set `variance=` to 'influence'."
        )
    with concerning(analysis.topic):
        return [warn(note) for note in notes]


@dataclass(frozen=True, eq=False)
class Measured:
    """An analysis, computed. `notes` has the analysis's own, those on its death model, and all that is undefined."""

    fit: Linearisation
    values: Draws
    tests: dict[Method, Evidence]  # by the analysis's variance
    checks: ModelChecks
    notes: tuple[str, ...]

    @property
    def analysis(self) -> Analysis:
        return self.fit.analysis

    def columns(self, method: Method) -> Columns:
        return usual_columns(self.values, method, self.tests[method], self.analysis.settings)

    def further_tests(self, statistics: Sequence[Statistic], formulas: Sequence[Statistic] = ()) -> list[Evidence]:
        """Of other quantities than beta, by the same kind of variance. `formulas` are their own, if they have any."""
        fit, variance = self.fit, self.analysis.variance
        if variance == "jackknife":
            missing = [one for one in statistics if one.inside("jackknife") not in self.values]
            known = self.values | (_jackknifed(fit, missing) if missing else {})
            return [Evidence.of_beta(fit.values[one], *known[one.inside("jackknife")]) for one in statistics]
        variances = [fit.values[one] for one in formulas] or [fit.variance(one) for one in statistics]
        return [Evidence.of_beta(fit.values[one], own) for one, own in zip(statistics, variances, strict=True)]


def measure(analysis: Analysis, *, one_of_several: bool = False, model_topic: str | None = None) -> Measured:
    """`one_of_several` is as for `Linearisation`. The notes on the death model start with any `model_topic`."""
    fit = Linearisation(analysis, one_of_several=one_of_several)
    with concerning(model_topic):
        checks = check_model(fit)
    values = values_of(fit)
    tests = {method: test_of(analysis, values, method) for method in analysis.methods}
    undefined = [note for method, test in tests.items() for note in explain_undefined(analysis, method, test)]
    with concerning(analysis.topic):
        details = [record_of(method).details for method in analysis.methods]
        of_tests = [warn(note) for own in details for note in own.notes(analysis.modelled, analysis.variance)]
    notes = distinct(analysis.notes, checks.notes, of_tests, undefined)
    return Measured(fit=fit, values=values, tests=tests, checks=checks, notes=notes)
