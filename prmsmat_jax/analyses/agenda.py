"""What `analyze` is to do: its arguments, checked, and the notes that come before any work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..base.errors import DataError, as_list, check_choice, check_integer, concerning, not_applied
from ..base.options import check_option
from ..base.types import Names, Tau
from ..data.cohort import Cohort
from ..inference.analysis import Analysis, CheckpointOwner, Data, as_cohort
from ..inference.cautions import cautions, cut_period_notes, horizon_notes, margin_notes, small_sample_notes
from ..inference.preparation import unused_by, unused_in
from ..inference.resampling.resampler import open_checkpoint
from ..inference.settings import MethodLike, Settings, check_methods, formulas_of, refuse_or_note
from ..methods import METHODS, MethodName
from ..methods.catalogue import BUILT_IN, FOR_COUNTS, FOR_GAPS, MAIN, RIVALS
from ..methods.record import Record
from .comparison import check_added
from .permutation import Reassignment, reassignment_of


class Agenda(NamedTuple):
    """All the analyses of `analyze` derive from the three here."""

    main: Analysis  # PR-MSMaT, as the user set it
    primary: Analysis  # the test of the finding and the subgroups: by default that, or the one for counts
    chosen: Analysis  # the test that is bootstrapped, permuted and adjusted
    added: tuple[Record, ...]  # the further tests in the table
    replicates: int  # 0 for no bootstrap
    permutations: int
    reassignment: Reassignment | None  # that of any permutation test
    seed: int
    joint: bool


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


def agenda_of(
    data: Data,
    tau: Tau | None,
    options: Mapping[str, object],
    *,
    primary: MethodName | None,
    method: MethodLike | None,
    methods: MethodName | Sequence[MethodName] | None,
    bootstrap: int,
    permutation: int,
    strata: Names | None,
    seed: int,
    joint: bool,
    **question: object,
) -> Agenda:
    """From the arguments of those names. The `question` is for `Settings.checked`."""
    cohort = as_cohort(data)
    record = _primary_record(primary, cohort)
    added = check_added([record.name, *as_list(methods)] if primary else [*as_list(methods), record.name])
    settings = Settings.checked(options, on="a cohort", idle=None, formulas=formulas_of([MAIN, *added]), **question)
    check_methods([one.method for one in added], settings, len(cohort))
    seed = check_option("seed", seed)
    if replicates := check_integer("`bootstrap=`", bootstrap, 0):
        check_integer("`bootstrap=`", replicates, 2)
    permutations = check_integer("`permutation=`", permutation, 0)
    if as_list(strata) and not permutations:
        refuse_or_note({"strata": "there is no `permutation=`"})
    reassignment = reassignment_of(data, strata, settings.model) if permutations else None

    main = Analysis.of(cohort, tau, settings).with_methods(MAIN).require_events()
    of_finding = main.with_methods(record)
    of_finding.require_a_start_at_0(of_finding.methods)
    is_drawn = bool(replicates or permutations)
    joint = joint or (len(cohort.endpoints) > 1 and main.model.endpoint is None)
    chosen = of_finding if method is None else main.with_methods(method)
    if method not in (None, record.name) and not (is_drawn or joint):
        raise DataError(
            "`method=` does not apply here: there is no `bootstrap=`, `permutation=` or `joint=`. To add a test to the "
            "table, name it in `methods=`. To make it that of the finding, name it in `primary=`."
        )
    owner = CheckpointOwner(analysis=main, seed=0)
    if is_drawn:
        particulars = None if reassignment is None else reassignment.identity
        owner = CheckpointOwner(analysis=chosen, seed=seed, particulars=particulars)
    return Agenda(
        main=replace(main, owner=owner),
        primary=replace(of_finding, owner=owner),
        chosen=replace(chosen, owner=owner),
        added=added,
        replicates=replicates,
        permutations=permutations,
        reassignment=reassignment,
        seed=seed,
        joint=joint,
    )


def opening_notes(agenda: Agenda) -> tuple[str, ...]:
    """On the data, the horizons and the options. It refuses an idle option, and another run's checkpoint."""
    main, primary, settings = agenda.main, agenda.primary, agenda.main.settings
    methods = [*(record.method for record in (*RIVALS, *agenda.added)), *agenda.chosen.methods]
    notes = (
        *unused_by([*MAIN.method.in_a_bracket(main.model.censoring), *methods, FOR_GAPS.method], settings),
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
    if agenda.replicates or agenda.permutations:
        open_checkpoint(agenda.chosen)
    return notes


def idle_notes(agenda: Agenda, *, studentize: bool, bca: bool) -> tuple[str, ...]:
    """On the arguments for replicates that have no effect."""
    notes = tuple[str, ...]()
    if not agenda.replicates:
        intervals = [name for name, is_given in {"studentize": studentize, "bca": bca}.items() if is_given]
        notes += not_applied(intervals, "there is no `bootstrap=`")
    if agenda.permutations and agenda.main.settings.margin is not None:
        notes += not_applied(["margin"], "the permutation test is of no effect, and not against the margin")
    if agenda.seed and not (agenda.replicates or agenda.permutations):
        notes += not_applied(["seed"], "there is no `bootstrap=` or `permutation=`")
    return notes
