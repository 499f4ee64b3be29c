"""The sizes of a plan share compiled code where padding costs less than compiling."""

import pytest

import prmsmat_jax as pm
from benchmarks.kernels import Card
from prmsmat_jax.runtime import devices
from prmsmat_jax.runtime.compiled import budget, kernel
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.simulation.planning.rooms import Rooms, Run, _Room
from prmsmat_jax.simulation.trials.layout import Capacity

from ..support import same_tables

SCENARIO = pm.Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 2)


def run_of(n, analyses, kind=""):
    return Run(kind=kind, needs=Capacity.of(SCENARIO.replace(n=n)), analyses=analyses, compares_pairs=False)


def subjects(sizes, analyses, kind=Hardware):
    rooms, runs = Rooms(), [run_of(n, analyses) for n in sizes]
    rooms.reserve(runs, kind())
    return [rooms.room_for(run, kind()).capacity.subjects for run in runs]


def test_short_runs_share_the_largest_size_and_long_ones_keep_their_own():
    assert subjects([128, 512, 1024], analyses=2000) == [1024] * 3
    assert subjects([128, 512, 1024], analyses=10**6) == [128, 512, 1024]


def test_a_gpu_pads_what_a_cpu_would_compile_apart():
    assert subjects([128, 512, 1024], analyses=10**6, kind=Card) == [1024] * 3
    assert subjects([128, 512, 1024], analyses=10**8, kind=Card) == [128, 512, 1024]


def test_of_four_sizes_the_closest_two_always_share():
    assert subjects([2048, 128, 8192, 512], analyses=10**6) == [2048, 512, 8192, 512]


def test_a_run_that_was_not_foreseen_takes_a_room_only_if_that_holds_it_and_is_not_far_too_large():
    rooms = Rooms()
    rooms.reserve([run_of(8192, 10_000)], Hardware())
    unforeseen = run_of(8000, 10_000), run_of(10_240, 10_000), run_of(512, 10_000), run_of(128, 10, kind="another")
    assert [rooms.room_for(run, Hardware()).capacity.subjects for run in unforeseen] == [8192, 10_240, 512, 128]


@pytest.mark.slow
def test_a_grid_of_four_builds_at_most_four_kernels_and_no_answer_depends_on_them(monkeypatch):
    monkeypatch.setattr(kernel, "KEPT", budget.Budget())
    grid = SCENARIO.grid(event_ratio=[0.6, 0.7], dispersion=[0.5, 1])
    shared = pm.sample_size(grid, 0.9, replicates=200)
    assert len(kernel.KEPT) <= 4
    used = [key[0].static[1].sampler.capacity.subjects for key in kernel.KEPT._slots]
    assert sum(subjects > 5000 for subjects in used) == 1  # no small trial is run in the large one's arrays
    monkeypatch.setattr(Rooms, "room_for", lambda self, run, _: _Room(run.needs, run.needs))
    same_tables(pm.sample_size(grid, 0.9, replicates=200).to_frame(), shared.to_frame())
    assert len(kernel.KEPT) > 4
