"""The added tests and margins in figures, pages and the command."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import prmsmat_jax as pm
from prmsmat_jax.wording.finding import finding

from ..support import close


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def margin_lines(ax):
    return [line.get_xdata()[0] for line in ax.lines if line.get_label().startswith("Margin")]


def test_a_forest_plot_draws_the_margin(cohort):
    assert margin_lines(pm.prmsmat(cohort, 16).plot()) == []
    for function in (pm.prmsmat, pm.bracket, pm.lwyy):
        ax = function(cohort, 16, margin=2.5).plot()
        assert margin_lines(ax) == [2.5]
        assert ax.get_xlim()[1] > 2.5


def test_the_win_ratios_figure_has_its_ratio_and_its_tiers(cohort):
    result = pm.win_ratio(cohort, [8, 16])
    ax, row = result.plot(tau=8), result.table.iloc[0]
    assert ax.get_title("left").startswith(f"Win ratio {row.win_ratio:.2f} ({row.win_ratio_low:.2f} to")
    widths = np.array([bar.get_width() for bar in ax.patches]).reshape(3, 4).T / 100
    close(widths[:3], result.tiers()[["wins", "ties", "losses"]][:3])
    close(widths[3], row[["wins", "ties", "losses"]])
    forest = result.plot(kind="forest")
    assert forest.get_xlabel().startswith("Win ratio")
    close(forest.lines[0].get_xdata(), result.table["win_ratio"])
    with pytest.raises(pm.DataError, match="Only the win ratio has tiers"):
        pm.lwyy(cohort, 16).tiers()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ratio", "margin", "words"),
    [
        (0.5, 1.1, "show non-inferiority at a margin of 1.1"),
        (0.5, 0.9, "show superiority by a margin of 0.9"),
        (1.1, 1.1, "do not show non-inferiority at a margin of 1.1"),
        (2, 1.1, "show inferiority by more than the margin of 1.1"),
    ],
)
def test_the_finding_names_the_claim(ratio, margin, words):
    cohort = pm.simulate(pm.Design(n=200, intervals=50, event_ratio=ratio, death_per_event=0))
    headline = finding(pm.analyze(cohort, margin=margin))[0]
    assert headline.startswith(f"The data {words}")
    assert "one-sided level 2.5%" in headline


def test_analyze_from_the_command_line(command, rows, cohort, tmp_path):
    rows.to_csv("trial.csv", index=False)
    flags = "analyze trial.csv --tau 16 --methods lwyy negative_binomial win_ratio --death-weight 1 --margin 1.2"
    out, _ = command(flags, "--variance model --method negative_binomial --bootstrap 200 --report page.html")
    page, won = (tmp_path / "page.html").read_text(encoding="utf-8"), pm.win_ratio(cohort, 16)
    for text in (" ".join(out.split()), page):
        assert "LWYY, with deaths" in text
        assert "Win ratio (above 1 is better)" in text
        assert f"It is {won.win_ratio:.2f} ({won.win_ratio_low:.2f} to {won.win_ratio_high:.2f})" in text
        assert "non-inferiority at a margin of 1.2" in text
        assert "the model variance" in text
    (row,) = json.loads(command(flags, "--format json")[0])["negative_binomial"]
    close(row["z"], pm.negative_binomial(cohort, 16, death_weight=1, margin=1.2).z)
    assert "name it in --methods" in command("analyze trial.csv --method lwyy", code=2)[1]
    assert "needs that test" in command("analyze trial.csv --variance model", code=2)[1]


@pytest.mark.slow
def test_plan_and_study_from_the_command_line(command, tmp_path, optimised):
    trial = "plan --event-rate 2 --follow-up 1 --n 240 --replicates 300 --margin 1.3 --alternative less --alpha 0.025"
    out, _ = command(trial, "--method lwyy first_event --format csv --report plan.html --save scenario.toml")
    table = pd.read_csv(io.StringIO(out))
    assert table[["method", "margin"]].to_numpy().tolist() == [["lwyy", 1.3], ["first_event", 1.3]]
    close(table["approximate_power"][0], 0.82, atol=0.02)  # Phi(log 1.3 / sqrt(2 / 240) - 1.96)
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    for words in ("power to show non-inferiority at a margin of 1.3", "Simulated size at the margin", "First event"):
        assert words in page
    study = "study --design scenario.toml --replicates 300 --methods lwyy --margin 1.3 --alternative less --alpha 0.025"
    assert pd.read_csv(io.StringIO(command(study, "--format csv")[0]))["rejection_rate"][0] == table["power"][0]
