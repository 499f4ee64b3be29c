"""A cohort's estimates and variances, in the form that the test engine takes, and the notes on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.errors import concerning, distinct, warn
from ..core.identity import Method, Statistic
from ..methods.record import Columns, record_of
from .analysis import Analysis
from .diagnostics import ModelChecks, check_model
from .linearisation import Linearisation
from .resampling.draws import Draws
from .resampling.jackknife import jackknife_summary, jackknife_variance, leave_one_out
from .settings import Settings
from .testing import Evidence, evidence


def jackknife_values(fit: Linearisation) -> Draws:
    """Each method's variance by the jackknife, and its degrees of freedom."""
    methods, values = fit.analysis.methods, Draws()
    betas, strata = leave_one_out(fit.analysis, fit.starts, tuple(method.beta for method in methods))
    for method in methods:
        values |= jackknife_summary(method, betas[method.beta], strata)
    return values


def values_of(fit: Linearisation) -> Draws:
    """The estimates, with each method's influence variances and, if the settings ask for it, its jackknife."""
    analysis, values = fit.analysis, dict(fit.values)
    by_jackknife = analysis.settings.variance == "jackknife"
    for method in analysis.methods:
        for statistic in {method.tested} if by_jackknife else {method.tested, method.beta}:
            values[statistic.variance] = fit.variance(statistic)
    return values | jackknife_values(fit) if by_jackknife else values


def usual_columns(values: Draws, method: Method, test: Evidence, settings: Settings) -> Columns:
    """What every table of tests has, but for `Evidence.last_columns`."""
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
    test = "A score test still holds; one of beta itself does not."
    if analysis.settings.margin is not None:
        test = "There is no test against the margin."
    return (
        f"{cohort.arm_in_words(arm, capital=True)} {cause} by tau = {tau:g}, so {_beta_in_words(method)} is infinite "
        f"({'-' * arm}inf) and has no standard error or interval. {test}"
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
    failed = np.isnan(test.se) & (test.df is not None) & has_variance
    if has_variance and (flat := np.isnan(test.z) & np.isfinite(test.beta) & ~failed).any():
        notes.append(
            f"At tau = {tau[flat].max():g} the variance is 0 (subjects within an arm do not differ), so z is undefined."
        )
    if failed.any():
        unit = "subject" if cohort.cluster is None else "cluster"
        notes.append(
            f"At tau = {tau[failed].max():g} the jackknife is undefined: with one {unit} left out the estimate is "
            "infinite or undefined, as when that one has all of an arm's events. Use a later horizon, or the influence "
            "variance."
        )
    with concerning(analysis.topic):
        return [warn(note) for note in notes]


@dataclass(frozen=True, eq=False)
class Measured:
    """An analysis, computed. `notes` has the analysis's own, those on its death model, and all that is undefined."""

    fit: Linearisation
    values: Draws
    tests: dict[Method, Evidence]  # by the variance of the settings
    checks: ModelChecks
    notes: tuple[str, ...]

    @property
    def analysis(self) -> Analysis:
        return self.fit.analysis

    def columns(self, method: Method) -> Columns:
        return usual_columns(self.values, method, self.tests[method], self.analysis.settings)

    def further_tests(self, statistics: Sequence[Statistic], formulas: Sequence[Statistic] = ()) -> list[Evidence]:
        """Of other quantities than beta, by the same kind of variance. `formulas` are their own, if they have any."""
        fit, variance = self.fit, self.analysis.settings.variance
        if statistics and variance == "jackknife":
            left_out, strata = leave_one_out(self.analysis, fit.starts, tuple(statistics))
            return [Evidence.of_beta(fit.values[one], *jackknife_variance(left_out[one], strata)) for one in statistics]
        variances = [fit.values[one] for one in formulas] or [fit.variance(one) for one in statistics]
        return [Evidence.of_beta(fit.values[one], own) for one, own in zip(statistics, variances, strict=True)]


def measure(analysis: Analysis, *, one_of_several: bool = False, model_topic: str | None = None) -> Measured:
    """`one_of_several` is as for `Linearisation`. The notes on the death model start with any `model_topic`."""
    fit = Linearisation(analysis, one_of_several=one_of_several)
    with concerning(model_topic):
        checks = check_model(fit)
    values = values_of(fit)
    settings = analysis.settings
    tests = {method: evidence(values, method, settings.variance, settings.margin) for method in analysis.methods}
    undefined = [note for method, test in tests.items() for note in explain_undefined(analysis, method, test)]
    with concerning(analysis.topic):
        details = [record_of(method).details for method in analysis.methods]
        of_tests = [warn(note) for own in details for note in own.notes(analysis.modelled, settings.variance)]
    notes = distinct(analysis.notes, checks.notes, of_tests, undefined)
    return Measured(fit=fit, values=values, tests=tests, checks=checks, notes=notes)
