"""The permutation test: how it reassigns a cohort's arms, and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import (
    DataError,
    as_list,
    check_integer,
    concerning,
    distinct,
    joined_by_and,
    not_applied,
    plural,
    warn,
)
from ..base.options import Model, check_option
from ..base.types import Alternative, Arms, Names, Tau
from ..core.identity import Method
from ..core.sampling import Replicates
from ..data.cohort import Cohort
from ..data.randomisation import Randomisation
from ..data.units import unit_strata
from ..inference.analysis import Analysis, Data, as_cohort
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import Measured, explain_undefined, jackknife_values, measure
from ..inference.preparation import prepare
from ..inference.resampling.resampler import Resampler, open_checkpoint
from ..inference.resampling.summaries import (
    adjusted_p,
    permutation_p,
    separation_notes,
    studentised,
    unreachable_level_notes,
)
from ..inference.result import Estimate
from ..inference.settings import Methods, Settings, one_method
from ..inference.testing import Evidence, evidence
from ..methods.record import Columns
from ..runtime.checkpoint import digest
from .matching import Matching

MOST_UNITS_UNASKED = 20_000  # for the jackknife that is shown beside it
NOT_RANDOMISED = (
    "A permutation test reassigns the arms as a randomised trial did, and a cohort that is weighted by propensity "
    "scores was not randomised."
)
_GIVEN_WEIGHTS = (
    "In the permutation test each subject keeps the given weight in either arm. If the weights depend on the arm, as "
    "propensity weights do, the test does not hold."
)


class Reassignment(NamedTuple):
    randomisation: Randomisation
    in_words: str  # as in "subjects within clusters and the strata of region"
    notes: tuple[str, ...]

    @property
    def identity(self) -> dict[str, object]:
        """What a checkpoint must agree on."""
        return {"strata": digest(self.randomisation.of_subject, self.randomisation.sizes)}


def _pairs(data: Data) -> np.ndarray | None:
    """Each subject's, if the cohort was matched."""
    if not isinstance(data, Matching):
        return None
    matched = pd.Index(np.concatenate([data.pairs["treated"], data.pairs["control"]]))
    pair_of_each = np.tile(np.arange(len(data.pairs)), 2)
    return pair_of_each[matched.get_indexer(data.cohort.ids)]


def _in_words(cohort: Cohort, randomisation: Randomisation, strata: list[str], is_matched: bool) -> str:
    within = [f"the strata of {joined_by_and(strata)}"] if strata else []
    if cohort.cluster is not None and not randomisation.whole_clusters:
        within.insert(0, "matched pairs" if is_matched else "clusters")
    units = "whole clusters" if randomisation.whole_clusters else "subjects"
    return f"{units} within {joined_by_and(within)}" if within else units


def reassignment_of(data: Data, strata: Names | None, model: Model) -> Reassignment:
    """It stays within the strata of the analysis, as well as those of the randomisation."""
    cohort, names = (
        as_cohort(data),
        list(dict.fromkeys(as_list(check_option("strata", strata)) + as_list(model.stratify_by))),
    )
    if cohort.adjustment is not None:
        raise DataError(
            f"{NOT_RANDOMISED} Use the bootstrap. If this trial was randomised, leave out the weighting, and name the "
            "strata of its randomisation in `strata=`."
        )
    randomisation = Randomisation.of(cohort, names, _pairs(data))
    in_words = _in_words(cohort, randomisation, names, isinstance(data, Matching))
    if randomisation.arrangements == 1:
        raise DataError(
            f"Nothing can be reassigned: for {in_words}, no stratum holds both arms. `strata=` takes the few "
            "categories within which the trial was randomised."
        )
    notes = [_GIVEN_WEIGHTS] if cohort.weights is not None and np.ptp(cohort.weights) else []
    if unmoved := randomisation.unmoved:
        notes.append(
            f"The permutation test never reassigns {plural(unmoved, 'subject')}, whose stratum or cluster holds only "
            "one arm."
        )
    return Reassignment(randomisation=randomisation, in_words=in_words, notes=tuple(map(warn, notes)))


