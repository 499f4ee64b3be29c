"""The shared arguments of a public function, checked once. All below that function takes them from here."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from ..base.errors import listing
from ..base.types import Alternative, Arms, Variance
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution
from .normal import p_value
from .options import Model, check_alpha, check_alternative, check_bound, check_level, check_margin, check_variance

Part = TypeVar("Part", Model, Hardware, Execution)


def _part(kind: type[Part], options: Mapping[str, Any]) -> Part:
    """From those of the options that are its fields."""
    return kind(**{item.name: options[item.name] for item in fields(kind) if item.name in options})


@dataclass(frozen=True)
class Settings:
    """What is estimated, how it is tested, and where and how the work runs."""

    model: Model = field(default_factory=Model)
    hardware: Hardware = field(default_factory=Hardware)
    execution: Execution = field(default_factory=Execution)
    a_d: Arms = 0  # it is checked when it becomes methods, since only PR-MSMaT has a use for it
    variance: Variance = "influence"
    alternative: Alternative = "two-sided"
    level: float = 0.95
    margin: float | None = None
    given_alpha: float | None = None
    bound: float | None = None  # a z toward the alternative, at a look

    @classmethod
    def checked(
        cls,
        options: Mapping[str, object],
        allowed: type,
        *,
        a_d: Arms = 0,
        variance: str = "influence",
        formulas: Collection[Variance] = (),
        alternative: str = "two-sided",
        confidence_level: float = 0.95,
        margin: float | None = None,
        alpha: float | None = None,
        bound: float | None = None,
    ) -> Settings:
        """The options must be keys of the `allowed` TypedDict. `formulas` is for `check_variance`."""
        if unknown := [name for name in options if name not in allowed.__annotations__]:
            raise TypeError(
                f"Unexpected argument {listing(unknown)}. The options are {listing(allowed.__annotations__, 30)}."
            )
        settings = cls(
            model=_part(Model, options),
            hardware=_part(Hardware, options),
            execution=_part(Execution, options),
            a_d=a_d,
            variance=check_variance(variance, formulas),
            alternative=check_alternative(alternative),
            level=check_level(confidence_level),
            margin=check_margin(margin, [variance]),
            given_alpha=None if alpha is None else check_alpha(alpha),
            bound=None if bound is None else check_bound(bound),
        )
        if settings.execution.client is None:
            settings.hardware.check()
        return settings

    @property
    def alpha(self) -> float:
        """The level at which a summary calls a test of an effect significant. A bound stands for its nominal level."""
        if self.bound is not None:
            toward = -self.bound if self.alternative == "less" else self.bound
            return max(float(p_value(toward, self.alternative)), 1e-300)
        return self.given_alpha or self.interval_alpha

    @property
    def interval_alpha(self) -> float:
        """The level that goes with the intervals. It judges the two-sided checks, as of an interaction."""
        return round(1 - self.level, 12)

    @property
    def local(self) -> Hardware:
        """For what is computed in this process. With a cluster, the chosen device is the workers'."""
        return self.hardware if self.execution.client is None else replace(self.hardware, device=None)

    def __getstate__(self) -> dict[str, object]:
        """A result holds its settings and can be pickled, which a client cannot. Its copy works where it is loaded."""
        return {**vars(self), "hardware": self.local.by_name(), "execution": replace(self.execution, client=None)}
