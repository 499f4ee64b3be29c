"""Everything that `prmsmat analyze` does with a cohort, as one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Unpack

import pandas as pd

from ..base.display import Displayed
from ..base.errors import as_list, distinct, not_applied
from ..base.options import check_trial_alpha
from ..base.types import Alternative, Arms, Names, Numbers, Tau, Variance
from ..core.identity import FORMULAS
from ..inference.analysis import Analysis, Data, as_cohort
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import Measured
from ..inference.preparation import unused_without_replicates
from ..inference.settings import MethodLike
from ..methods import MethodName
from ..methods.catalogue import BUILT_IN, FOR_GAPS, MAIN, OF_AREA, OF_DEATHS
from .agenda import Agenda, agenda_of, idle_notes, opening_notes
from .bootstrap import BootstrapResult, bootstrap_of
from .bracket import BracketResult, bracket_of
from .comparison import Comparison, comparison_from, measure_prmsmat
from .joint import JointResult, joint_of
from .leaving import LeavingCheck, leaving_of
from .periods import PeriodsResult, periods_of
from .permutation import PermutationResult, permutation_of
from .propensity import Balanced
from .rivals import RivalResult, rival_of
from .sensitivity import IDLE_IN_SENSITIVITY, SensitivityResult, check_thetas, sensitivity_of
from .subgroups import SubgroupsResult, levels_of, subgroups_of
from .workup import Workup


def _first_pathway(analysis: Analysis) -> Analysis:
    return replace(analysis, methods=analysis.methods[:1])


def _without_formulas(analysis: Analysis) -> Analysis:
    """A variance by formula is for its own method's test, and the paper's two for the bracket as well."""
    return analysis if analysis.settings.variance not in FORMULAS else analysis.with_variance(None)


class _Contents:
    """Each part of an analysis, or None where it does not apply."""

    def __init__(self, agenda: Agenda) -> None:
        self.agenda, self.main = agenda, agenda.main
        self.last = _without_formulas(agenda.main).at_the_largest_horizon()  # for the checks
        # If somebody's first row starts late, the primary test leaves that time out, and those that cannot are not run.
        self.starts_at_0 = not len(agenda.main.late_starters)
        self.has_times = agenda.main.cohort.has_event_times
        self.record = BUILT_IN[agenda.primary.methods[0].name]

    @cached_property
    def prmsmat(self) -> Measured | None:
        return measure_prmsmat(self.main) if self.starts_at_0 else None

    @cached_property
    def comparison(self) -> Comparison:
        return comparison_from(self.prmsmat, self.main, self.agenda.added)

    def prespecified(self) -> RivalResult | None:
        if self.record is MAIN or not self.has_times:
            return None
        return self.comparison.added.get(self.record.name) or rival_of(self.agenda.primary)

    def leaving(self) -> LeavingCheck | None:
        return leaving_of(_first_pathway(self.last)) if self.starts_at_0 else None

    def bracket(self) -> BracketResult | None:
        return None if self.prmsmat is None else bracket_of(self.prmsmat.analysis, self.prmsmat)

    def area(self) -> RivalResult | None:
        return rival_of(self.last.with_methods(OF_AREA)) if self.starts_at_0 else None

    def mortality(self) -> RivalResult | None:
        """It is two-sided and has no margin, since those are about events."""
        two_sided = replace(self.last, settings=replace(self.last.settings, alternative="two-sided", margin=None))
        of_deaths = two_sided.with_methods(OF_DEATHS)
        return rival_of(of_deaths) if self.starts_at_0 and of_deaths.anybody_dies else None

    def periods(self) -> PeriodsResult | None:
        return periods_of(self.last.without_margin()) if self.starts_at_0 else None

    def without_gaps(self) -> RivalResult | None:
        """The test of the events alone that leaves out the gaps. The comparison may have it already."""
        check = self.last.with_model(replace(self.last.model, death_weight=0.0)).with_methods(FOR_GAPS)
        if not (self.starts_at_0 and self.has_times and check.excludes_gaps):
            return None
        known = None if self.last.model.death_weight else self.comparison.added.get(FOR_GAPS.name)
        return known or rival_of(check)

    def subgroups(self, by: str) -> SubgroupsResult:
        tested = _first_pathway(self.last) if self.record is MAIN else self.agenda.primary.at_the_largest_horizon()
        return subgroups_of(tested, by)

    def joint(self) -> JointResult | None:
        return joint_of(_first_pathway(_without_formulas(self.agenda.chosen))) if self.agenda.joint else None

    def sensitivity(self, thetas: Numbers | None) -> SensitivityResult:
        """It varies theta, which the frailty model would estimate."""
        analysis, model = _without_formulas(self.main), self.main.model.without_leaving()
        if self.main.model.with_leaving:
            analysis = analysis.noting(*not_applied(["censoring"], IDLE_IN_SENSITIVITY["censoring"]))
        if model.death_model == "frailty":
            model = replace(model, death_model="marginal", covariates=())
        return sensitivity_of(analysis.with_model(model), thetas)

    @cached_property
    def bootstrap(self) -> BootstrapResult | None:
        agenda = self.agenda
        if not agenda.replicates:
            return None
        return bootstrap_of(agenda.chosen, agenda.replicates, agenda.seed, self.main.model, option="bootstrap")

    def intervals(self, *, studentize: bool, bca: bool) -> pd.DataFrame | None:
        if self.bootstrap is None or not (studentize or bca):
            return None
        return self.bootstrap.intervals(studentize=studentize, bca=bca)

    def permutation(self) -> PermutationResult | None:
        agenda, known = self.agenda, [] if self.prmsmat is None else [self.prmsmat]
        if agenda.reassignment is None:
            return None
        return permutation_of(
            agenda.chosen, agenda.reassignment, agenda.permutations, agenda.seed, option="permutation", known=known
        )


def _notes_of(workup: Workup, opening: Sequence[str], idle: Sequence[str]) -> tuple[str, ...]:
    def of(*results: Displayed | None) -> tuple[str, ...]:
        return distinct(*(result.notes for result in results if result is not None))

    subgroups = workup.subgroups.values()
    notes = [*of(workup.cohort, workup.balance), *opening]
    notes += of(workup.comparison, workup.joint, workup.sensitivity, workup.bootstrap)
    notes += of(workup.bracket, workup.area, workup.mortality, workup.periods, workup.without_gaps)
    notes += of(*subgroups, workup.leaving, workup.permutation)
    if workup.intervals is not None:
        notes += workup.intervals.attrs["notes"]
    notes += idle
    has_jackknife = any("jackknife" in set(one.table["variance"]) for one in [workup.comparison, *subgroups])
    if not (workup.bootstrap or workup.permutation or has_jackknife):
        notes += unused_without_replicates(workup.settings.execution)
    return distinct(notes)


@described()
def analyze(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = (0, 1),
    *,
    primary: MethodName | None = None,
    variance: Variance | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    method: MethodLike | None = None,
    methods: MethodName | Sequence[MethodName] | None = None,
    studentize: bool = False,
    bca: bool = False,
    joint: bool = False,
    sensitivity: bool | Numbers | None = False,
    by: Names | None = None,
    permutation: int = 0,
    strata: Names | None = None,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    confidence_level: float = 0.95,
    alpha: float | None = None,
    bound: float | None = None,
    **options: Unpack[AnalysisOptions],
) -> Workup:
    """All tests at all horizons, the bracket, mortality and periods, and on request the other checks.

    `write_report` turns the result into a page. Its finding claims a direct effect only where the test, the
    brackets that apply and, if there are gaps, LWYY without them all show it.

    Parameters
    ----------
    primary : the test of the finding, the subgroups and the report's first figure: one of {tests}.
        PR-MSMaT then stands beside it, to check that the effect is not survival's, unless somebody's first row starts
        late. The default is PR-MSMaT, or the negative binomial where events were counted by period and have no times.
    variance : as for `prmsmat`. By default each test has the one that it would have alone. The paper's two go only
        into PR-MSMaT's own test and its bracket. "model" is for the negative binomial, if that is among the methods.
    bootstrap, studentize, bca : the number of replicates (0 for none), and whether to add those two intervals.
    permutation : the number of replicates of a permutation test (0 for none), which reassigns within any `strata`.
    method : the test that is bootstrapped, permuted and adjusted. The default is that of the finding.
    methods : further tests to add to the table, by name: any of {tests}.
    margin : test against this ratio in place of 1: above 1 for non-inferiority, and below 1 for superiority by a
        margin. The checks of mortality and of a constant ratio take none.
    joint : adjust over the horizons. Several endpoints are always tested jointly, unless `endpoint` picks one.
    sensitivity : True, or the values of theta.
    by : covariates that define subgroups.
    alpha : the level of the tests of an effect. The default is 1 less the confidence level, and half of that for a
        one-sided test.
    bound : at a look, the plan's z toward the alternative, as from `spending_bounds`. It takes the place of `alpha`. A
        cohort that was cut by `as_of` gets no conclusion without one.
    """
    thetas = None if isinstance(sensitivity, bool) else sensitivity
    check_thetas(thetas, "sensitivity")
    for name in as_list(by):
        levels_of(as_cohort(data), name)
    agenda = agenda_of(
        data,
        tau,
        options,
        primary=primary,
        method=method,
        methods=methods,
        bootstrap=bootstrap,
        permutation=permutation,
        strata=strata,
        seed=seed,
        joint=joint,
        a_d=a_d,
        variance=variance,
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
        alpha=None if alpha is None else check_trial_alpha(alpha),
        bound=bound,
    )
    opening, idle = opening_notes(agenda), idle_notes(agenda, studentize=studentize, bca=bca)
    contents = _Contents(agenda)
    workup = Workup(
        cohort=agenda.main.cohort,
        settings=agenda.main.settings,
        balance=data if isinstance(data, Balanced) else None,
        leaving=contents.leaving(),  # first, since its arrays are the longest, and the others can share its code
        comparison=contents.comparison,
        prespecified=contents.prespecified(),
        bracket=contents.bracket(),
        area=contents.area(),
        mortality=contents.mortality(),
        periods=contents.periods(),
        without_gaps=contents.without_gaps(),
        subgroups={name: contents.subgroups(name) for name in as_list(by)},
        joint=contents.joint(),
        sensitivity=None if sensitivity is False else contents.sensitivity(thetas),
        bootstrap=contents.bootstrap,
        intervals=contents.intervals(studentize=studentize, bca=bca),
        permutation=contents.permutation(),
        notes=(),
    )
    return replace(workup, notes=_notes_of(workup, opening, idle))