@dataclass(frozen=True, eq=False, repr=False)
class PermutationResult(Estimate):
    """A row for each horizon and a_d. `z` is beta / se by the influence variance, and `p_normal` takes it as normal.

    `mc_se` is the Monte Carlo error of `p_value`. With several horizons, `p_adjusted` controls the chance of any false
    rejection among them, for each a_d.

    Attributes
    ----------
    exact : whether every arrangement was taken.
    count : how many were.
    reassigned : what was moved, in words.
    """

    method: str
    alternative: str
    exact: bool
    count: int
    seed: int
    reassigned: str
    _drawn: Replicates[np.ndarray]

    def _z(self, method: Method) -> np.ndarray:
        return studentised(self._drawn.values[method.beta], self._drawn.values[method.beta.variance])

    def distribution(self, row: int = 0) -> np.ndarray:
        """The replicates of z in one row of the table. An undefined one is NaN."""
        position = check_integer("row", row, 0, len(self.table) - 1)
        horizon, method = divmod(position, len(self.analysis.methods))
        return self._z(self.analysis.methods[method])[:, horizon]

    @property
    def replicates(self) -> pd.DataFrame:
        """beta and z of every replicate, horizon and a_d."""
        tau, values = self.analysis.tau, self._drawn.values
        keys = {"replicate": np.repeat(np.arange(self.count), len(tau)), "tau": np.tile(tau, self.count)}
        return interleave([
            {**keys, "a_d": method.a_d, "beta": values[method.beta].ravel(), "z": self._z(method).ravel()}
            for method in self.analysis.methods
        ])  # fmt: skip


def _measured(analysis: Analysis, known: Sequence[Measured]) -> Measured:
    """With the values of any `known` analysis of the same methods, which may include their jackknife."""
    same = [one for one in known if one.analysis.methods == analysis.methods]
    by_influence = [
        one for one in same if one.analysis.variance != "jackknife" and not one.analysis.has_strata_as_clusters
    ]
    measured = by_influence[0] if by_influence else measure(analysis)
    values = {statistic: value for one in (*same, measured) for statistic, value in one.values.items()}
    return replace(measured, values=values)


def _by_jackknife(measured: Measured) -> tuple[dict[Method, np.ndarray], list[str]]:
    """Each method's p-values, and the notes on any that are missing."""
    analysis, methods = measured.analysis, measured.analysis.methods
    values = measured.values
    if methods[0]["var_jackknife"] not in values:
        if len(unit_strata(analysis.cohort)) > MOST_UNITS_UNASKED:
            note = (
                f"p_jackknife is left out, since it would take a refit for each of over {MOST_UNITS_UNASKED:,} units."
            )
            return {method: np.full(len(analysis.tau), np.nan) for method in methods}, [warn(note)]
        values = values | jackknife_values(measured.fit)
    p_values, notes = {}, []
    for method in methods:
        test = evidence(values, method, "jackknife")
        p_values[method] = test.p_value(analysis.settings.alternative)
        notes += explain_undefined(analysis, method, test)
    return p_values, notes


def _columns(test: Evidence, z: np.ndarray, p_jackknife: np.ndarray, alternative: str, exact: bool) -> Columns:
    # The first of all arrangements is the trial's own, and so is sure to tie with itself.
    observed = np.where(np.isnan(test.z), np.nan, z[0]) if exact else test.z
    p = permutation_p(observed, z, alternative, exact)
    columns = {"beta": test.beta, "se": test.se, "z": test.z, "p_value": p.value, "mc_se": p.mc_se}
    columns |= {"p_normal": test.p_value(alternative), "p_jackknife": p_jackknife, "undefined": np.isnan(z).sum(0)}
    if len(observed) > 1:
        columns["p_adjusted"], columns["p_adjusted_mc_se"] = adjusted_p(observed, z, alternative, exact)
    return columns


def _notes(table: pd.DataFrame, settings: Settings, count: int, exact: bool, option: str) -> list[str]:
    notes, untested = [], table["p_value"].isna()
    if untested.any():
        notes.append(
            f"At tau = {table['tau'][untested].max():g} beta / se is undefined, so it has no permutation test."
        )
    if undefined := int(table["undefined"].where(~untested, 0).max()):
        notes.append(
            f"In {undefined:,} of {plural(count, 'permutation')} beta / se is undefined (an arm without events, a "
            "variance of 0, or a fit that failed). They count as at least as extreme as the trial's own, which can "
            "only raise the p-value."
        )
    unreachable = unreachable_level_notes(count, settings.alternative, settings.alpha, exact=exact, option=option)
    return [warn(note) for note in notes] + unreachable


