"""Everything that `prmsmat analyze` does with a cohort, as one call."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Unpack

from ..base.display import Displayed
from ..base.errors import DataError, as_list, check_choice, check_integer, concerning, distinct, not_applied
from ..base.options import check_option, check_trial_alpha
from ..base.types import Alternative, Arms, Names, Numbers, Tau, Variance
from ..core.identity import FORMULAS
from ..data.cohort import Cohort
from ..inference.analysis import Analysis, CheckpointOwner, Data, as_cohort
from ..inference.cautions import (
    cautions,
    cut_period_notes,
    horizon_notes,
    margin_notes,
    small_sample_notes,
)
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import Measured
from ..inference.preparation import unused_by, unused_in, unused_without_replicates
from ..inference.resampling.resampler import open_checkpoint
from ..inference.settings import MethodLike, Settings, check_methods, formulas_of, notes_on_idle
from ..methods import METHODS, MethodName
from ..methods.catalogue import BUILT_IN, FOR_COUNTS, FOR_GAPS, MAIN, OF_AREA, OF_DEATHS, RIVALS
from ..methods.record import Record
from .bootstrap import bootstrap_of
from .bracket import bracket_of
from .comparison import check_added, comparison_from, measure_prmsmat
from .joint import joint_of
from .leaving import leaving_of
from .periods import periods_of
from .permutation import Reassignment, permutation_of, reassignment_of
from .propensity import Balanced
from .rivals import RivalResult, rival_of
from .sensitivity import IDLE_IN_SENSITIVITY, check_thetas, sensitivity_of
from .subgroups import levels_of, subgroups_of
from .workup import Workup


def _for_sensitivity(analysis: Analysis) -> Analysis:
    """It varies theta, which the frailty model would estimate."""
    notes = not_applied(["censoring"] * analysis.model.with_leaving, IDLE_IN_SENSITIVITY["censoring"])
    model = analysis.model.without_leaving()
    if model.death_model == "frailty":
        model = replace(model, death_model="marginal", covariates=())
    return analysis.with_model(model).noting(*notes)


def _first_pathway(analysis: Analysis) -> Analysis:
    return replace(analysis, methods=analysis.methods[:1])


def _primary_record(name: str | None, cohort: Cohort) -> Record:
    if name is None:
        return MAIN if cohort.has_event_times else FOR_COUNTS
    record = BUILT_IN[check_choice("`primary=`", name, METHODS)]
    if not cohort.has_event_times and record is not FOR_COUNTS:
        raise DataError(
            f"The events were counted by period and have no times, so the finding can only be {FOR_COUNTS.in_prose}'s. "
            "Leave out `primary=`, or read exact times with `event=`."
        )
    return record


def _mortality(analysis: Analysis) -> RivalResult | None:
    """It is two-sided and has no margin, since those are about events."""
    two_sided = replace(analysis, settings=replace(analysis.settings, alternative="two-sided", margin=None))
    of_deaths = two_sided.with_methods(OF_DEATHS)
    return rival_of(of_deaths) if of_deaths.anybody_dies else None


def _without_gaps(analysis: Analysis, known: Mapping[str, RivalResult]) -> RivalResult | None:
    """The test of the events alone that leaves out the gaps, if there are any. It may be `known` already."""
    check = analysis.with_model(replace(analysis.model, death_weight=0.0)).with_methods(FOR_GAPS)
    if not check.excludes_gaps:
        return None
    return known[FOR_GAPS.name] if FOR_GAPS.name in known and not analysis.model.death_weight else rival_of(check)


class _Plan(NamedTuple):
    """What `analyze` is to do, once its arguments are checked. All its analyses derive from the three here."""

    main: Analysis  # PR-MSMaT, as the user set it
    primary: Analysis  # the test of the finding and the subgroups: by default that, or the one for counts
    chosen: Analysis  # the test that is bootstrapped, permuted and adjusted
    replicates: int  # 0 for no bootstrap
    seed: int
    joint: bool
    notes: list[str]


def _plan(
    main: Analysis,
    primary: Analysis,
    *,
    bootstrap: int,
    reassignment: Reassignment | None,
    seed: int,
    method: MethodLike | None,
    joint: bool,
    intervals: list[str],
) -> _Plan:
    """`reassignment` is that of any permutation test. `intervals` names the options for further ones that were set."""
    cohort, settings = main.cohort, main.settings
    replicates = check_integer("`bootstrap=`", bootstrap, 0)
    joint = joint or (len(cohort.endpoints) > 1 and main.model.endpoint is None)
    is_drawn = bool(replicates or reassignment)
    chosen = main.with_methods(method) if method is not None and (is_drawn or joint) else primary
    notes: list[str] = []
    if replicates:
        check_integer("`bootstrap=`", replicates, 2)
    else:
        notes += not_applied(intervals, "there is no `bootstrap=`")
    if reassignment and settings.margin is not None:
        notes += not_applied(["margin"], "the permutation test is of no effect, and not against the margin")
    if is_drawn:
        seed = check_option("seed", seed)
        particulars = None if reassignment is None else reassignment.identity
        owner = CheckpointOwner(analysis=chosen, seed=seed, particulars=particulars)
    else:
        idle = {"seed": bool(seed), "method": method not in (None, primary.methods[0].name) and not joint}
        why = "there is no `bootstrap=` or `permutation=`"
        why += ". To add a test to the table, name it in `methods=`" * idle["method"]
        notes += not_applied([name for name, is_given in idle.items() if is_given], why)
        owner = CheckpointOwner(analysis=main, seed=0)
    return _Plan(
        main=replace(main, owner=owner),
        primary=replace(primary, owner=owner),
        chosen=replace(chosen, owner=owner),
        replicates=replicates,
        seed=seed,
        joint=joint,
        notes=notes,
    )


def _cautions(plan: _Plan, added: Sequence[Record]) -> tuple[str, ...]:
    """On the data, the horizons and the options, before anything is computed."""
    main, primary, settings = plan.main, plan.primary, plan.main.settings
    methods = [*(record.method for record in (*RIVALS, *added)), *plan.chosen.methods]
    notes = (
        *unused_by([*MAIN.method.in_a_bracket(main.model.censoring), *methods], settings),
        *unused_in(main.cohort, main.model),
        *margin_notes(settings.margin),
        *cautions(main, beside=methods),
        *horizon_notes(primary),
        *small_sample_notes(primary),
    )
    if primary.tau.max() != main.tau.max():
        with concerning(main.topic):
            notes += cut_period_notes(main)
    if main.is_a_look and settings.given_alpha:
        notes += not_applied(["alpha"], "a look concludes only against `bound=`")
    return notes


def _without_formulas(analysis: Analysis) -> Analysis:
    """A variance by formula is for its own method's test, and the paper's two for the bracket as well."""
    return analysis if analysis.settings.variance not in FORMULAS else analysis.with_variance(None)


def _notes_of(results: Iterable[Displayed | None]) -> tuple[str, ...]:
    return distinct(*(result.notes for result in results if result is not None))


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
    cohort = as_cohort(data)
    record = _primary_record(primary, cohort)
    added = check_added([record.name, *as_list(methods)] if primary else [*as_list(methods), record.name])
    settings = Settings.checked(
        options,
        a_d=a_d,
        variance=variance,
        formulas=formulas_of([MAIN, *added]),
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
        alpha=None if alpha is None else check_trial_alpha(alpha),
        bound=bound,
    )
    thetas = None if isinstance(sensitivity, bool) else sensitivity
    check_thetas(thetas, "sensitivity")
    for name in as_list(by):
        levels_of(cohort, name)
    permutations = check_integer("`permutation=`", permutation, 0)
    reassignment = reassignment_of(data, strata, settings.model) if permutations else None
    idle = notes_on_idle({"strata": "there is no `permutation=`"} if as_list(strata) and not permutations else {})
    check_methods([one.method for one in added], settings, len(cohort))
    main = Analysis.of(cohort, tau, settings).with_methods(MAIN)
    of_finding = main.with_methods(record)
    of_finding.require_a_start_at_0(of_finding.methods)
    plan = _plan(
        main,
        of_finding,
        bootstrap=bootstrap,
        reassignment=reassignment,
        seed=seed,
        method=method,
        joint=joint,
        intervals=[name for name, is_given in {"studentize": studentize, "bca": bca}.items() if is_given],
    )
    cautioned = _cautions(plan, added)
    main = plan.main.require_events()
    if plan.replicates or reassignment:
        open_checkpoint(plan.chosen)  # to refuse another run's before any work
    plain = _without_formulas(main)
    last = plain.at_the_largest_horizon()

    measured: list[Measured] = []
    leaving = bracket = area = mortality = periods = without_gaps = None
    if len(main.late_starters):  # the primary test can leave that time out, and those that cannot are not run
        comparison = comparison_from(None, main, added)
    else:
        # This goes first: any test with leaving modelled has the longest arrays, so the others can share its code.
        leaving = leaving_of(_first_pathway(last))
        measured.append(own := measure_prmsmat(main))
        comparison, bracket = comparison_from(own, main, added), bracket_of(own.analysis, own)
        area = rival_of(last.with_methods(OF_AREA))
        mortality = _mortality(last)
        periods = periods_of(last.without_margin())
        without_gaps = _without_gaps(last, comparison.added) if cohort.has_event_times else None
    prespecified = None
    if record is not MAIN and cohort.has_event_times:
        prespecified = comparison.added.get(record.name) or rival_of(plan.primary)
    in_subgroups = _first_pathway(last) if record is MAIN else plan.primary.at_the_largest_horizon()
    subgroups = {name: subgroups_of(in_subgroups, name) for name in as_list(by)}

    adjusted = varied = drawn = intervals = permuted = None
    if plan.joint:
        adjusted = joint_of(_first_pathway(_without_formulas(plan.chosen)))
    if sensitivity is not False:
        varied = sensitivity_of(_for_sensitivity(plain), thetas)
    if plan.replicates:
        drawn = bootstrap_of(plan.chosen, plan.replicates, plan.seed, main.model, option="bootstrap")
    if drawn is not None and (studentize or bca):
        intervals = drawn.intervals(studentize=studentize, bca=bca)
    if reassignment is not None:
        permuted = permutation_of(
            plan.chosen, reassignment, permutations, plan.seed, option="permutation", known=measured
        )

    balance = data if isinstance(data, Balanced) else None
    tests = [comparison, adjusted, varied, drawn]
    checks = [bracket, area, mortality, periods, without_gaps, *subgroups.values(), leaving, permuted]
    notes = [*_notes_of([main.cohort, balance]), *cautioned, *_notes_of([*tests, *checks])]
    if intervals is not None:
        notes += intervals.attrs["notes"]
    notes += [*plan.notes, *idle]
    if not (
        drawn or permuted or any("jackknife" in set(one.table["variance"]) for one in [comparison, *subgroups.values()])
    ):
        notes += unused_without_replicates(settings.execution)
    return Workup(
        cohort=main.cohort,
        balance=balance,
        comparison=comparison,
        bootstrap=drawn,
        intervals=intervals,
        joint=adjusted,
        sensitivity=varied,
        default_horizon=tau is None,
        notes=distinct(notes),
        bracket=bracket,
        mortality=mortality,
        area=area,
        periods=periods,
        subgroups=subgroups,
        leaving=leaving,
        permutation=permuted,
        prespecified=prespecified,
        without_gaps=without_gaps,
    )
