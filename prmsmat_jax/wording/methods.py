"""Short paragraphs of methods for what was actually run, and what it assumes."""

from __future__ import annotations

import math
from dataclasses import replace

from ..analyses.conclusion import Primary
from ..analyses.matching import Matching
from ..analyses.rivals import RivalResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.workup import Workup
from ..base.errors import as_list, joined_by_and, plural
from ..base.types import Arms
from ..base.version import __version__
from ..core.identity import PAPER_VARIANCES
from ..inference.analysis import Analysis
from ..inference.phrases import time_in_words, up_to
from ..inference.resampling.intervals import INTERVAL_NAMES
from ..inference.settings import Settings
from ..methods.catalogue import BUILT_IN, FOR_COUNTS, MAIN, OF_AREA, RIVALS, title
from ..methods.record import record_of
from ..methods.scale import RATIO
from . import words
from .estimates import level_of, sides_of
from .models import as_planned, model_in_words, variance_in_words
from .resampling import reassignments_of
from .tests import models_of

DEATH_MODELS = {
    "aalen": "Aalen's additive model",
    "cox": "a Cox model with Breslow's ties",
    "marginal": "its marginal hazard",
    "frailty": "its marginal hazard, with a correction for a shared gamma frailty of estimated variance",
}
_ANY_FRAILTY = (
    "Death and leaving could depend on any frailty that multiplies the event rate, whose mean among those at risk was "
    "followed by their mean count of events (the idea is that of Wang, Qin and Chiang 2001; this use of it is the "
    "software's, and not the paper's)."
)
_ON_THE_PRIMARY = "The primary analysis takes censoring as independent. The next two assumptions are PR-MSMaT's."
_TIES = (
    "A patient whose follow-up ended at a time was still at risk at that time, and an event at that same time was "
    "counted. Two events of one patient at one time were counted as two."
)
_DESCRIPTION = (
    "Median follow-up is by the reverse Kaplan-Meier. Rates are events over time at risk, and the interval for their "
    "difference is by a robust variance and Student's t."
)
_BRACKET = (
    "The test was run under both explanations of the link between events and death, that events raise mortality and "
    "that a frailty is shared (the bracket, which is this software's addition to the paper)."
)


def _adjustment(workup: Workup) -> list[str]:
    cohort, sentences = workup.cohort, []
    if isinstance(workup.balance, Matching):
        on = joined_by_and(list(workup.balance.covariates))
        sentences.append(
            f"Subjects were matched 1:1 on a logistic propensity score of {on} "
            f"({plural(len(workup.balance.pairs), 'pair')})."
        )
        width = workup.balance.width
        sentences.append(f"The caliper was {width:.3g} logits." if math.isfinite(width) else "There was no caliper.")
    elif cohort.adjustment is not None:
        trim = f", with scores clipped at {cohort.adjustment.trim:g}" if cohort.adjustment.trim > 0 else ""
        on = joined_by_and(list(cohort.adjustment.covariates))
        sentences.append(
            f"Subjects were weighted by stabilised inverse probabilities from a logistic model of {on}{trim}."
        )
    if cohort.weights is not None:
        sentences.append("The subjects' given weights were taken as known.")
    if cohort.cluster is not None:
        sentences.append(f"The independent units were {int(cohort.cluster.max()) + 1:,} clusters or pairs.")
    return sentences


def _added_tests(workup: Workup) -> list[str]:
    added, weight = workup.comparison.added, workup.comparison.analysis.model.death_weight
    names = [BUILT_IN[name].citation for name, result in workup.further_tests.items() if result is not workup.primary]
    sentences = [f"The arms were also compared by {joined_by_and(names)}."] if names else []
    end = max((result.analysis.tau.max() for result in added.values() if result is not workup.primary), default=0)
    if end > workup.comparison.analysis.tau.max():
        sentences.append(f"Those used all follow-up, {up_to(workup.cohort, end)}.")
    if weight:
        records = [*RIVALS, *(BUILT_IN[name] for name in added)]
        composites = [one.in_prose for one in records if "death_weight" in one.options]
        sentences.append(f"A death had a weight of {weight:g}, as events, in {joined_by_and(composites)}.")
    return sentences


def _horizons(analysis: Analysis) -> str:
    times = joined_by_and([time_in_words(tau) for tau in analysis.tau])
    return f"{times} {analysis.cohort.unit}" if analysis.cohort.unit else f"time {times}"


