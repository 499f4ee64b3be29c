"""Trials that `Design` cannot draw, written as a user's own generators. Treatment lowers mortality in all of them."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp

import prmsmat_jax as pm

Generator = Callable[[jax.Array], pm.Panel]


def follow(
    key: jax.Array, arm: jax.Array, event_rate: jax.Array, death_rate: jax.Array, intervals: int, **more
) -> pm.Panel:
    """One unit of time with constant rates for each subject. In an interval, death is drawn first."""
    for_death, for_events = jax.random.split(key)
    k, last = (
        jnp.arange(intervals),
        jnp.floor(jax.random.exponential(for_death, arm.shape) / death_rate * intervals)[:, None],
    )
    events = (
        jax.random.uniform(for_events, (len(arm), intervals), jnp.float32)
        < -jnp.expm1(-event_rate / intervals)[:, None]
    )
    return pm.Panel.from_arrays(k <= last, k == last, events & (k < last), arm, (k + 1) / intervals, **more)


def shared(frailty: Callable[[jax.Array, int], jax.Array], power: float, intervals: int = 50) -> Generator:
    """The frailty multiplies the event rate, and its power the death rate."""

    def draw(key: jax.Array) -> pm.Panel:
        first, second = jax.random.split(key)
        arm, f = jnp.arange(1000) % 2, frailty(first, 1000)
        return follow(second, arm, 2 * f, (1 - 0.5 * arm) * f**power, intervals)

    return draw


def gamma(key: jax.Array, n: int) -> jax.Array:
    """Of mean and variance 1."""
    return jax.random.exponential(key, (n,))


def log_normal(key: jax.Array, n: int) -> jax.Array:
    """Of mean and variance 1."""
    return jnp.exp(jnp.sqrt(jnp.log(2)) * jax.random.normal(key, (n,)) - jnp.log(2) / 2)


def leaving_by_frailty(
    hazards: tuple[float, float],
    frailty: Callable[[jax.Array, int], jax.Array] = gamma,
    *,
    n: int = 600,
    event_rate: float = 2,
    event_ratio: float = 1,
    renewed: bool = False,
) -> Generator:
    """A frailty multiplies the event rate, and each arm's hazard of leaving. Events add nothing.

    If the frailty is `renewed`, the events get a new one halfway, so that no one frailty multiplies their rate.
    """

    def draw(key: jax.Array) -> pm.Panel:
        for_frailty, for_course, for_leaving = jax.random.split(key, 3)
        arm, f = jnp.arange(n) % 2, frailty(for_frailty, n)
        rate = event_rate * event_ratio**arm
        panel = follow(for_course, arm, rate * f, 0.4 - 0.1 * arm, 50)
        events = panel.events
        if renewed:
            later = follow(for_course, arm, rate * frailty(jax.random.fold_in(key, 1), n), 0.4 - 0.1 * arm, 50)
            events = jnp.where(jnp.arange(50) < 25, events, later.events)
        leaves = jax.random.exponential(for_leaving, (n,)) / (f * jnp.array(hazards)[arm])
        there = jnp.arange(50) <= 50 * leaves[:, None]
        return pm.Panel.from_arrays(panel.at_risk & there, panel.death & there, events * there, arm, panel.times)

    return draw


def centres(count: int) -> Generator:
    """600 subjects. Each centre draws its event rate and, independently, the share that it treats."""

    def draw(key: jax.Array) -> pm.Panel:
        keys, centre = jax.random.split(key, 4), jnp.arange(600) % count
        rate, share = (
            2 * jnp.exp(0.4 * jax.random.normal(keys[0], (count,))),
            jax.random.uniform(keys[1], (count,), minval=0.1, maxval=0.9),
        )
        arm = jax.random.bernoulli(keys[2], share[centre]).astype(int)
        return follow(keys[3], arm, rate[centre], 1 - 0.5 * arm, 10, cluster=centre)

    return draw


def strata(event_ratio: float) -> Generator:
    """400 subjects, randomised in blocks of two within four strata, whose event rates run from 0.5 to 4.

    Intervals are short, since whoever dies in one is at risk in it without events, which biases the regressions.
    """

    def draw(key: jax.Array) -> pm.Panel:
        first, second = jax.random.split(key)
        stratum, arm = jnp.sort(jax.random.randint(first, (400,), 0, 4)), jnp.arange(400) % 2
        rate = 0.5 * 2.0**stratum * event_ratio**arm
        return follow(second, arm, rate, 1 - 0.5 * arm, 250, covariates=stratum[:, None] == jnp.arange(1, 4))

    return draw
