"""Everything that `prmsmat analyze` does with a cohort, as one call and one result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from ..base.display import Displayed
from ..base.errors import as_list, check_integer, plural, warn
from ..base.types import Alternative, Arms, Names, Numbers, PlainVariance, Variance
from ..data.cohort import Cohort
from ..data.units import unit_strata
from ..inference.analysis import Data, as_cohort
from ..inference.keywords import AnalysisOptions, ModelOptions, RivalOptions, SensitivityOptions, described, picked
from ..inference.methods import MethodLike
from ..inference.options import split_options
from . import bootstrap as bootstrapping
from . import sensitivity as sensitivities
from .balance import Balanced
from .bracket import BracketResult, bracket
from .comparison import Comparison, compare
from .joint import JointResult, joint_test
from .periods import PeriodsResult, periods
from .rivals import RivalResult, area_under_mean, mortality
from .score_test import PrmsmatResult, prmsmat
from .subgroups import SubgroupsResult, subgroups

FEW_SUBJECTS, FEW_CLUSTERS = 100, 50  # in an arm, and in all: below these the jackknife is shown too
_MOST_UNITS = 20_000  # unasked, it is not run on more


@dataclass(frozen=True, eq=False, repr=False)
class Workup(Displayed):
    """The cohort as analysed, and each result. What was not asked for is None."""

    cohort: Cohort
    balance: Balanced | None
    comparison: Comparison
    bootstrap: bootstrapping.BootstrapResult | None
    intervals: pd.DataFrame | None
    joint: JointResult | None
    sensitivity: sensitivities.SensitivityResult | None
    default_horizon: bool
    options: dict[str, object]
    notes: tuple[str, ...]
    bracket: BracketResult
    mortality: RivalResult | None  # None if nobody dies by the horizon
    area: RivalResult
    periods: PeriodsResult
    jackknife: PrmsmatResult | None
    jackknife_reason: str | None
    subgroups: dict[str, SubgroupsResult] = field(default_factory=dict)

    @property
    def rates(self) -> pd.DataFrame:
        """Each arm's events and deaths per 100 units of follow-up, up to the largest horizon, unweighted."""
        analysis, rows = self.comparison.analysis, []
        cohort, tau, reach = analysis.modelled, analysis.tau.max(), analysis.reach.max()
        for arm, label in enumerate(cohort.labels):
            member = cohort.arm == arm
            time = np.minimum(cohort.follow_up[member], tau).sum()
            counts = {
                "events": int(
                    (analysis.counted & member[cohort.event_subject] & (cohort.event_interval < reach)).sum()
                ),
                "deaths": int((member & cohort.died & (cohort.exit < reach)).sum()),
            }
            rates = {f"{name}_per_100": 100 * count / time if time else np.nan for name, count in counts.items()}
            rows.append({"tau": tau, "label": label, "follow_up": time, **counts, **rates})
        return pd.DataFrame(rows)

    def to_frame(self) -> pd.DataFrame:
        """Every test at every horizon, with the bootstrap's variance and p-value where there is one."""
        table = self.comparison.to_frame()
        if self.bootstrap is None:
            return table
        drawn = self.bootstrap.table.assign(method=self.bootstrap.method).rename(columns={"p_value": "p_bootstrap"})
        keys = ["tau", "method", "a_d"]
        drawn = drawn[[*keys, "var_bootstrap", "var_bootstrap_mc_se", "p_bootstrap"]].astype({"a_d": "Int64"})
        return table.merge(drawn.drop_duplicates(keys), "left", keys)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        main = self.comparison.prmsmat
        tables = {"tests": self.to_frame(), "cohort": self.cohort.describe(), "prmsmat": main.table}
        tables |= {"weights": main.diagnostics, "coefficients": main.coefficients}
        optional = {name: getattr(self, name) for name in ("balance", "bootstrap", "joint", "sensitivity")}
        tables |= {name: result.table for name, result in optional.items() if result is not None}
        extra = {"intervals": self.intervals, "tipping": self.sensitivity and self.sensitivity.tipping}
        extra |= {name: getattr(self.balance, name, None) for name in ("pairs", "left_out")}
        if self.joint is not None:
            extra["global"] = pd.DataFrame(
                [{"chi2": self.joint.chi2, "df": self.joint.df, "p_value": self.joint.global_p_value}]
            )
        later = {name: getattr(self, name) for name in ("bracket", "jackknife", "mortality", "area", "periods")}
        extra |= {name: result.table for name, result in later.items() if result is not None}
        extra |= {"constancy": self.periods.equality, "rates": self.rates}
        for name, part in (("subgroups", "table"), ("interaction", "equality")) if self.subgroups else ():
            frames = {by: getattr(result, part) for by, result in self.subgroups.items()}
            extra[name] = pd.concat(frames, names=["by"]).reset_index(0).reset_index(drop=True)
        return tables | {name: table for name, table in extra.items() if table is not None}

    @property
    def horizon_note(self) -> list[str]:
        tau = self.comparison.analysis.tau[0]
        text = (
            f"No tau was given, so it is {tau:.10g}: the last time at which each arm has a tenth of its subjects at"
            " risk."
        )
        return [text] * self.default_horizon

    def sections(self) -> list[str | pd.DataFrame]:
        parts = [self.balance.sections()] if self.balance else []
        parts += [
            [*self.cohort.sections(), *self.horizon_note],
            self.comparison.prmsmat.sections(),
            self.comparison.sections(),
        ]
        if self.jackknife is not None:
            parts.append([f"Jackknife. {self.jackknife_reason}", self.jackknife.sections()[1]])
        parts.append(["Rates up to the largest horizon, per 100 units of follow-up", self.rates])
        results = (self.bracket, self.area, self.mortality, self.periods, *self.subgroups.values())
        parts += [result.sections() for result in (*results, self.joint, self.sensitivity, self.bootstrap) if result]
        if self.intervals is not None:
            parts.append([f"{self.comparison.level} intervals for beta", self.intervals])
        return [section for part in parts for section in ("", *part)][1:]


