"""What is printed is true of the data in hand."""

import re

import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.wording.explanations import link_of
from prmsmat_jax.wording.finding import checks, finding
from prmsmat_jax.wording.methods import methods

from ..support import event_rows


def page_text(workup, folder):
    pm.write_report(workup, folder / "page.html")
    return re.sub(r"<img alt=\"([^\"]*)\"[^>]*>", r"\1", (folder / "page.html").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_where_nobody_died_nothing_is_said_of_the_dead_and_the_arms_are_control_and_treated(rows, tmp_path):
    immortal = pm.read_cohort(rows.assign(status=rows["status"].replace(2, 0), time=rows["time"] / 11))
    workup = pm.analyze(immortal, sensitivity=[1])
    for text in (" ".join(str(workup).split()), page_text(workup, tmp_path)):
        assert "Nobody died by the horizon" in text
        assert not re.search("who die|theta would be|given the mortality", text)
        assert not re.search("\u201c[01]\u201d|[Aa]rm '[01]'|as [01]\\b", text)
        assert f"No horizon was given, so it is {immortal.default_horizon:.4g}:" in text
    assert len(str(immortal.default_horizon)) > 10
    assert re.search("in the treated arm is estimated to be .* than in the control arm", finding(workup)[1])


def test_the_roles_follow_the_choice_of_treated_and_other_labels_stay(rows):
    one, other = (checks(pm.analyze(pm.read_cohort(rows, treated=arm), 15))["Rates"] for arm in (1, 0))
    rates = re.fullmatch(r".*: (\S+) in the treated arm and (\S+) in the control arm\.", one).groups()
    assert other.endswith(f"{rates[1]} in the treated arm and {rates[0]} in the control arm.")
    named = pm.read_cohort(rows.assign(arm=rows["arm"] + 1), treated=2)
    assert "with \u201c2\u201d" in checks(pm.analyze(named, 15))["Rates"]


def test_deaths_before_any_event_show_no_link():
    subjects = [(arm, [2, 3][: i % 3], 4, False) for arm in (0, 1) for i in range(5 + arm)] + [(0, [], 1, True)]
    assert link_of(pm.bracket(pm.read_cohort(event_rows(*subjects)), 4)).startswith("No death came after an event")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "the test is of the score and the interval is for the log rate ratio"),
        ({"alternative": "less"}, "one-sided"),
        ({"variance": "martingale"}, "the paper's martingale variance"),
    ],
)
def test_the_finding_says_why_the_test_and_the_interval_disagree(rows, options, reason):
    cohort = pm.read_cohort(rows, treated=int(pm.prmsmat(pm.read_cohort(rows), 15).beta < 0))
    result = pm.prmsmat(cohort, 15, **options)
    at_which_it_touches_one = 2 * stats.norm.sf(abs(result.beta) / result.se)
    between = (result.p_value + at_which_it_touches_one) / 2
    assert reason in finding(pm.analyze(cohort, 15, confidence_level=1 - between, **options))[1]
    assert reason in " ".join(str(pm.prmsmat(cohort, 15, confidence_level=1 - between, **options)).split())
    for alpha in (1e-6, 0.999):
        assert "although" not in finding(pm.analyze(cohort, 15, confidence_level=1 - alpha, **options))[1]


def test_the_bracket_s_figure_names_its_horizon(cohort):
    assert "up to time 15" in pm.bracket(cohort, [8, 15]).plot().get_title("left")


def test_a_figure_s_options_take_effect_in_every_kind(cohort):
    assert [line.get_label() for line in cohort.plot(kind="survival", arm=1).lines] == ["Treated"]
    forest = pm.compare(cohort, 15).plot(kind="forest", methods=["ghosh_lin"])
    assert [label.get_text() for label in forest.get_yticklabels()] == ["Ghosh-Lin"]
    with pytest.warns(pm.DataWarning, match="shows the nearest, 8"):
        pm.sensitivity(cohort, [8, 15], theta=1).plot(tau=9)


def test_the_methods_name_each_option_that_is_not_at_its_default(cohort):
    assert "defaults" not in " ".join(methods(pm.analyze(cohort, 15, covariates=())))
    options = dict(weight_bounds=(0.5, 2.5), intervals=12, a_d=1, confidence_level=0.9)
    listed = methods(pm.analyze(cohort, 15, progress=False, **options))[-1].partition("defaults: ")[2]
    assert listed == "weight_bounds = 0.5 and 2.5; intervals = 12; confidence_level = 0.9; a_d = 1."