def permutation_of(
    analysis: Analysis,
    reassignment: Reassignment,
    replicates: int,
    seed: int,
    option: str = "replicates",
    known: Sequence[Measured] = (),
) -> PermutationResult:
    """`option` is the argument that gave the number of replicates. What is `known` is not computed again."""
    analysis = analysis.with_variance("influence").without_margin()
    open_checkpoint(analysis)  # to refuse another run's before any work
    settings, methods, randomisation = analysis.settings, analysis.methods, reassignment.randomisation
    exact = randomisation.is_exhausted_by(replicates)
    count = int(randomisation.arrangements) if exact else replicates
    measured = _measured(analysis, known)
    p_jackknife, jackknife_notes = _by_jackknife(measured)

    # Each arm's own fit says nothing of a permuted arm's, so the quick fits begin at 0.
    resampler = Resampler(analysis=analysis, replicates=count, seed=seed, starts={}, randomisation=randomisation)
    betas = tuple(method.beta for method in methods)
    drawn = resampler.draw(betas, varied=betas, label="arrangements" if exact else "permutation")
    blocks = []
    for method in methods:
        test = Evidence.of_beta(measured.values[method.beta], measured.values[method.beta.variance])
        z = studentised(drawn.values[method.beta], drawn.values[method.beta.variance])
        columns = _columns(test, z, p_jackknife[method], settings.alternative, exact)
        own = {} if method.function is None else {"estimate": test.beta}
        blocks.append({"tau": analysis.tau, "a_d": method.a_d, **own, **columns})
    table = interleave(blocks)
    with concerning(analysis.topic):
        notes = _notes(table, settings, count, exact, option) + separation_notes(drawn, count, "permutation")
    return PermutationResult(
        table=table,
        notes=distinct(reassignment.notes, measured.notes, jackknife_notes, notes),
        analysis=analysis,
        confidence_level=settings.level,
        method=methods[0].name,
        alternative=settings.alternative,
        exact=exact,
        count=count,
        seed=seed,
        reassigned=reassignment.in_words,
        _drawn=drawn,
    )


@described()
def permutation(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    replicates: int = 9999,
    seed: int = 0,
    *,
    method: Methods | None = None,
    methods: Methods | None = None,
    strata: Names | None = None,
    alternative: Alternative = "two-sided",
    **options: Unpack[AnalysisOptions],
) -> PermutationResult:
    """Reassign the arms as the trial did, refit everything, and set beta / se against its replicates.

    It is exact if treatment changes nothing, and valid in large samples if treatment changes only mortality. Subjects
    move within strata, matched pairs and clusters. If every cluster lies in one arm, whole clusters move instead.

    Parameters
    ----------
    data : a Cohort, a Panel, or the result of `match`.
    replicates : how many reassignments to draw. If there are no more arrangements than that, all are taken.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> trial = pm.simulate(pm.Scenario(n=60, event_rate=3, event_ratio=0.3, death_rate=0.3, follow_up=1))
    >>> bool(pm.permutation(trial, tau=1, replicates=999).p_value < 0.05)
    True
    """
    method = one_method(method, methods)
    settings = Settings.checked(options, a_d=a_d, variance="influence", alternative=alternative)
    replicates = check_integer("`replicates=`", replicates, 1)
    seed = check_option("seed", seed)
    reassignment = reassignment_of(data, strata, settings.model)
    analysis = prepare(data, tau, settings, method, seed=seed, is_exact=True)
    if not callable(method):
        analysis.require_anything_to_test()
    if seed and reassignment.randomisation.is_exhausted_by(replicates):
        analysis = analysis.noting(*not_applied(["seed"], "every arrangement is taken"))
    analysis = analysis.owning_checkpoint(seed, {"kind": "permutation", **reassignment.identity})
    return permutation_of(analysis, reassignment, replicates, seed)