class _TestSettings(TypedDict):
    alternative: Alternative
    confidence_level: float


def _why_jackknife(cohort: Cohort) -> str | None:
    smaller, clusters = (
        int(np.bincount(cohort.arm).min()),
        0 if cohort.cluster is None else int(cohort.cluster.max()) + 1,
    )
    if 0 < clusters < FEW_CLUSTERS:
        few = f"There are only {plural(clusters, 'cluster')} (under {FEW_CLUSTERS})"
    elif smaller < FEW_SUBJECTS:
        few = f"An arm has only {plural(smaller, 'subject')} (under {FEW_SUBJECTS})"
    else:
        return None
    return f"{few}, so the usual test may reject too often, and the jackknife's t test is the safer one."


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
    cohort, balance = as_cohort(data), data if isinstance(data, Balanced) else None
    model, _, execution = split_options(options, AnalysisOptions)
    if check_integer("`bootstrap=`", bootstrap, 0) == 0 and (
        studentize or bca or execution.checkpoint or execution.client
    ):
        warn("Without `bootstrap=` there is nothing to studentize, checkpoint or send to a cluster.")
    here = picked({**options, "device": None} if execution.client else options, ModelOptions)  # a cluster's is not ours
    test = _TestSettings(alternative=alternative, confidence_level=confidence_level)
    plain: PlainVariance = "jackknife" if variance == "jackknife" else "influence"
    frailty = model.death_model == "frailty"

    comparison = compare(cohort, tau, a_d, variance, **test, **here)
    analysis, pathways = comparison.analysis, comparison.prmsmat.table["a_d"].unique().tolist()
    horizons, last = analysis.tau, analysis.tau.max()
    history = picked({**here, "death_model": "aalen", "covariates": ()} if frailty else here, ModelOptions)
    bracketed = bracket(cohort, horizons, pathways, variance=variance, **test, **history)
    rival = picked(here, RivalOptions)
    area = area_under_mean(cohort, last, variance=plain, **test, **rival)
    anybody_dies = (analysis.modelled.died & (analysis.modelled.exit < analysis.reach.max())).any()
    deaths = (
        mortality(cohort, last, variance=plain, confidence_level=confidence_level, **rival) if anybody_dies else None
    )
    by_period = periods(cohort, last, pathways, **test, **here)
    groups = {name: subgroups(cohort, name, last, pathways[0], variance=plain, **test, **here) for name in as_list(by)}

    small, together, sensitive, drawn, skipped = None, None, None, None, []
    reason = None if variance == "jackknife" else _why_jackknife(cohort)
    if reason and len(unit_strata(cohort)) <= _MOST_UNITS:
        small = prmsmat(cohort, horizons, pathways, "jackknife", **test, **here)
    elif reason:
        skipped.append(warn(f"{reason} It is not run unasked on so many subjects: set `variance=` to 'jackknife'."))
    if joint or (len(cohort.endpoints) > 1 and model.endpoint is None):
        together = joint_test(cohort, horizons, pathways[0], method=method, **test, **here)
    if sensitivity is not False:
        varied = picked({**here, "death_model": "marginal"} if frailty else here, SensitivityOptions)
        thetas, alpha = None if sensitivity is True else sensitivity, round(1 - confidence_level, 12)
        sensitive = sensitivities.sensitivity(cohort, horizons, pathways, thetas, alpha=alpha, **test, **varied)
    if bootstrap:
        drawn = bootstrapping.bootstrap(cohort, horizons, pathways, bootstrap, seed, method=method, **test, **options)
    intervals = drawn.intervals(studentize=studentize, bca=bca) if drawn and (studentize or bca) else None

    results = (cohort, balance, comparison, together, sensitive, drawn, bracketed, small, area, deaths, by_period)
    notes = [note for result in (*results, *groups.values()) if result is not None for note in result.notes]
    settings = {"confidence_level": confidence_level, **here}
    return Workup(
        *(cohort, balance, comparison, drawn, intervals, together, sensitive, tau is None, settings),
        *(tuple(dict.fromkeys(notes + skipped)), bracketed, deaths, area, by_period, small, reason, groups),
    )
