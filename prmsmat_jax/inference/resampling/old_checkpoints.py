"""All that serves only the checkpoints of earlier releases. It is a stored format: change nothing.

Release 0.1.0 wrote some options into every identity. Release 0.2.0 knew a user's function by a fingerprint that
different computations could share, so the replicates in such a checkpoint are checked as well.
Release 0.4.0 computed some replicates otherwise, and had other defaults.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...base.errors import as_list, joined_by_and, listing, warn
from ...base.options import Execution, Model
from ...core.curves import Curves
from ...core.identity import Method
from ...core.own_statistic import StatisticFunction
from ...runtime.checkpoint import Checkpoint, Identity, digest
from ...runtime.devices import Hardware
from ...runtime.worker import Job, Worker
from .draws import Draws, StoredDraws, StoredKey, from_stored

# The options that an identity has even at their defaults. A study has the second lot within that of its source.
_ALWAYS_STORED = ("death_model", "weight_bounds", "theta", "death_weight")
_OF_THE_DATA = ("intervals", "covariates", "endpoint", "history")
_OF_THE_SOURCE = (*_OF_THE_DATA, "n", "weighting", "trim")
_CURVES = "at_risk events deaths hazard survival survival_before squared_hazard increments squared_increments"
_TOLERANCES = {"float64": 1e-6, "float32": 5e-3}  # relative to a value, or to the typical one beside it


def as_released(
    changed: Mapping[str, object], model: Model, hardware: Hardware, *, of_a_study: bool
) -> dict[str, object]:
    """From the options that a checkpoint must agree on, the keys and values under which it has them."""
    always = _ALWAYS_STORED if of_a_study else (*_ALWAYS_STORED, *_OF_THE_DATA)
    stored = {name: value for name, value in changed.items() if name not in _OF_THE_SOURCE}
    if model.gaps == "followed":  # it was the default
        del stored["gaps"]
    return stored | {name: as_list(getattr(model, name)) for name in always} | {"dtype": hardware.dtype}


def _flat(identity: Identity) -> Identity:
    """A study of real patients has their cohort's identity in the place of a design."""
    match identity.get("design"):
        case [dict() as of_cohort] if "data" in of_cohort:
            return {**of_cohort, **identity, "design": None}
    return identity


def how_to_resume(stored: Identity, wanted: Identity) -> str | None:
    """If a folder of a cohort's replicates differs only in what had another default up to release 0.4.0."""
    stored, wanted = _flat(stored), _flat(wanted)
    differing = {key for key in {*stored, *wanted} if stored.get(key) != wanted.get(key)}
    mends = {
        "tau": f"`tau=` to {' and '.join(map(str, as_list(stored.get('tau'))))}",
        "covariates": f"`covariates=` to {listing(as_list(stored.get('covariates')), 30) or 'an empty list'}",
    }
    if "gaps" in wanted and "gaps" not in stored:
        mends["gaps"] = "`gaps=` to 'followed'"
        differing.discard("data")  # whose hash takes in the gaps that are left out
    if "data" not in stored or not differing <= set(mends):
        return None
    return f"To resume it, set {joined_by_and(mend for key, mend in mends.items() if key in differing)}"


def changes_since_0_4_0(methods: Sequence[Method], model: Model, *, has_ties: bool) -> dict[str, str]:
    """How the replicates of these methods differ from that release's: a mark for their files, and it in words."""
    changes = {}
    if has_ties and any(method.reweighted and method.censoring(model.censoring) != "frailty" for method in methods):
        changes["ties"] = "without the factor for coarse times"
    if model.is_adjusted and any(method.traits.counts == "deaths" for method in methods):
        changes["cox"] = "with mortality adjusted by weights, and not by the Cox model"
    return changes


def apart_from_older(checkpoint: Checkpoint, part: str, changes: Mapping[str, str]) -> str:
    """The name of a part that has these changes, so that it is never mixed with one from before them."""
    if changes and checkpoint.holds(part):
        warn(
            f"The checkpoint {checkpoint.folder} holds replicates that were computed {joined_by_and(changes.values())}."
            " They are left as they are, and are computed again beside them."
        )
    return "-".join([part, *changes])


