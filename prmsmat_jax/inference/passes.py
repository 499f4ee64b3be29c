"""The kernels of a single analysis: a forward pass, and a reverse pass from what that one kept."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import PyTreeDef

from ..core.evaluation import Values, evaluate
from ..core.identity import Statistic
from ..core.influence import centre
from ..core.pipeline import Fits, Problem, Recipe
from ..runtime.compiled.kernel import Shapes

Pullback: TypeAlias = Callable[[Array], tuple[Array]]


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["statistics"])
@dataclass
class _Stacked:
    """Statistics in one array, which reaches the host in one transfer."""

    rows: Array
    statistics: tuple[Statistic, ...]


@dataclass(eq=False)
class _Structure:
    """How a pullback is put together. The tree holds a program, so it is lost on the way through the disk.

    The mark is not. It ties a stored reverse pass to the one forward pass whose arrays it was compiled for.
    """

    tree: PyTreeDef | None
    mark: str

    def __reduce__(self) -> tuple[type[_Structure], tuple[None, str]]:
        return _Structure, (None, self.mark)


@partial(jax.tree_util.register_dataclass, data_fields=["arrays"], meta_fields=["structure"])
@dataclass
class _Kept:
    """What a forward pass keeps for the reverse ones."""

    arrays: list[Array]
    structure: _Structure


Forward: TypeAlias = tuple[_Stacked, Fits, _Kept | None]


def estimates_among(statistics: Iterable[Statistic]) -> list[Statistic]:
    return sorted(statistic for statistic in statistics if statistic.is_estimate)


def _linearise(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Values, Fits, Pullback]:
    def stacked(x: Array) -> tuple[Array, tuple[Values, Fits]]:
        values, fits = evaluate(problem, x, recipe)
        return jnp.stack([values[statistic] for statistic in estimates_among(values)]), (values, fits)

    found = jax.vjp(stacked, counts, has_aux=True)
    pullback, (values, fits) = found[1], found[2]
    return values, fits, pullback


def forward_pass(recipe: Recipe, keep: bool, problem: Problem, counts: Array) -> Forward:
    """With `keep`, it also gives what the reverse passes need."""
    kept = None
    if keep:
        values, fits, pullback = _linearise(problem, counts, recipe)
        arrays, tree = jax.tree.flatten(pullback)
        kept = _Kept(arrays=arrays, structure=_Structure(tree=tree, mark=uuid.uuid4().hex))
    else:
        values, fits = evaluate(problem, counts, recipe)
    return _Stacked(jnp.stack(list(values.values())), tuple(values)), fits, kept


def forward_and_reverse_pass(recipe: Recipe, problem: Problem, cotangent: Array, counts: Array, arm: Array) -> Array:
    return centre(_linearise(problem, counts, recipe)[2](cotangent)[0], counts, arm)


def reverse_pass(recipe: Recipe, shapes: Shapes, kept: _Kept, cotangent: Array, counts: Array, arm: Array) -> Array:
    """`shapes` are those of the forward pass's arguments, which decide its pullback."""
    tree = kept.structure.tree
    if tree is None:  # the forward pass came from the disk, and this one was not there
        tree = jax.eval_shape(partial(forward_pass, recipe, True), *shapes.stand_ins())[2].structure.tree
    pullback = tree.unflatten(kept.arrays)
    return centre(pullback(cotangent)[0], counts, arm)
