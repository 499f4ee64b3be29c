import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from prmsmat_jax.simulation.trials.cuts import nth_smallest

compiled = jax.jit(nth_smallest)


@given(seed=st.integers(0, 1000), n=st.integers(1, 220), step=st.sampled_from([1e-3, 0.5, 25]))
def test_it_is_what_sorting_gives_with_ties_and_with_too_few(seed, n, step):
    rng = np.random.default_rng(seed)
    values, counted = np.round(rng.uniform(0, 100, 300) / step) * step, rng.random(300) < 0.6
    ordered = np.sort(values[counted])
    with jax.enable_x64(True):
        assert compiled(values, counted, np.int32(n), 100.0) == (ordered[n - 1] if n <= len(ordered) else 100)