def _events(analysis: Analysis) -> str:
    endpoint = analysis.model.endpoint
    return "recurrent events" if endpoint is None else f"events of the kind {words.quoted(str(endpoint))}"


def _sides_and_level(result: Primary) -> str:
    analysis, settings = result.analysis, result.analysis.settings
    level = f", at the {100 * settings.alpha:g}% level" if analysis.concludes and settings.bound is None else ""
    return f"tests were {sides_of(result)}{level}, and intervals are {level_of(result)}"


def _on_time(workup: Workup) -> list[str]:
    """The horizon, the grid and the rule for ties."""
    analysis, sentences = workup.primary.analysis, []
    if analysis.asked is None and analysis.tau[0] <= analysis.modelled.default_horizon:
        sentences.append("The horizon is the last time at which each arm had a tenth of its patients at risk.")
    if analysis.model.intervals is not None:
        sentences.append(f"Time was grouped into {plural(len(analysis.modelled.times), 'interval')}.")
    sentences.append(_TIES)
    if any(
        method.traits.adjusts_by == "risk sets"
        for one in workup.further_tests.values()
        for method in one.analysis.methods
    ):
        sentences.append("The proportional rates and hazards models took ties by Breslow's method.")
    if workup.checks is not None and analysis.modelled.has_tie and analysis.model.censoring != "frailty":
        sentences.append(
            "As some events were tied with a death, PR-MSMaT took those who died as at risk for half of that interval."
        )
    return sentences


def _of_a_test_alone(workup: Workup) -> list[list[str]]:
    """Where events have no times, or follow-up starts late."""
    result, analysis = workup.primary, workup.primary.analysis
    sentences = []
    if workup.counts is not None:
        sentences.append(f"The {_events(analysis)} were counted by period, without their times.")
    sentences += [
        f"The effect of {words.treatment(workup.cohort)} on the rate of {_events(analysis)} up to "
        f"{_horizons(analysis)} was tested by {record_of(analysis.methods[0]).citation}{as_planned(analysis)}.",
        *model_in_words(analysis),
    ]
    if weight := analysis.model.death_weight:
        sentences.append(f"A death had a weight of {weight:g}, as events.")
    return [
        sentences,
        _adjustment(workup),
        [f"The test used {variance_in_words(analysis)}; {_sides_and_level(result)}."],
    ]


def _variances(workup: Workup, main: PrmsmatResult) -> str:
    """That of PR-MSMaT, and that of each other test which had another."""
    table = workup.comparison.table
    others = table[table["variance"] != main.variance].groupby("variance", sort=False)["method"].unique()
    subject = "PR-MSMaT" if len(others) else "Tests of an effect and their intervals"
    text = f"{subject} used {variance_in_words(main.analysis)}"
    for variance, names in others.items():
        text += f"; {joined_by_and(BUILT_IN[name].in_prose for name in names)} used the {variance} variance"
    if main.variance in PAPER_VARIANCES:
        text += f". The {main.variance} variance is the paper's, and PR-MSMaT's intervals used the influence one."
    else:
        text += ". PR-MSMaT's variance allows for the fitting of its models."
    if "jackknife" in set(table["variance"]):
        text += " The jackknife's tests are by Student's t."
    return text


def _of_the_primary(result: RivalResult) -> list[str]:
    analysis, record = result.analysis, record_of(result.analysis.methods[0])
    return [
        f"The primary analysis compared the arms by {record.citation}{as_planned(analysis)}, up to "
        f"{_horizons(analysis)}.",
        *as_list(record.estimates(analysis.model.death_weight)),
    ]


