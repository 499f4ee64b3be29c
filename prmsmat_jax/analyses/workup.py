"""The result of `analyze`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..base.display import Displayed
from ..data.cohort import Cohort
from .balance import Balanced
from .bootstrap import BootstrapResult
from .bracket import BracketResult
from .comparison import Comparison
from .joint import JointResult
from .periods import PeriodsResult
from .rivals import RivalResult
from .score_test import PrmsmatResult
from .sensitivity import SensitivityResult
from .subgroups import SubgroupsResult


@dataclass(frozen=True, eq=False, repr=False)
class Workup(Displayed):
    """The cohort as analysed, and each result. What was not asked for is None."""

    cohort: Cohort
    balance: Balanced | None
    comparison: Comparison
    bootstrap: BootstrapResult | None
    intervals: pd.DataFrame | None
    joint: JointResult | None
    sensitivity: SensitivityResult | None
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
