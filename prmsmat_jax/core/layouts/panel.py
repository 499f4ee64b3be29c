"""A cohort as subjects-by-intervals tensors, as users make and read one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from ..arrays.scans import running_sum
from .panel_checks import checked

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A cohort as subjects-by-intervals tensors. It is a pytree, so it can pass through `jit`, `vmap` and `grad`.

    Make one with `Cohort.to_panel` or, from your own arrays, with `Panel.from_arrays`.

    Attributes
    ----------
    at_risk : alive and followed at the start of the interval.
    death : dies in the interval.
    events : how many events fall in the interval.
    arm : 1 for treated, 0 for control.
    times : each interval's right edge.
    covariates : regressors of the death model, fixed or by interval.
    other_events : events of other endpoints, which count in the history but are not tested.
    weights, cluster : subject weights and cluster numbers, which the analyses honour. The stage functions use
        only the weights that they are passed.
    """

    at_risk: Bool[Array, "subjects intervals"]
    death: Bool[Array, "subjects intervals"]
    events: Int[Array, "subjects intervals"]
    arm: Int[Array, " subjects"]
    times: Float[Array, " intervals"]
    covariates: Float[Array, "subjects *intervals covariates"] | None = None
    other_events: Int[Array, "subjects intervals"] | None = None
    weights: Float[Array, " subjects"] | None = None
    cluster: Int[Array, " subjects"] | None = None

    @classmethod
    def from_arrays(
        cls,
        at_risk: ArrayLike,
        death: ArrayLike,
        events: ArrayLike,
        arm: ArrayLike,
        times: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        other_events: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Panel:
        """Check your own arrays and wrap them. The class describes each; `times` defaults to 1, 2, 3, ...

        It works while JAX is tracing, too, and then checks only the shapes.

        Examples
        --------
        >>> Panel.from_arrays([[1, 1], [1, 0]], death=[[0, 0], [1, 0]], events=[[1, 2], [1, 0]], arm=[0, 1])
        Panel(2 subjects x 2 intervals)
        """
        given = {name: value for name, value in locals().items() if name != "cls"}
        return cls(**cast(dict[str, Array], checked(given)))

    def __repr__(self) -> str:
        shape = getattr(self.at_risk, "shape", ("?", "?"))
        return f"Panel({shape[-2]} subjects x {shape[-1]} intervals)"

    @property
    def history(self) -> Int[Array, "subjects intervals"]:
        """Events before each interval."""
        events = jnp.asarray(self.events, jnp.int32)
        if self.other_events is not None:
            events += jnp.asarray(self.other_events, jnp.int32)
        return running_sum(events.T).T - events
