"""A user's trial as times of events, and what makes one valid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .....base.errors import DataError
from .....data.cohort import Cohort
from .....data.dense import covariates_of_cells, numbered_covariates
from .....data.grid import exact_grid, interval_of

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_FILL = "`jnp.where(times <= follow_up[:, None], times, jnp.inf)`"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """One trial as each subject's times: what a generator of your own may return. Make one with `Trial.from_times`."""

    arm: Int[Array, " subjects"]
    follow_up: Float[Array, " subjects"]
    died: Bool[Array, " subjects"]
    event_times: Float[Array, "subjects most"]
    covariates: Float[Array, "subjects columns"] | None = None
    weights: Float[Array, " subjects"] | None = None
    cluster: Int[Array, " subjects"] | None = None
    covariate_names: tuple[str, ...] = field(default=(), metadata={"static": True})

    @classmethod
    def from_times(
        cls,
        arm: ArrayLike,
        follow_up: ArrayLike,
        died: ArrayLike,
        event_times: ArrayLike,
        *,
        covariates: ArrayLike | Mapping[str, ArrayLike] | None = None,
        weights: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Trial:
        """Check your arrays and wrap them. While JAX is tracing it checks the shapes, and a study then checks the rest.

        Parameters
        ----------
        arm : 1 for treated, 0 for control.
        follow_up, died : each subject's time of death or censoring, and whether it is a death.
        event_times : (subjects, most), with each row in order and filled up with inf. None may be past follow-up. Leave
            room to spare, since a full row may have lost events.
        covariates : at time 0. A mapping such as {"age": age} names them; the columns of an array are x1, x2, ...
        weights, cluster : subject weights and cluster numbers.

        Examples
        --------
        >>> import numpy as np
        >>> Trial.from_times([0, 1], follow_up=[2, 1.5], died=[0, 1], event_times=[[0.5, np.inf], [np.inf, np.inf]])
        Trial(2 subjects, with room for 2 events each)
        """
        given = {name: value for name, value in locals().items() if name != "cls" and value is not None}
        is_tracing = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))
        library, names = jnp if is_tracing else np, tuple[str, ...]()
        if isinstance(covariates, Mapping):
            names = tuple(str(name) for name in covariates)
            columns = [library.asarray(x) for x in covariates.values()]
            if len({x.shape for x in columns}) != 1 or columns[0].ndim != 1:
                shapes = {name: x.shape for name, x in zip(names, columns, strict=True)}
                raise DataError(f"Each named covariate needs one value for each subject. Their shapes are {shapes}.")
            given["covariates"] = library.stack(columns, axis=1)
        arrays = {name: cast(Array, library.asarray(value)) for name, value in given.items()}
        if wrong := [name for name, x in arrays.items() if not jnp.issubdtype(x.dtype, np.number) and x.dtype != bool]:
            raise DataError(f"The trial's {wrong[0]} must hold numbers.")
        if "covariates" in arrays:
            arrays["covariates"] = (
                arrays["covariates"][:, None] if arrays["covariates"].ndim == 1 else arrays["covariates"]
            )
            names = names or numbered_covariates(arrays["covariates"])
        _check_shapes(arrays)
        # Only the floats are converted. Other values keep their type, so that a later check still sees a 2 or a 0.5.
        arrays |= {name: x.astype(float) for name, x in arrays.items() if name not in ("arm", "died", "cluster")}
        trial = cls(**arrays, covariate_names=names)
        return trial if is_tracing else trial.checked()

    def __repr__(self) -> str:
        shape = getattr(self.event_times, "shape", ("?", "?"))
        return f"Trial({shape[-2]} subjects, with room for {shape[-1]} events each)"

    def faults(self) -> Iterator[tuple[Array, str]]:
        """For each rule, where it is broken (subjects first), and what to say of such a subject."""
        times, follow_up = self.event_times, self.follow_up
        for name, values in (("arm", self.arm), ("died", self.died)):
            yield (values != 0) & (values != 1), f"has a value other than 0 or 1 in {name}."
        yield ~((follow_up >= 0) & (follow_up < np.inf)), "has a follow_up that is negative, NaN or infinite."
        yield ~(times >= 0), "has an event time that is negative or NaN. Fill the unused places with inf."
        yield (
            times[:, 1:] < times[:, :-1],
            "has event times that are out of order. Give times from entry, not gaps, and fill the unused places with "
            "inf, not 0. Then `jnp.sort(times, axis=1)` orders them.",
        )
        yield (
            (times > follow_up[:, None]) & (times < np.inf),
            f"has an event past its follow-up. Drop those by {_FILL}.",
        )
        for name in ("covariates", "weights", "cluster"):
            if (values := getattr(self, name)) is not None:
                yield ~(abs(values) < np.inf), f"has a value in {name} that is NaN or infinite."
        if self.weights is not None:
            yield self.weights < 0, "has a negative weight."

    def checked(self) -> Trial:
        """The trial itself, if its values break no rule. They must be on the host."""
        for wrong, problem in self.faults():
            if wrong.any():
                raise DataError(f"Subject {np.argwhere(wrong)[0, 0]} of the trial (counting from 0) {problem}")
        return self

    @property
    def cohort(self) -> Cohort:
        """With its times exact. So any analysis takes a trial that you have drawn yourself."""
        trial = jax.device_get(self).checked()
        subject, rank = np.nonzero(trial.event_times < np.inf)
        times, position = exact_grid(np.concatenate([trial.follow_up, trial.event_times[subject, rank]]))
        exit, event_interval = np.split(position, [len(trial.arm)])
        covariates = None
        if trial.covariates is not None:
            covariates = covariates_of_cells(trial.covariates, np.ones((len(exit), 1), bool), self.covariate_names)
        return Cohort(
            ids=np.arange(len(exit)),
            arm=trial.arm.astype(np.int32),
            died=trial.died.astype(bool),
            times=times,
            exit=exit,
            event_subject=subject.astype(np.int32),
            event_interval=event_interval,
            event_kind=np.zeros_like(event_interval),
            covariates=covariates,
            cluster=None
            if trial.cluster is None
            else np.unique(trial.cluster, return_inverse=True)[1].astype(np.int32),
            weights=trial.weights,
        ).checked()


def _check_shapes(arrays: Mapping[str, Array]) -> None:
    times = arrays["event_times"]
    if times.ndim != 2 or not times.size:
        raise DataError(f"event_times must be subjects x the most events of one, not of shape {times.shape}.")
    for name, array in arrays.items():
        shape = (len(times), *array.shape[-1:]) if name in ("event_times", "covariates") else (len(times),)
        if array.shape != shape:
            raise DataError(f"{name} has shape {array.shape}; with {len(times)} rows of event_times it needs {shape}.")


def recorded_on(edges: np.ndarray, cohort: Cohort) -> Cohort:
    """Each time is dated at the end of its interval, and all follow-up ends at the last edge, as on the device."""
    new = interval_of(edges, cohort.times)
    exit, event_interval = new[cohort.exit], new[cohort.event_interval]
    is_kept = event_interval < len(edges)
    return replace(
        cohort,
        times=edges,
        exit=np.minimum(exit, len(edges) - 1),
        died=cohort.died & (exit < len(edges)),
        event_subject=cohort.event_subject[is_kept],
        event_interval=event_interval[is_kept],
        event_kind=cohort.event_kind[is_kept],
    )
