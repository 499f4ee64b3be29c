"""The sums over risk sets that a layout gives to a death model."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from jax import Array

if TYPE_CHECKING:
    from jaxtyping import Bool, Float


class Moments(NamedTuple):
    """Weighted sums over each arm's risk set, of the regressors x = (earlier events, covariates)."""

    at_risk: Float[Array, "steps 2 batch"]
    deaths: Float[Array, "steps 2 batch"]
    x: Float[Array, "p steps 2 batch"]
    xx: Float[Array, "p p steps 2 batch"]
    x_of_deaths: Float[Array, "p steps 2 batch"]
    rounding: Float[Array, "p steps 2 batch"]  # how large a sum of squares could be from rounding alone


class RiskMoments(NamedTuple):
    """Sums of the risk score, weight * exp(coefficients . x). An exposure is a score times the baseline it meets."""

    total: Float[Array, "steps 2 batch"]  # over each risk set
    x: Float[Array, "steps 2 p batch"]
    exposed_x: Float[Array, "2 p batch"]
    exposed_xx: Float[Array, "2 p p batch"]
    accurate: Bool[Array, " batch"]  # false where `total` may have lost its digits


class RiskSets(Protocol):
    def risk(self, weights: Array, coefficients: Array) -> Array:
        """`RiskMoments.total`, to full precision however extreme the scores are."""

    def risk_moments(self) -> Callable[[Array, Array, Array], RiskMoments]:
        """A function of (weights, coefficients, deaths), with what it needs of the regressors made once."""

    def x_of_deaths(self, weights: Array) -> Float[Array, "2 p batch"]: ...