def _fingerprint(function: jax.stages.Wrapped, *shapes: object) -> str:
    return digest(function.trace(*shapes).lower(lowering_platforms=("cpu",)).as_text())[:24]


def _probe(table: Array, times: Array, tau: Array, death_weight: Array) -> Curves:
    def curve(position: int, name: str) -> object:
        def of_arm(self: Curves, arm: int) -> Array:
            return table[position, int(arm), 0]

        def of_pathway(self: Curves, a_y: int, a_d: int) -> Array:
            return table[position, int(a_y), int(a_d)]

        return of_pathway if name.endswith("increments") else of_arm

    members = {name: curve(position, name) for position, name in enumerate(_CURVES.split())}
    members["_sums"] = lambda _, arrays: [jnp.where(times <= tau, x, 0).sum() for x in arrays]
    members["running"] = staticmethod(jnp.cumsum)
    members["divide"] = staticmethod(jnp.divide)
    unused = dict.fromkeys(("weights", "terms", "gaps", "_by_horizon", "_arms", "_layout"))
    return type("Curves", (Curves,), members)(times=times, tau=tau, numbers={"death_weight": death_weight}, **unused)


def of_statistic(function: StatisticFunction, intervals: int) -> str:
    def statistic(table: Array, times: Array, tau: Array, death_weight: Array) -> Array:
        return jnp.asarray(function(_probe(table, times, tau, death_weight)), float)

    shapes = ((len(_CURVES.split()), 2, 2, intervals), (intervals,), (), ())
    jitted = jax.jit(jax.value_and_grad(statistic), keep_unused=True)
    return _fingerprint(jitted, *(jax.ShapeDtypeStruct(shape, float) for shape in shapes))


def of_generator(arrays: Callable[[Array], object]) -> str:
    """`arrays` gives a trial's arrays from its key."""
    return _fingerprint(jax.jit(lambda key: arrays(key)), np.uint64(0))


def _telling_rows(rows: Draws) -> set[int]:
    """Those of each statistic's smallest, largest and first undefined value, where a changed guard would show."""
    chosen = set()
    for values in (values for statistic, values in rows.items() if statistic == statistic.method.beta):
        last = values[:, -1]
        finite = np.isfinite(last)
        chosen |= {np.where(finite, last, np.inf).argmin(), np.where(finite, last, -np.inf).argmax(), finite.argmin()}
    return set(map(int, chosen))


def _agree(stored: np.ndarray, fresh: np.ndarray, tolerance: float) -> bool:
    stored, fresh = stored.astype(float), fresh.astype(float)
    sizes = np.abs(stored[np.isfinite(stored)])
    typical = np.median(sizes) if len(sizes) else 0
    return np.allclose(stored, fresh, rtol=tolerance, atol=tolerance * typical + 1e-12, equal_nan=True)


def spot_check(
    store: StoredDraws, part: str, job: Job[StoredKey], total: int, hardware: Hardware, execution: Execution
) -> None:
    """Compute again the first replicate of each stored chunk and a few more, and refuse the folder if any differs."""
    chunks = list(store.load(part, total)) if store.checkpoint.may_be_stale else []
    if not chunks:
        return
    numbers = np.concatenate([np.arange(start, stop) for start, stop, _ in chunks])
    stored = {statistic: np.concatenate([rows[statistic] for *_, rows in chunks]) for statistic in chunks[0][2]}
    firsts = np.cumsum([0, *(stop - start for start, stop, _ in chunks[:-1])])
    chosen = sorted({*firsts.tolist(), *_telling_rows(from_stored(stored).values)})
    fresh = Worker(job, hardware, execution.chunk_size).rows(numbers[chosen])
    tolerance = _TOLERANCES[str(hardware.dtype)]
    if not all(_agree(values[chosen], fresh[statistic], tolerance) for statistic, values in stored.items()):
        store.checkpoint.refuse(
            "holds replicates that differ from those that your function gives now. It was begun by release 0.2.0, "
            "which could run an earlier function in place of yours, so do not rely on the results that came from it"
        )
