"""Generators as users write them, for the tests that share them."""

import jax
import jax.numpy as jnp

import prmsmat_jax as pm


def timed(key, n=80, ratio=1.0, slope=0.5, most=24, extras=()):
    """Poisson events at a rate of 2 in the control arm. Age raises that and mortality. Some subjects leave."""
    for_age, for_end, for_gaps = jax.random.split(key, 3)
    arm, age = jnp.arange(n) % 2, jax.random.uniform(for_age, (n,), minval=-1, maxval=1)
    death, leaving = jax.random.exponential(for_end, (2, n)) * jnp.stack([2 / jnp.exp(slope * age), jnp.full(n, 4)])
    follow_up = jnp.minimum(jnp.minimum(death, leaving), 1.5)
    times = jax.random.exponential(for_gaps, (n, most)).cumsum(1) / (2 * ratio**arm * jnp.exp(slope * age))[:, None]
    offered = {
        "covariates": {"age": 60 + 10 * age, "site": jnp.arange(n) % 3 == 0},
        "weights": 1 + jnp.arange(n) % 3,
        "cluster": 100 - jnp.arange(n) % 10,
    }
    times = jnp.where(times <= follow_up[:, None], times, jnp.inf)
    return pm.Trial.from_times(arm, follow_up, death == follow_up, times, **{name: offered[name] for name in extras})


def cells(key, intervals=37, rate=0.3, extras=()):
    """A panel with several events in one cell, and with events in the interval of a death."""
    keys, k = jax.random.split(key, 5), jnp.arange(intervals)
    last = jnp.floor(intervals * jax.random.exponential(keys[0], (60, 1)))
    died = jax.random.bernoulli(keys[1], 0.7, (60, 1))
    events, others = jax.random.poisson(keys[2], rate * 10 / intervals, (2, 60, intervals)) * (k <= last)
    offered = {
        "covariates": ("covariates", jax.random.normal(keys[3], (60, 2))),
        "varying": ("covariates", jax.random.normal(keys[4], (60, intervals, 1))),
        "other_events": ("other_events", others),
    }
    more = dict(offered[name] for name in extras)
    return pm.Panel.from_arrays(k <= last, (k == last) & died, events, jnp.arange(60) % 2, (k + 1) / intervals, **more)
