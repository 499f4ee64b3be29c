"""The tests that have no death model: those that PR-MSMaT is compared with, and the test of mortality."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import DataError, check_choice, distinct, listing, warn
from ..base.options import SHARED
from ..base.types import Alternative, CountVariance, Numbers, Tau
from ..core.identity import Method
from ..inference.adjusting import of_one_unit, term_names
from ..inference.analysis import Analysis, Data
from ..inference.cautions import cut_period_notes
from ..inference.keywords import RivalOptions, described
from ..inference.linearisation import Linearisation
from ..inference.measuring import Measured, measure
from ..inference.normal import critical_value, positive_interval
from ..inference.phrases import independent_unit
from ..inference.preparation import prepare
from ..inference.result import Estimate
from ..inference.settings import Settings
from ..inference.testing import Evidence
from ..methods.catalogue import tests_that
from ..methods.record import DEATH_MODEL_OPTIONS, Found, Record, record_of
from .means import curve_times


@dataclass(frozen=True, eq=False, repr=False)
class RivalResult(Estimate):
    """A row for each horizon. `ci_low` and `ci_high` bound the rate ratio.

    Attributes
    ----------
    coefficients : for a regression, and else None: a row for each horizon and term, the arm first. A number's ratio is
        for one of its units, and a category's against the level that is not listed: the first that has events.
        Each p_value is two-sided, and of a ratio of 1. `status` is "fitted", "no error", "separated",
        "dropped" or "undefined".
    """

    method: str
    alternative: str
    variance: str = "influence"
    coefficients: pd.DataFrame | None = None

    @property
    def _record(self) -> Record:
        return record_of(self.analysis.methods[0])

    @property
    def further_terms(self) -> pd.DataFrame | None:
        """The coefficients, if the model has more than the arm."""
        return self.coefficients if self.coefficients is not None and len(self.coefficients) > len(self.table) else None

    def influence(self, statistic: Literal["score", "beta"] = "score") -> pd.DataFrame:
        """Each subject's influence value for the "score" or "beta", with a column for each horizon."""
        check_choice("statistic", statistic, ("score", "beta"))
        return self._influence(self.analysis.rows(statistic), ["tau"])

    def curves(self, times: Numbers | None = None) -> pd.DataFrame:
        """Each arm's curves with pointwise intervals, by default on an even grid up to the largest horizon.

        The help of each test names its curves.
        """
        cohort = self.analysis.modelled
        times = curve_times(cohort, end=self.analysis.tau.max()) if times is None else times
        curves, method = self._record.curves, self._record.method
        fit = Linearisation(self.analysis.at(times, "times"))
        cut_period_notes(fit.analysis)
        names = {method.of_arm(curve.quantity, arm) for curve in curves.values() for arm in (0, 1)}
        errors = {name: np.sqrt(fit.variance(name)) for name in names}
        time, blocks = fit.analysis.tau, []
        for curve_name, curve in curves.items():
            for arm in (0, 1):
                name, factor = method.of_arm(curve.quantity, arm), time if curve.is_times_time else 1
                value, se = factor * fit.values[name], factor * errors[name]
                limits = positive_interval(value, se, critical_value(self.confidence_level))
                if curve.at_most is not None:
                    limits["ci_high"] = np.minimum(limits["ci_high"], time if curve.at_most == "the time" else 1)
                blocks.append({"time": time, "curve": curve_name, "arm": arm, "estimate": value, "se": se, **limits})
        return interleave(blocks)

    def tiers(self) -> pd.DataFrame:
        """For the win ratio: the shares of all pairs that the treated arm wins, loses and still ties at each tier."""
        if (tiers := self._record.details.tiers(self.table)) is None:
            owners = tests_that(lambda record: bool(record.details.tier_titles))
            raise DataError(f"Only {owners} has tiers, and this is the {self._record.title} test.")
        return tiers


def _coefficients(measured: Measured, method: Method) -> pd.DataFrame:
    analysis, settings = measured.analysis, measured.analysis.settings
    names, scales = term_names(analysis, method)
    positions = range(1, len(names) + 1)
    formulas = [method.of_term(i, "var_model") for i in positions if analysis.variance == "model"]
    tests = [measured.tests[method], *measured.further_tests([method.of_term(i) for i in positions], formulas)]
    blocks = []
    lacks_error = np.append(False, of_one_unit(analysis, method) & (analysis.variance != "model"))
    for name, scale, test, lacking in zip(["arm", *names], [1, *scales], tests, lacks_error, strict=True):
        variance = np.where(lacking, np.nan, (test.se / scale) ** 2)
        in_its_units = Evidence.of_beta(test.beta / scale, variance, test.df)
        cases = {"undefined": np.isnan(tests[0].beta), "dropped": np.isnan(test.beta), "separated": np.isinf(test.beta)}
        cases["no error"] = np.isnan(variance)
        columns = in_its_units.ratio_columns(settings.level) | in_its_units.test_columns("two-sided")
        status = np.select(list(cases.values()), list(cases), "fitted")
        blocks.append({"tau": analysis.tau, "term": name, **columns, "status": status})
    return interleave(blocks)


