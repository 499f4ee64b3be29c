"""The dense layout: subjects-by-intervals tensors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..base.errors import DataError
from .death import Additive, CellValue, Cox, Moments, fit_cox, floored
from .primitives import bounded, contract, running_sum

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
    def from_arrays(cls, at_risk: Any, death: Any, events: Any, arm: Any, times: Any = None, **optional: Any) -> Panel:
        """Check your own arrays and wrap them. `times` defaults to 1, 2, 3, ...

        Examples
        --------
        >>> Panel.from_arrays([[1, 1], [1, 0]], death=[[0, 0], [1, 0]], events=[[1, 2], [1, 0]], arm=[0, 1])
        Panel(2 subjects x 2 intervals)
        """
        return cls(**_checked(dict(at_risk=at_risk, death=death, events=events, arm=arm, times=times, **optional)))

    def __repr__(self) -> str:
        shape = getattr(self.at_risk, "shape", ("?", "?"))
        return f"Panel({shape[-2]} subjects x {shape[-1]} intervals)"

    @property
    def history(self) -> Int[Array, "subjects intervals"]:
        """Events before each interval."""
        return self._history(True).T

    # The methods below serve the pipeline. Weights are (subjects, batch), and time is the first axis of a result.

    def _history(self, parallel: bool) -> Array:
        events = jnp.asarray(self.events, jnp.int32).T
        if self.other_events is not None:
            events = events + jnp.asarray(self.other_events, jnp.int32).T
        return running_sum(events, parallel) - events

    def _regressors(self, dtype: Any, parallel: bool) -> Array:
        """(p, intervals, subjects): the history, then the covariates."""
        history = self._history(parallel).astype(dtype)[None]
        if self.covariates is None:
            return history
        given = jnp.asarray(self.covariates, dtype).T
        given = given if given.ndim == 3 else given[:, None]
        return jnp.concatenate([history, jnp.broadcast_to(given, (len(given), *history.shape[1:]))])

    def _by_arm(self, weights: Array) -> Array:
        return weights[:, None] * (self.arm[:, None] == jnp.arange(2))[..., None]

    def _sum(self, cells: Array, weights: Array) -> Array:
        """Weighted sums over each arm's subjects of (..., intervals, subjects) cells: one matrix product."""
        return contract("...i,iab->...ab", cells.astype(weights.dtype), self._by_arm(weights))

    def sum_at_risk(self, weights: Array, parallel: bool) -> Array:
        return self._sum(self.at_risk.T, weights)

    def sum_deaths(self, weights: Array) -> Array:
        return self._sum(self.death.T, weights)

    def sum_events(self, weights: Array, factor: Array | None = None) -> Array:
        if factor is None:
            return self._sum(self.events.T, weights)
        return contract("kib,iab->kab", self.events.T[..., None] * factor, self._by_arm(weights))

    def moments(self, weights: Array, at_risk: Array, deaths: Array, parallel: bool) -> Moments:
        x = self._regressors(weights.dtype, parallel) * self.at_risk.T
        xx = self._sum(x[:, None] * x, weights)
        rounding = 32 * jnp.finfo(weights.dtype).eps * jnp.moveaxis(jnp.diagonal(xx), -1, 0)
        return Moments(at_risk, deaths, self._sum(x, weights), xx, self._sum(x * self.death.T, weights), rounding)

    def fit_cox(self, weights: Array, deaths: Array) -> Cox:
        x = self._regressors(weights.dtype, True)

        def risk(w: Array, coefficients: Array) -> Array:
            score = jnp.exp(bounded(contract("pki,ipb->kib", x, coefficients[self.arm])))
            return contract("kib,iab->kab", score * self.at_risk.T[..., None], self._by_arm(w))

        return fit_cox(risk, weights, deaths, contract("pi,iab->apb", (x * self.death.T).sum(1), self._by_arm(weights)))

    def hazards(self, model: Additive | Cox, parallel: bool) -> Array:
        """(2, intervals, subjects, batch): everybody's fitted increment under each arm's model."""
        x = self._regressors(model[0].dtype, parallel)
        level = jnp.moveaxis(model[0], 1, 0)[:, :, None]
        if isinstance(model, Cox):
            return level * jnp.exp(bounded(contract("pki,apb->akib", x, model.coefficients)))
        return level + contract("pki,pkab->akib", x, model.slope)

    @property
    def _survived(self) -> Array:
        return jnp.logical_and(self.at_risk, jnp.logical_not(self.death)).T

    def _running(self, cells: Array, parallel: bool) -> Array:
        return running_sum(jnp.where(self._survived[..., None], cells, 0), parallel)

    def accumulate(self, model: Additive, value: CellValue, parallel: bool) -> Array:
        """For each cell, the sum of `value` over the intervals that its subject has survived."""
        control, treated = self.hazards(model, parallel)
        return self._running(value(control, treated, parallel), parallel)

    def cox_log_ratio(self, model: Cox, parallel: bool) -> Array:
        control, treated = self.hazards(model, parallel)
        return self._running(control - treated, parallel)

    def weight(self, log_ratio: Array) -> Array:
        """Each cell's W under the other arm's mortality, from its summed log(p[treated] / p[control])."""
        return jnp.exp(bounded(jnp.where(self.arm[:, None] == 1, -log_ratio, log_ratio)))

    def scan_crossed(self, model: Additive, weights: Array, bounds: Array | None) -> Array:
        """The sums of weight * W * events, an interval at a time: on a CPU the running product stays in the cache."""
        treated = self.arm == 1
        members = (self.arm[:, None] == jnp.arange(2)).astype(weights.dtype)
        largest = jnp.exp(bounded(jnp.asarray(jnp.inf, weights.dtype)))

        def multiply(product: Array, x: Array, survived: Array, intercept: Array, slope: Array) -> Array:
            p0, p1 = (
                1 - floored(intercept[arm, :, None] + sum(b[arm, :, None] * v for v, b in zip(x, slope, strict=True)))
                for arm in (0, 1)
            )
            updated = product * (jnp.where(treated, p0, p1) / jnp.where(treated, p1, p0))
            return jnp.where(survived & (updated < largest), updated, product)

        def advance(product: Array, interval: tuple[Array, ...]) -> tuple[Array, Array]:
            has_death, events, *rest = interval
            product = lax.cond(has_death, multiply, lambda product, *_: product, product, *rest)
            used = product if bounds is None else jnp.clip(product, bounds[0], bounds[1]) * by_row
            return product, contract("bi,ia->ba", used, members * events[:, None])

        by_row = weights.T
        x, slope = jnp.moveaxis(self._regressors(weights.dtype, False), 1, 0), jnp.moveaxis(model.slope, 1, 0)
        intervals = (jnp.any(self.death, axis=0), self.events.T, x, self._survived, model.intercept, slope)
        start = by_row if bounds is None else jnp.ones_like(by_row)  # unless it is clipped, W can carry the weight
        return lax.scan(jax.checkpoint(advance, prevent_cse=False), start, intervals)[1].swapaxes(1, 2)


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    """The arrays of a `Panel` in their stored types, or a `DataError`."""
    arrays: dict[str, Any] = {}
    for name, value in given.items():
        if value is not None:
            array = np.asarray(value)
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise DataError(f"The panel's {name} must hold finite numbers only. Fill unused cells with 0.")
            arrays[name] = array
    if arrays["at_risk"].ndim != 2 or not arrays["at_risk"].size:
        raise DataError(f"at_risk must be subjects x intervals, not of shape {arrays['at_risk'].shape}.")
    n, k = arrays["at_risk"].shape
    arrays.setdefault("times", np.arange(1.0, k + 1))
    for name, array in arrays.items():
        shape: tuple[int, ...] = {"arm": (n,), "weights": (n,), "cluster": (n,), "times": (k,)}.get(name, (n, k))
        if name == "covariates":
            shape = (n, k, array.shape[-1]) if array.ndim == 3 else (n, array.shape[-1] if array.ndim == 2 else 1)
        if array.shape != shape:
            raise DataError(f"{name} has shape {array.shape}; with {n} subjects and {k} intervals it needs {shape}.")

    def refuse(wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise DataError(f"Subject {np.argwhere(wrong)[0, 0]} of the panel (counting from 0) {problem}")

    for name in ("at_risk", "death", "arm"):
        refuse((arrays[name] != 0) & (arrays[name] != 1), f"has a value other than 0 or 1 in {name}.")
    at_risk, death = arrays["at_risk"].astype(bool), arrays["death"].astype(bool)
    refuse(~at_risk[:, 0], "is not at risk in the first interval. Delayed entry is not supported.")
    refuse(at_risk[:, 1:] & ~at_risk[:, :-1], "returns to the risk set. Mark a gap as at risk, or end follow-up there.")
    refuse(death & ~at_risk, "dies while not at risk. Mark a death once, in the last interval at risk.")
    refuse(death[:, :-1] & at_risk[:, 1:], "is at risk after death. Set at_risk to 0 from the next interval on.")
    for name in {"events", "other_events"} & set(arrays):
        refuse((arrays[name] < 0) | (arrays[name] % 1 != 0), f"has {name} that are not whole counts.")
        refuse((arrays[name] > 0) & ~at_risk, f"has {name} while not at risk. Give counts per interval, not totals.")
    if "weights" in arrays:
        refuse(arrays["weights"] < 0, "has a negative weight.")
    if "cluster" in arrays:
        arrays["cluster"] = np.unique(arrays["cluster"], return_inverse=True)[1]
    if arrays["times"][0] < 0 or (np.diff(arrays["times"]) <= 0).any():
        raise DataError("times must be the intervals' right edges: not negative, and increasing.")
    types = {"at_risk": bool, "death": bool, "times": float, "covariates": float, "weights": float}
    return {name: array.astype(types.get(name, np.int32), copy=False) for name, array in arrays.items()}
