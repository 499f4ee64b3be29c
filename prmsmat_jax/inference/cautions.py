"""What limits the conclusions of an analysis: too few units, no event times, a look, or a lenient level."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.errors import joined_by_and, listing, plural, warn
from ..base.text import name_key
from ..core.identity import MEAN, Method
from ..data.cohort import Cohort
from .analysis import Analysis
from .methods import title

FEW_SUBJECTS = 100  # in an arm
FEW_CLUSTERS = 50  # in all; or half as many in an arm


def why_no_test(cohort: Cohort) -> str | None:
    """A clause, if an arm has only one unit."""
    if (arm := cohort.lone_arm) is None:
        return None
    unit = "subject" if cohort.cluster is None else "cluster"
    members = cohort.arm == arm
    who_counts = " with a weight and any follow-up" * bool(members.sum() > 1)
    return f"{cohort.arm_in_words(arm)} has only one {unit}{who_counts}, and so no variance of its own"


def why_jackknife(analysis: Analysis) -> str | None:
    """A sentence, if there are so few units that it is needed, and it was not asked for."""
    cohort = analysis.cohort
    if analysis.settings.variance == "jackknife" or cohort.lone_arm is not None:
        return None
    if cohort.cluster is not None and (clusters := int(cohort.cluster.max()) + 1) < FEW_CLUSTERS:
        few = f"There are only {plural(clusters, 'cluster')} (under {FEW_CLUSTERS})"
    elif cohort.cluster is not None and min(cohort.units) < FEW_CLUSTERS // 2:
        few = f"An arm has only {plural(min(cohort.units), 'cluster')} (under {FEW_CLUSTERS // 2})"
    elif (subjects := min(cohort.contributors)) < FEW_SUBJECTS:
        few = f"An arm has only {plural(subjects, 'subject')} (under {FEW_SUBJECTS})"
    else:
        return None
    return f"{few}, so any of the usual tests may reject too often, and the jackknife's t test is the safer one."


def small_sample_notes(analysis: Analysis, *, takes_variance: bool) -> tuple[str, ...]:
    """`takes_variance` says that the user's call has that argument."""
    if (reason := why_jackknife(analysis)) is None:
        return ()
    return (warn(reason + " To use it, set `variance=` to 'jackknife'." * takes_variance),)


def _without_event_times(cohort: Cohort, methods: Sequence[Method]) -> list[str]:
    needing = [method for method in methods if method.traits.needs_event_times]
    if cohort.has_event_times or not needing:
        return []
    names = dict.fromkeys("the mean number of events" if method in MEAN else title(method.name) for method in needing)
    return [
        f"The events were counted by period, so there are no event times for {joined_by_and(names)}. Each "
        "event is dated at the end of its period, which can give a false effect: draw no conclusion from that. The "
        "negative binomial needs only the counts. If the times are exact, read them with `event=`."
    ]


def _at_a_look(analysis: Analysis) -> list[str]:
    if analysis.concludes:
        return []
    return [
        f"This is an interim look, as of {analysis.cohort.cut_at}, so every p-value and interval is nominal. Only the "
        "plan's bound for this look can support a conclusion: `analyze` takes it as `bound=`."
    ]


def unseen_by_the_leaving_model(analysis: Analysis) -> list[str]:
    """On the columns that the arms were weighted or matched on, since those are likely to bring on leaving too."""
    if not analysis.models_leaving:
        return []
    cohort = analysis.cohort
    weighted_on = () if cohort.adjustment is None else cohort.adjustment.covariates
    seen = set(map(name_key, analysis.death_model_columns))
    unseen = [name for name in dict.fromkeys((*weighted_on, *cohort.matched_on)) if name_key(name) not in seen]
    if not unseen:
        return []
    return [
        f"The model for leaving sees {analysis.terms_in_words}, and not {listing(unseen)}, on which the arms were "
        f"{'weighted' if weighted_on else 'matched'}. Leaving for such a cause still biases the test. Name it in "
        "`covariates=` too."
    ]


def cautions(analysis: Analysis, beside: Sequence[Method] = ()) -> tuple[str, ...]:
    """Those that hold for any use of its methods on this cohort, and of any that the call runs `beside` them."""
    notes = _without_event_times(analysis.cohort, [*analysis.methods, *beside])
    notes += _at_a_look(analysis) + unseen_by_the_leaving_model(analysis)
    if (reason := why_no_test(analysis.cohort)) is not None:
        notes.insert(0, f"Every test, standard error and interval is undefined: {reason}.")
    return tuple(map(warn, notes))


def one_sided_notes(alternative: str, alpha: float, *, takes_alpha: bool = True) -> tuple[str, ...]:
    """For a level that the user left as it was. `takes_alpha` says that their call has that argument."""
    if alternative == "two-sided" or alpha < 0.05:
        return ()
    mend = "set `alpha=` to 0.025" if takes_alpha else "set the p-value against 0.025"
    return (warn(f"The test is one-sided at {100 * alpha:g}%, but trials usually use 2.5%. For that, {mend}."),)