def _of_prmsmat(workup: Workup, main: PrmsmatResult) -> list[list[str]]:
    cohort = workup.cohort
    analysis, model = main.analysis, main.analysis.model
    held = joined_by_and([words.arm(cohort, a_d) for a_d in main.table["a_d"].unique()])
    apart = ", apart from its effect on survival," if analysis.anybody_dies else ""
    terms = [
        "the number of earlier events",
        *(analysis.modelled.covariates.names if analysis.modelled.covariates else ()),
    ]
    sentences = [
        f"The effect of {words.treatment(cohort)} on the rate of {_events(analysis)}{apart} was tested "
        f"with PR-MSMaT ({MAIN.citation}) up to {_horizons(analysis)}, with mortality held at "
        f"that of {held}{as_planned(analysis)}.",
    ]
    of_leaving = []
    if analysis.censoring == "frailty":
        of_leaving.append(
            f"{_ANY_FRAILTY} The bracket's history analysis modelled leaving together with death. The other tests "
            "and all curves took censoring as independent."
        )
    sentences.append(
        ("For the bracket and the curves, death" if analysis.censoring == "frailty" else "Death")
        + f" was modelled in each arm by {DEATH_MODELS[model.death_model]}"
        + (f" on {joined_by_and(terms)}." if model.sees_history else ".")
    )
    if analysis.censoring == "history":
        of_leaving.append(
            "For PR-MSMaT, leaving alive was modelled together with death, so that it could depend on the same terms. "
            "The bracket's frailty analysis, the other tests and all curves took censoring as independent."
        )
    if workup.leaving is not None and workup.leaving.bracket is not None:
        of_leaving.append(
            "As those who left early had had more events than those who stayed, a further bracket was run. Its first "
            f"analysis had leaving modelled together with death. In its second: {_ANY_FRAILTY}"
        )
    if model.weight_bounds is not None:
        sentences.append(
            "The weights on events were clipped to between {:g} and {:g}.".format(*as_list(model.weight_bounds))
        )
    if model.theta:
        sentences.append(f"The estimates were corrected for a shared frailty of variance {model.theta:g}.")
    return [
        [] if workup.prespecified is None else _of_the_primary(workup.prespecified),
        sentences,
        _adjustment(workup),
        list(models_of(workup.comparison)),
        [_variances(workup, main), f"The {_sides_and_level(main)}."],
        _of_the_checks(workup, analysis),
        of_leaving,
        [
            f"Given for comparison are {joined_by_and(one.citation for one in (*RIVALS, OF_AREA))}.",
            *_added_tests(workup),
        ],
    ]


def _of_the_checks(workup: Workup, analysis: Analysis) -> list[str]:
    no_deaths = "Nobody died by the horizon" + ("." if analysis.models_leaving else ", so no event was reweighted.")
    sentences = [
        _BRACKET if analysis.anybody_dies else no_deaths,
        "The constancy of the rate ratio was assessed by a Wald test over periods with about equal numbers of events.",
    ]
    if workup.without_gaps is not None:
        sentences.append(f"As a check, {title(workup.without_gaps.method)} was fitted without the time in gaps.")
    if workup.prespecified is None:
        sentences.append("An effect was claimed only if the test and every check that applied all showed it.")
    if workup.sensitivity is not None:
        theta = workup.sensitivity.table["theta"]
        sentences.append(
            f"A sensitivity analysis varied the frailty's variance from {theta.min():g} to {theta.max():g}."
        )
    return sentences


def _of_the_question(workup: Workup) -> list[str]:
    """Any look, bound and margin."""
    main, analysis, sentences = workup.primary, workup.primary.analysis, []
    if workup.cohort.cut_at is not None:
        sentences.append(f"This is a look at the data as of {workup.cohort.cut_at}, and nothing is adjusted for that.")
    if (bound := analysis.settings.bound) is not None:
        sentences.append(f"z, toward the alternative, was set against a bound of {bound:.4g}.")
    if (margin := analysis.settings.margin) is not None:
        aim = RATIO.claim(margin, below=main.alternative != "greater").name
        sentences.append(f"Each test of an effect on events was a Wald test of the log ratio, to show {aim}.")
        for name in workup.comparison.added if workup.counts is None else ():
            sentences += BUILT_IN[name].scale.on_the_margin(margin)
    return sentences


