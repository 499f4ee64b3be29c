"""Everything that `prmsmat analyze` does with a cohort, as one call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from ..base.display import Displayed
from ..base.errors import as_list, check_integer, distinct, not_applied, plural, warn
from ..base.types import Alternative, Arms, DeathModel, Names, Numbers, Variance
from ..data.cohort import Cohort
from ..data.units import unit_strata
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, ModelOptions, described
from ..inference.measuring import measure
from ..inference.methods import MethodLike
from ..inference.options import check_seed
from ..inference.settings import Settings
from ..inference.unused import unused_in, unused_without_replicates
from .balance import Balanced
from .bootstrap import bootstrap_of
from .bracket import bracket_of
from .comparison import compare_of
from .joint import joint_of
from .periods import periods_of
from .rivals import RivalResult, rival_of
from .score_test import prmsmat_of
from .sensitivity import sensitivity_of
from .subgroups import subgroups_of
from .workup import Workup

FEW_SUBJECTS, FEW_CLUSTERS = 100, 50  # in an arm, and in all: below these the jackknife is shown too
_MOST_UNITS = 20_000  # unasked, it is not run on more


def _why_jackknife(cohort: Cohort) -> str | None:
    smaller_arm = int(np.bincount(cohort.arm).min())
    if cohort.cluster is not None and (clusters := int(cohort.cluster.max()) + 1) < FEW_CLUSTERS:
        few = f"There are only {plural(clusters, 'cluster')} (under {FEW_CLUSTERS})"
    elif smaller_arm < FEW_SUBJECTS:
        few = f"An arm has only {plural(smaller_arm, 'subject')} (under {FEW_SUBJECTS})"
    else:
        return None
    return f"{few}, so the usual test may reject too often, and the jackknife's t test is the safer one."


def _in_place_of_frailty(analysis: Analysis, death_model: DeathModel) -> Analysis:
    """For the analyses that set the frailty model against another, or vary its theta."""
    if analysis.model.death_model != "frailty":
        return analysis
    return analysis.with_model(replace(analysis.model, death_model=death_model, covariates=()))


def _first_pathway(analysis: Analysis) -> Analysis:
    return replace(analysis, methods=analysis.methods[:1])


def _mortality(analysis: Analysis) -> RivalResult | None:
    """It is two-sided, since the alternative is about events."""
    if not analysis.anybody_dies:
        return None
    two_sided = replace(analysis, settings=replace(analysis.settings, alternative="two-sided"))
    return rival_of(two_sided.with_methods("mortality"))


def _local_options(options: Mapping[str, object], settings: Settings) -> dict[str, object]:
    """For `Workup.options`: those with which a user can run a further analysis in this process."""
    local = {name: value for name, value in options.items() if name in ModelOptions.__annotations__}
    if settings.execution.client is not None:
        local["device"] = None
    return {"confidence_level": settings.level, **local}


@described(AnalysisOptions)
def analyze(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = (0, 1),
    *,
    variance: Variance = "influence",
    bootstrap: int = 0,
    seed: int = 0,
    method: MethodLike = "prmsmat",
    studentize: bool = False,
    bca: bool = False,
    joint: bool = False,
    sensitivity: bool | Numbers | None = False,
    by: Names | None = None,
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> Workup:
    """All tests at all horizons, the bracket, mortality and periods, and on request the other checks.

    `write_report` turns the result into a page. A small trial also gets the jackknife.

    Parameters
    ----------
    variance : as for `prmsmat`.
    bootstrap, studentize, bca : the number of replicates (0 for none), and whether to add those two intervals.
    method : the test that is bootstrapped and adjusted.
    joint : adjust over the horizons. Several endpoints are always tested jointly, unless `endpoint` picks one.
    sensitivity : True, or the values of theta.
    by : covariates that define subgroups.
    """
    settings = Settings.checked(
        options,
        AnalysisOptions,
        a_d=a_d,
        variance=variance,
        paper_variances=True,
        alternative=alternative,
        confidence_level=confidence_level,
    )
    replicates = check_integer("`bootstrap=`", bootstrap, 0)
    main = Analysis.of(data, tau, settings).with_methods("prmsmat").require_events()
    cohort = main.cohort
    joint = joint or (len(cohort.endpoints) > 1 and main.model.endpoint is None)
    chosen = main.with_methods(method) if replicates or joint else main  # the test that is bootstrapped and adjusted
    reason = None if settings.variance == "jackknife" else _why_jackknife(cohort)
    add_jackknife = reason is not None and len(unit_strata(cohort)) <= _MOST_UNITS

    notes = [*unused_in(cohort, main.model)]
    if replicates:
        replicates, seed = check_integer("`bootstrap=`", replicates, 2), check_seed(seed)
    else:
        given = {"seed": seed, "studentize": studentize, "bca": bca, "method": method != "prmsmat" and not joint}
        notes += not_applied((name for name, value in given.items() if value), "there is no `bootstrap=`")
        if not (add_jackknife or settings.variance == "jackknife"):
            notes += unused_without_replicates(settings.execution)
    if reason and not add_jackknife:
        notes.append(warn(f"{reason} It is not run unasked on so many subjects: set `variance=` to 'jackknife'."))

    owner = chosen.owning_checkpoint(seed).owner if replicates else main.owning_checkpoint().owner
    main, chosen = replace(main, owner=owner), replace(chosen, owner=owner)
    # The paper's variances are for PR-MSMaT's own test and its bracket. The rest have only these two.
    variance = "jackknife" if settings.variance == "jackknife" else "influence"
    plain = main.with_variance(variance)
    last = plain.at(main.tau.max())

    comparison = compare_of(main)
    bracket = bracket_of(_in_place_of_frailty(main, "aalen"))
    area = rival_of(last.with_methods("area_under_mean"))
    mortality = _mortality(last)
    periods = periods_of(last)
    subgroups = {name: subgroups_of(_first_pathway(last), name) for name in as_list(by)}
    jackknife = adjusted = varied = drawn = intervals = None
    if add_jackknife:
        jackknife = prmsmat_of(measure(main.with_variance("jackknife")))
    if joint:
        adjusted = joint_of(_first_pathway(chosen).with_variance(variance))
    if sensitivity is not False:
        thetas = None if sensitivity is True else sensitivity
        varied = sensitivity_of(_in_place_of_frailty(plain, "marginal"), thetas, alpha=round(1 - settings.level, 12))
    if replicates:
        drawn = bootstrap_of(chosen.with_variance("influence"), replicates, seed, settings.model, option="bootstrap")
    if drawn is not None and (studentize or bca):
        intervals = drawn.intervals(studentize=studentize, bca=bca)
        notes += intervals.attrs["notes"]

    balance = data if isinstance(data, Balanced) else None
    results: list[Displayed | None] = [
        cohort,
        balance,
        comparison,
        adjusted,
        varied,
        drawn,
        bracket,
        jackknife,
        area,
        mortality,
        periods,
    ]
    results += subgroups.values()
    return Workup(
        cohort=cohort,
        balance=balance,
        comparison=comparison,
        bootstrap=drawn,
        intervals=intervals,
        joint=adjusted,
        sensitivity=varied,
        default_horizon=tau is None,
        options=_local_options(options, settings),
        notes=distinct(*(result.notes for result in results if result is not None), notes),
        bracket=bracket,
        mortality=mortality,
        area=area,
        periods=periods,
        jackknife=jackknife,
        jackknife_reason=reason,
        subgroups=subgroups,
    )
