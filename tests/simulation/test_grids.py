"""A study of several designs says where each is analysed, and is drawn over what varies."""

import io

import pandas as pd
import pytest
from matplotlib import pyplot

import prmsmat_jax as pm

from ..support import close, same_tables

SMALL = pm.Design(n=200, intervals=50)
ONE_TEST = {"variance": "influence", "alternative": "two-sided"}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_a_grid_of_durations_is_analysed_at_the_shortest_or_each_at_its_own(command):
    designs = SMALL.grid(duration=[1, 0.5])
    with pytest.warns(pm.DataWarning, match="up to the shortest, 0.5.*`tau=` to 'all'"):
        assert set(pm.run_study(designs, 6).table["tau"]) == {0.5}
    assert not pm.run_study(designs, 6, tau=0.5).notes

    own = pm.run_study(designs, 6, tau="all")
    assert not own.notes
    for design in designs:
        alone = pm.run_study(design, 6)
        same_tables(own.trials.query("design == @design.name").reset_index(drop=True), alone.trials)
        close(own.table.query("design == @design.name")["true_beta"], alone.true_beta)
    assert own.plot(kind="zip").shape == (2, 1)
    out, _ = command("study --n 200 --intervals 50 --replicates 6 --grid duration 1 0.5 --tau all --format csv")
    close(pd.read_csv(io.StringIO(out))["mean_se"], own.mean_se)


def test_so_are_its_loss_curves():
    designs = SMALL.grid(duration=[1, 0.5])
    assert "`times=` to 'all'" in pm.loss_curves(designs, 2).notes[0]
    assert pm.loss_curves(designs, 2, times="all").table.groupby("design")["time"].max().tolist() == [0.5, 1]


def test_a_grid_at_one_horizon_is_drawn_over_its_argument():
    study = pm.run_study(SMALL.grid(event_ratio=[1, 0.6, 0.8]), 40, **ONE_TEST)
    ax = study.plot()
    assert ax.get_xlabel() == "event_ratio"
    close(ax.lines[0].get_xydata(), study.table.sort_values("event_ratio")[["event_ratio", "rejection_rate"]])
    for_each_design = study.plot(pyplot.subplots(3)[1])
    assert [panel.get_xlabel() for panel in for_each_design.flat] == ["Horizon"] * 3


def test_two_arguments_take_the_fewest_panels_and_several_horizons_are_drawn_over_those():
    designs = SMALL.grid(censoring_rate=[0, 0.2], event_ratio=[1, 0.6, 0.8])
    study = pm.run_study(designs, 6, tau=[0.5, 1], **ONE_TEST)
    assert [panel.get_xlabel() for panel in study.plot().flat] == ["Horizon"] * 6
    titles = [panel.get_title("left") for panel in study.plot(tau=1).flat]
    assert titles == [f"censoring_rate={rate}, tau = 1: two-sided" for rate in (0, 0.2)]


def test_designs_that_make_no_curve_stand_side_by_side():
    designs = [pm.Design.preset(name, n=200, intervals=50) for name in ("constant", "decreasing-effect")]
    ax = pm.run_study(designs, 6, **ONE_TEST).plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["constant", "decreasing-effect"]