def _of_further_analyses(workup: Workup) -> list[str]:
    sentences = []
    if workup.mortality is not None:
        of_deaths = workup.mortality.analysis
        how = record_of(of_deaths.methods[0]).citation + as_planned(of_deaths)
        if of_deaths.variance == "jackknife" and of_deaths.terms is None:
            how = "the Mantel-Haenszel hazard ratio"
        sentences.append(f"Mortality was compared by {how}, in a two-sided test.")
    if (permuted := workup.permutation) is not None:
        seed = "" if permuted.exact else f" (seed {permuted.seed})"
        sentences.append(
            f"A permutation test set {title(permuted.method)}'s estimate over its standard error against "
            f"{reassignments_of(permuted)}{seed}, with every model refitted."
        )
    if workup.subgroups:
        sentences.append(
            f"The analysis was repeated in subgroups by {joined_by_and(list(workup.subgroups))}, with Wald tests of "
            "interaction."
        )
    if workup.joint is not None:
        sentences.append(f"{len(workup.joint.table)} tests were adjusted jointly by the maximum statistic.")
    if (drawn := workup.bootstrap) is not None:
        whose = "" if drawn.method == workup.primary.analysis.methods[0].name else f" of {title(drawn.method)}"
        replicates = f"{drawn.resampler.replicates:,} bootstrap replicates (seed {drawn.resampler.seed})"
        sentences.append(f"The variances{whose} were checked against {replicates}.")
    if workup.intervals is not None:
        given = (name for kind, name in INTERVAL_NAMES.items() if kind in set(workup.intervals["interval"]))
        sentences.append(f"Those gave {joined_by_and(given)} intervals.")
    return sentences


def _value(value: object) -> str:
    return joined_by_and(f"{one:.12g}" if isinstance(one, float) else str(one) for one in as_list(value))


def changed_options(settings: Settings, usual_a_d: Arms) -> list[str]:
    """A sentence, if any option that can change a number is not at its default. So a new one is never left unsaid."""
    changed = settings.model.changed() | settings.changed() | settings.hardware.identity()
    changed.pop("a_d", None)
    if as_list(settings.a_d) != as_list(usual_a_d):
        changed["a_d"] = settings.a_d
    if settings.model.covariates is not None and not as_list(settings.model.covariates):
        changed["covariates"] = "none"
    listed = "; ".join(f"{name} = {_value(value)}" for name, value in changed.items())
    return [f"These options differ from the library's defaults: {listed}."] if changed else []


def methods(workup: Workup) -> list[str]:
    """The paragraphs."""
    of_the_test = _of_a_test_alone(workup) if workup.checks is None else _of_prmsmat(workup, workup.checks.prmsmat)
    settings = workup.settings
    if workup.cohort.covariates is None:  # then to name none is the default
        settings = replace(settings, model=replace(settings.model, covariates=None))
    options = changed_options(settings, usual_a_d=(0, 1))
    last = [_DESCRIPTION, f"The software was prmsmat-jax {__version__}.", *options]
    paragraphs = [*of_the_test, _of_the_question(workup), _of_further_analyses(workup), _on_time(workup), last]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def assumptions(workup: Workup) -> list[str]:
    analysis = workup.comparison.analysis
    if workup.balance is None:
        comparable = "The arms are comparable, as after randomisation" + (
            ", once the given weights are applied" if workup.cohort.weights is not None else ""
        )
    else:
        how = "matched" if isinstance(workup.balance, Matching) else "weighted"
        comparable = f"The covariates that were {how} on account for all that sets the arms apart"
    independent = (
        f"{'Subjects' if workup.cohort.cluster is None else 'Clusters (or pairs)'} are independent of each other."
    )
    if workup.checks is None:
        is_of_counts = workup.primary.analysis.methods[0].name == FOR_COUNTS.name
        constant = ["Each subject's rate is constant."] if is_of_counts else []
        return [f"{comparable}.", *constant, "Those who die or are censored are like those who stay.", independent]
    seen = f"what the death model sees ({analysis.terms_in_words if analysis.model.sees_history else 'no history'})"
    link = f"{seen} or, in the bracket's other analysis, a shared frailty"
    if analysis.censoring == "frailty":
        link = f"a frailty that multiplies the event rate or, in the bracket's other analysis, {seen}"
    differ = {
        "independent": "",
        "history": ", or for PR-MSMaT differ only in what its death model sees",
        "frailty": ", or for PR-MSMaT differ only in that frailty",
    }
    items = [
        f"{comparable}.",
        *([] if workup.prespecified is None else [_ON_THE_PRIMARY]),
        (
            "Treatment acts on events and on death by separate pathways, which could in principle be given one without"
            " the other."
        ),
        f"What links events and death is {link}. No variance mends a breach of this.",
        f"Within an arm, those who are censored are like those who stay{differ[analysis.censoring]}.",
        independent,
    ]
    if (
        (used := analysis.death_model_columns)
        and workup.cohort.covariates
        and workup.cohort.covariates.select(used).varies
    ):
        items.append("Treatment changes the time-varying covariates only by way of its pathway to events.")
    return items
