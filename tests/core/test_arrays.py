"""The forms that are tuned to a CPU, against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from prmsmat_jax.core.arrays import running_product
from prmsmat_jax.core.arrays.linalg import solve_dropping
from prmsmat_jax.core.arrays.platform import chosen
from prmsmat_jax.core.arrays.scans import running_sum, segmented_sum
from prmsmat_jax.core.arrays.table import Line, Ranges, sums_over
from prmsmat_jax.core.layouts.hazards import log_ratio

from ..support import close


def turns(function, *arguments):
    (loop,) = (x for x in str(jax.make_jaxpr(function)(*arguments)).split() if x.startswith("length="))
    return int(loop.removeprefix("length="))


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("reverse", [False, True])
def test_narrow_rows_are_summed_in_blocks_only_by_code_that_runs_often(width, reverse, x64):
    rng = np.random.default_rng(0)
    x, continues = rng.normal(size=(520, width)), rng.random(520) < 0.85
    x[100:120] = 0
    runs, step = np.split(x, np.flatnonzero(~continues)), -1 if reverse else 1
    with chosen(parallel=False, often=True):
        plain = np.asarray(running_sum(jnp.asarray(x), reverse))
        in_runs = segmented_sum(jnp.asarray(x), jnp.asarray(continues), reverse)
        assert turns(lambda x: running_sum(x), x) == 65
    assert turns(lambda x: running_sum(x), x) == 519
    close(plain, x[::step].cumsum(0)[::step], 1e-12, 1e-13)
    close(in_runs, np.concatenate([run[::step].cumsum(0)[::step] for run in runs]), 1e-12, 1e-13)
    assert (plain[100:120] == plain[110]).all()  # rows of zeros add exactly nothing


def test_a_nan_does_not_reach_earlier_rows_of_its_block(x64):
    x = jnp.ones((512, 1)).at[13].set(jnp.nan)
    with chosen(parallel=False, often=True):
        close(running_sum(x)[:13, 0], np.arange(1, 14))


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize(("batch", "highest"), [(1, 7), (1, 8), (1, 23), (3, 4)])
def test_sums_over_a_table_and_their_gradient(parallel, batch, highest, x64):
    rng = np.random.default_rng(1)
    first, stop = np.sort(rng.integers(0, 12, (2, 40), np.int32), axis=0)
    count = np.append(rng.integers(0, highest, 39), highest).astype(np.int32)
    first[-1], stop[-1] = 0, 11
    coefficients, cotangent = rng.normal(size=(4, 12, batch)) / 200, rng.normal(size=(40, batch))
    coefficients[:, 0] = 0  # the spare step

    def by_loops(c):
        cells = [np.log((1 - c[2] - c[3] * y) / (1 - c[0] - c[1] * y)) for y in count]
        return np.array([own[a + 1 : b + 1].sum(0) for own, a, b in zip(cells, first, stop, strict=True)])

    def ours(c):
        ranges = Ranges(*map(jnp.asarray, (first, stop, count, np.int32(highest))))
        return sums_over(log_ratio, 24, (Line(c[0], c[1]), Line(c[2], c[3])), ranges)

    with chosen(parallel):
        value, pullback = jax.vjp(ours, jnp.asarray(coefficients))
        (gradient,) = pullback(cotangent)
    close(value, by_loops(coefficients), 1e-10, 1e-14)
    change = 1e-7 * rng.normal(size=coefficients.shape) * (coefficients != 0)
    difference = by_loops(coefficients + change) - by_loops(coefficients - change)
    close((gradient * change).sum(), (difference * cotangent).sum() / 2, 1e-6, 0)


@pytest.mark.parametrize(
    ("size", "often", "loops"),
    [(2, False, False), (3, False, True), (3, True, False), (8, True, False), (9, True, True)],
)
def test_a_repeated_unknown_is_dropped_and_the_others_are_solved(size, often, loops, x64):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(30, size)), rng.normal(size=30)
    x[:, 1] = 2 * x[:, 0]
    system = jnp.asarray(x.T @ x), jnp.asarray(x.T @ y), jnp.full(size, 1e-9)
    with chosen(parallel=False, often=often):
        solution, kept = solve_dropping(*system)
        assert ("scan" in str(jax.make_jaxpr(lambda: solve_dropping(*system))())) == loops
    assert np.flatnonzero(~kept).tolist() == [1]
    close(solution, np.insert(np.linalg.lstsq(np.delete(x, 1, axis=1), y)[0], 1, 0), 1e-9)


@pytest.mark.parametrize("folded", [False, True])
def test_both_forms_of_a_product_with_one_vector(folded, monkeypatch, x64):
    monkeypatch.setattr(running_product, "_VECTOR_PRODUCT_IS_SLOW", folded)
    rng = np.random.default_rng(3)
    factors, rows = rng.normal(size=(1, 48)), rng.normal(size=(48, 8))
    close(running_product._sums_of_rows(jnp.asarray(factors), jnp.asarray(rows)), factors @ rows)