def _on_missing_errors(analysis: Analysis, coefficients: pd.DataFrame | None) -> list[str]:
    if coefficients is None or analysis.cohort.lone_arm is not None:
        return []
    further = coefficients[coefficients["term"] != "arm"]  # the arm's has a note of its own
    if not len(names := further["term"][further["status"] == "no error"].unique()):
        return []
    unit = independent_unit(analysis.cohort)
    return [
        f"In the model of {record_of(analysis.methods[0]).in_prose}, {listing(names)} has no robust standard error, "
        f"since it rests on one {unit}. Consider merging categories."
    ]


def rival_from(measured: Measured, method: Method) -> RivalResult:
    analysis, settings = replace(measured.analysis, methods=(method,)), measured.analysis.settings
    found = Found(
        method=method,
        tau=analysis.tau,
        values=measured.values,
        beta_limits=measured.tests[method].limits(settings.level),
        limits=lambda statistic: measured.further_tests([statistic])[0].limits(settings.level),
        covariance=measured.fit.covariance_by_horizon,
        has_variance=analysis.cohort.lone_arm is None,
    )
    further = record_of(method).details.columns(found)
    columns = measured.columns(method) | further.columns
    coefficients = _coefficients(measured, method) if method.traits.is_a_regression else None
    return RivalResult(
        table=interleave([{"tau": analysis.tau, **columns}]),
        notes=distinct(measured.notes, map(warn, [*further.notes, *_on_missing_errors(analysis, coefficients)])),
        analysis=analysis,
        confidence_level=settings.level,
        method=method.name,
        alternative=settings.alternative,
        variance=analysis.variance,
        coefficients=coefficients,
    )


def rival_of(analysis: Analysis) -> RivalResult:
    (method,) = analysis.methods
    return rival_from(measure(analysis), method)


class RivalFunction(Protocol):
    """The signature that these tests share, for an editor."""

    def __call__(
        self,
        data: Data,
        tau: Tau | None = None,
        alternative: Alternative = "two-sided",
        *,
        death_weight: float = 0.0,
        variance: CountVariance | None = None,
        margin: float | None = None,
        confidence_level: float = 0.95,
        **options: Unpack[RivalOptions],
    ) -> RivalResult: ...


def function_of(record: Record) -> RivalFunction:
    """The public function of a test that has no death model, such as `lwyy`."""
    if {"a_d", "censoring", *DEATH_MODEL_OPTIONS} & {*record.options}:
        raise TypeError(
            f"The record of {record.name!r} lists an option of the death model, which is fitted for PR-MSMaT alone "
            "among the built-in tests. Write such a test as a statistic of your own: `estimate` takes one."
        )

    def test(
        data: Data,
        tau: Tau | None = None,
        alternative: Alternative = "two-sided",
        *,
        death_weight: float = 0.0,
        variance: CountVariance | None = None,
        margin: float | None = None,
        confidence_level: float = 0.95,
        **options: Unpack[RivalOptions],
    ) -> RivalResult:
        settings = Settings.checked(
            options,
            death_weight=death_weight,
            variance=variance,
            formulas=record.traits.variances,
            alternative=alternative,
            margin=margin,
            confidence_level=confidence_level,
        )
        return rival_of(prepare(data, tau, settings, record).require_anything_to_test())

    test.__name__ = test.__qualname__ = record.name
    test.__module__ = "prmsmat_jax.api"  # where pickle and doctest look for it
    curves = "; ".join(f'"{key}" ({curve.label[0].lower()}{curve.label[1:]})' for key, curve in record.curves.items())
    summary, _, rest = record.help.partition("\n")
    test.__doc__ = "\n".join([summary, "", textwrap.fill(f"Its result's `curves()` has {curves}.", 112), rest])
    not_taken = [name for name, option in SHARED.items() if option.if_not_taken and name not in record.options]
    return described(idle=not_taken)(test)
