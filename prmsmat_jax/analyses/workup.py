"""The result of `analyze`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..data.cohort import Cohort
from ..inference.result import Computed, Result
from ..inference.settings import Settings
from ..methods.catalogue import FOR_COUNTS, OF_AREA, OF_DEATHS
from ..runtime.devices import Places
from .bootstrap import BootstrapResult
from .bracket import BracketResult
from .checks import Checks
from .comparison import Comparison
from .conclusion import Primary, look_table
from .crude import crude_ratio
from .joint import JointResult
from .leaving import LeavingCheck
from .matching import Matching
from .periods import PeriodsResult
from .permutation import PermutationResult
from .propensity import Balanced
from .rates import rates_of
from .rivals import RivalResult
from .sensitivity import SensitivityResult
from .subgroups import SubgroupsResult


@dataclass(frozen=True, eq=False, repr=False)
class Workup(Computed):
    """The cohort as analysed, and each result.

    What was not asked for is None. So are the tests that need follow-up from time 0, if somebody's starts late.
    """

    cohort: Cohort
    settings: Settings
    balance: Balanced | None
    comparison: Comparison
    bootstrap: BootstrapResult | None
    intervals: pd.DataFrame | None
    joint: JointResult | None
    sensitivity: SensitivityResult | None
    notes: tuple[str, ...]
    bracket: BracketResult | None
    mortality: RivalResult | None  # None if nobody dies by the horizon
    area: RivalResult | None
    periods: PeriodsResult | None
    subgroups: dict[str, SubgroupsResult]
    leaving: LeavingCheck | None
    permutation: PermutationResult | None
    prespecified: RivalResult | None  # the test that `primary=` put in the place of PR-MSMaT
    without_gaps: RivalResult | None  # LWYY, if there are gaps

    @property
    def _where(self) -> Places:
        return self.comparison.analysis.hardware.places

    @property
    def counts(self) -> RivalResult | None:
        """The negative binomial, if the cohort has no event times."""
        return None if self.cohort.has_event_times else self.comparison.added[FOR_COUNTS.name]

    @property
    def primary(self) -> Primary:
        """The test that the finding is of."""
        primary = self.prespecified or self.counts or self.comparison.prmsmat
        assert primary is not None
        return primary

    @property
    def jackknife(self) -> Primary | None:
        """The primary test, if it is by the jackknife."""
        return self.primary if self.primary.variance == "jackknife" else None

    @property
    def checks(self) -> Checks | None:
        """None if the primary test stands alone."""
        prmsmat = self.comparison.prmsmat
        if not (self.cohort.has_event_times and prmsmat and self.bracket and self.leaving and self.periods):
            return None
        return Checks(
            prmsmat=prmsmat,
            own_bracket=self.bracket,
            leaving=self.leaving,
            periods=self.periods,
            without_gaps=self.without_gaps,
        )

    @property
    def headline(self) -> str:
        """The conclusion, or why there is none."""
        return self._verdicts()[0]

    @property
    def look(self) -> pd.DataFrame | None:
        """z, the information and any bound, if the cohort was cut or a bound was given."""
        return look_table(self.primary)

    @property
    def seed(self) -> int | None:
        """That of any random replicates."""
        if self.bootstrap is not None:
            return self.bootstrap.resampler.seed
        return None if self.permutation is None or self.permutation.exact else self.permutation.seed

    @property
    def rates(self) -> pd.DataFrame:
        """Each arm's events and deaths per 100 units of follow-up, up to the largest horizon, unweighted.

        If the subjects have given or propensity weights, the last two columns are the rates with those. If the
        primary test excludes gaps, so does the rate of events.
        """
        return rates_of(self.primary.analysis)

    @cached_property
    def crude(self) -> pd.DataFrame | None:
        """The primary test's row with no adjustment, if the cohort is weighted or matched. It is computed on demand."""
        if self.balance is None and self.cohort.combined_weights is None:
            return None
        return crude_ratio(self.primary.analysis, self.cohort if self.balance is None else self.balance.before)

    def to_frame(self) -> pd.DataFrame:
        """Every test at every horizon, with the figures of any bootstrap and permutation test beside their own."""
        table, keys = self.comparison.to_frame(), ["tau", "method", "a_d"]
        of_bootstrap = {name: name for name in ("var_bootstrap", "var_bootstrap_mc_se")} | {"p_value": "p_bootstrap"}
        of_permutation = {"p_value": "p_permutation", "mc_se": "p_permutation_mc_se"}
        for result, names in ((self.bootstrap, of_bootstrap), (self.permutation, of_permutation)):
            if result is not None:
                rows = result.table.assign(method=result.method)[[*keys, *names]].rename(columns=names)
                table = table.merge(rows.astype({"a_d": "Int64"}).drop_duplicates(keys), "left", keys)
        return table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        main, joint = self.comparison.prmsmat, self.joint
        matching = self.balance if isinstance(self.balance, Matching) else None

        def table_of(result: Result | None) -> pd.DataFrame | None:
            return None if result is None else result.table

        def by_subgroups(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
            return pd.concat(frames, names=["by"]).reset_index(0).reset_index(drop=True) if frames else None

        tables = {
            "tests": self.to_frame(),
            "look": self.look,
            "cohort": self.cohort.describe(),
            "rates": self.rates,
            "balance": table_of(self.balance),
            "pairs": matching and matching.pairs,
            "left_out": matching and matching.left_out,
            "prmsmat": table_of(main),
            "weights": main and main.diagnostics,
            "coefficients": main and main.coefficients,
            "jackknife": table_of(self.jackknife),
            **{name: result.table for name, result in self.further_tests.items()},
            **{f"{name}_coefficients": result.further_terms for name, result in self.further_tests.items()},
            "area": table_of(self.area),
            "mortality": table_of(self.mortality),
            "mortality_coefficients": self.mortality and self.mortality.further_terms,
            "bracket": table_of(self.bracket),
            "leaving": table_of(self.leaving),
            "with_leaving": table_of(self.leaving and self.leaving.test),
            "leaving_bracket": table_of(self.leaving and self.leaving.bracket),
            "without_gaps": table_of(self.without_gaps),
            "periods": table_of(self.periods),
            "constancy": self.periods and self.periods.equality,
            "subgroups": by_subgroups({by: result.table for by, result in self.subgroups.items()}),
            "interaction": by_subgroups({by: result.equality for by, result in self.subgroups.items()}),
            "joint": table_of(joint),
            "global": joint and pd.DataFrame([{"chi2": joint.chi2, "df": joint.df, "p_value": joint.global_p_value}]),
            "sensitivity": table_of(self.sensitivity),
            "tipping": self.sensitivity and self.sensitivity.tipping,
            "bootstrap": table_of(self.bootstrap),
            "intervals": self.intervals,
            "permutation": table_of(self.permutation),
        }
        return {name: table for name, table in tables.items() if table is not None}

    @property
    def further_tests(self) -> dict[str, RivalResult]:
        """The tests that were added, but for those that every analysis has."""
        usual = (OF_AREA.name, OF_DEATHS.name)
        return {name: result for name, result in self.comparison.added.items() if name not in usual}
