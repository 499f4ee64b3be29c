"""What must not change a result, and what a call must not change."""

import threading

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import close, compilations, python, registry, same_tables

TAU = np.array([8.0, 15.0])


def everything(cohort, tau=TAU):
    drawn = pm.bootstrap(cohort, tau, replicates=50)
    return pd.concat([result.table.drop(columns="tau") for result in (pm.compare(cohort, tau), drawn)], axis=1)


def test_row_order_and_ids(rows, cohort):
    shuffled = rows.sample(frac=1, random_state=0)
    same_tables(everything(pm.read_cohort(shuffled.assign(id=pd.factorize(shuffled["id"])[0]))), everything(cohort))


@pytest.mark.parametrize("factor", [1 / 365.25, 86400])
def test_the_unit_of_time(rows, cohort, factor):
    same_tables(everything(pm.read_cohort(rows.assign(time=rows["time"] * factor)), TAU * factor), everything(cohort))


def test_times_that_differ_by_rounding_are_tied(rows, cohort):
    jitter = 1 + np.random.default_rng(0).uniform(-1e-13, 1e-13, len(rows))
    same_tables(everything(pm.read_cohort(rows.assign(time=rows["time"] * jitter))), everything(cohort))


def test_every_form_of_rows(rows, cohort):
    flagged = rows.assign(bled=rows["status"] == 1, died=np.where(rows["status"] == 2, "yes", "no"))
    indicators = {"event": "bled", "death": "died"}
    for options in ({"start": "start"}, indicators, {"start": "start", **indicators}):
        same_tables(pm.compare(pm.read_cohort(flagged[::-1], **options), TAU), pm.compare(cohort, TAU))


def test_swapping_the_arms_mirrors_the_means(rows, cohort):
    one, other = (pm.separable_means(data, 15) for data in (cohort, pm.read_cohort(rows, treated=0)))
    close([one.mean, one.se], [other.mean[::-1], other.se[::-1]])


def test_jax_s_configuration_is_left_alone():
    code = """
import sys, jax
before = dict(jax.config.values)
import prmsmat_jax as pm
assert not {"matplotlib", "optax", "distributed", "scipy.stats"} & set(sys.modules)
cohort = pm.simulate(pm.Design(n=60, intervals=20))
pm.bootstrap(cohort, replicates=10)
assert {name: jax.config.values[name] for name in before} == before
print(jax.numpy.ones(1).dtype)
"""
    assert python(code).strip() == "float32"


def test_another_thread_computes_in_float64(cohort):
    found = []
    thread = threading.Thread(target=lambda: found.append(pm.prmsmat(cohort, TAU)))
    thread.start()
    thread.join()
    same_tables(found[0], pm.prmsmat(cohort, TAU), 1e-14)


def test_a_similar_cohort_compiles_nothing(cohort):
    pm.prmsmat(cohort, 10)
    with compilations() as seen:
        pm.compare(pm.read_cohort(registry(125, seed=2)), [5, 9, 12], alternative="less")
    assert not seen
    with compilations() as seen:
        pm.prmsmat(cohort, 10, death_model="marginal", weight_bounds=(0, 9), dtype="float32")
    assert seen


@pytest.mark.slow
def test_a_very_long_time_axis_saves_memory_and_changes_nothing(cohort, monkeypatch):
    usual = pm.compare(cohort, [8, 15], a_d=0)
    monkeypatch.setattr("prmsmat_jax.inference.linearisation._MOST_INTERVALS_KEPT", 0)
    same_tables(pm.compare(cohort, [8, 15], a_d=0), usual)
