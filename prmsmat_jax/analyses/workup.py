"""Everything that `prmsmat analyze` does with a cohort, as one call and one result."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from ..base.display import Displayed
from ..base.errors import check_integer, warn
from ..data.cohort import Cohort
from ..inference.analysis import as_cohort
from ..runtime.scheduler import Execution
from . import bootstrap as bootstrapping
from . import sensitivity as sensitivities
from .balance import Balanced
from .joint import JointResult, joint_test
from .rivals import Comparison, compare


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
    options: dict[str, Any]
    notes: tuple[str, ...]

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
        parts += [result.sections() for result in (self.joint, self.sensitivity, self.bootstrap) if result is not None]
        if self.intervals is not None:
            parts.append([f"{self.comparison.level} intervals for beta", self.intervals])
        return [section for part in parts for section in ("", *part)][1:]


def analyze(
    data: Any,
    tau: Any = None,
    a_d: Any = (0, 1),
    *,
    variance: str = "influence",
    bootstrap: int = 0,
    seed: int = 0,
    method: str = "prmsmat",
    studentize: bool = False,
    joint: bool = False,
    sensitivity: Any = False,
    alternative: str = "two-sided",
    confidence_level: float = 0.95,
    **options: Any,
) -> Workup:
    """All tests at all horizons and, on request, the checks. `write_report` turns the result into a page.

    Parameters
    ----------
    bootstrap, seed, studentize : the number of replicates (0 for none), and whether to add the studentised interval.
    method : the test that is bootstrapped and adjusted.
    joint : adjust over the horizons. Several endpoints are always tested jointly, unless `endpoint` picks one.
    sensitivity : True, or the values of theta.
    **options : as for `prmsmat_jax.bootstrap`.
    """
    cohort, balance = as_cohort(data), data if isinstance(data, Balanced) else None
    running = {field.name: options.pop(field.name) for field in fields(Execution) if field.name in options}
    shared = {"alternative": alternative, "confidence_level": confidence_level, **options}
    here = {**shared, "device": None} if running.get("client") is not None else shared  # the device is the workers'
    if check_integer("`bootstrap=`", bootstrap, 0) == 0 and (
        studentize or running.get("checkpoint") or running.get("client")
    ):
        warn("Without `bootstrap=` there is nothing to studentize, checkpoint or send to a cluster.")
    comparison = compare(cohort, tau, a_d, variance, **here)
    horizons, pathways = comparison.analysis.tau, comparison.prmsmat.table["a_d"].unique().tolist()
    together = sensitive = drawn = None
    if joint or (len(cohort.endpoints) > 1 and options.get("endpoint") is None):
        together = joint_test(cohort, horizons, pathways[0], method=method, **here)
    if sensitivity is not False:
        thetas = None if sensitivity is True else sensitivity
        sensitive = sensitivities.sensitivity(
            cohort, horizons, pathways, **{**here, "theta": thetas}, alpha=round(1 - confidence_level, 12)
        )
    if bootstrap:
        drawn = bootstrapping.bootstrap(cohort, horizons, pathways, bootstrap, seed, method=method, **shared, **running)
    intervals = drawn.intervals() if drawn and studentize else None
    results = (cohort, balance, comparison, together, sensitive, drawn)
    notes = tuple(dict.fromkeys(note for result in results if result is not None for note in result.notes))
    settings = {key: value for key, value in here.items() if key != "alternative"}
    return Workup(cohort, balance, comparison, drawn, intervals, together, sensitive, tau is None, settings, notes)
