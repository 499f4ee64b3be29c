"""Notes on the options that were given and have no effect on what a call computes."""

from __future__ import annotations

from collections.abc import Sequence

from ..base.errors import as_list, joined_by_and, not_applied
from ..core.identity import Method
from ..data.cohort import Cohort
from ..data.recoding import leavers
from ..runtime.scheduler import Execution
from .options import Model
from .settings import Settings

NOBODY_LEAVES = "nobody leaves alive before the last interval"


def _death_model_options(model: Model) -> list[str]:
    """Those that were given."""
    given = {
        "death_model": model.death_model != "aalen",
        "covariates": bool(as_list(model.covariates)),
        "history": model.history != "total",
        "weight_bounds": model.weight_bounds is not None,
        "theta": model.theta is not None,
    }
    return [name for name, is_given in given.items() if is_given]


def _without_death_model(model: Model, methods: Sequence[Method], remark: str) -> tuple[str, ...]:
    subject = joined_by_and(dict.fromkeys(method.name for method in methods))
    return not_applied(_death_model_options(model), f"no death model goes into {subject}{remark}")


def unused_without_deaths(methods: Sequence[Method], model: Model) -> tuple[str, ...]:
    """The options that these methods would use, in simulated trials in which nobody dies."""
    given = _death_model_options(model) if any(method.reweighted for method in methods) else []
    if model.death_weight and any(method.takes("death_weight") for method in methods):
        given.append("death_weight")
    return not_applied(given, "nobody dies")


def unused_by(methods: Sequence[Method], settings: Settings, remark: str = "") -> tuple[str, ...]:
    """The options that none of these methods uses. `remark` says what else would use the death model."""
    model, notes = settings.model, tuple[str, ...]()
    if not any(method.reweighted for method in methods):
        notes += _without_death_model(model, methods, remark)
    if model.with_leaving and not any(method.can_model_leaving for method in methods):
        notes += not_applied(["censoring"], "it is for PR-MSMaT alone, and the other tests take leaving as independent")
    if model.death_weight and not any(method.takes("death_weight") for method in methods):
        reason = (
            "it is for the while-alive, LWYY and negative binomial tests, and for a statistic of your own that uses "
            "`curves.death_weight`"
        )
        notes += not_applied(["death_weight"], reason)
    if as_list(settings.a_d) not in ([0], []) and all(method.a_d is None for method in methods):
        notes += not_applied(["a_d"], "only PR-MSMaT holds mortality at one arm's")
    if model.endpoint is not None and all(method.traits.counts == "deaths" for method in methods):
        notes += not_applied(["endpoint"], "the mortality test counts deaths, and no kind of event")
    return notes


def unused_in(cohort: Cohort, model: Model) -> tuple[str, ...]:
    """The options that this cohort gives nothing to act on."""
    notes = tuple[str, ...]()
    if model.history == "separate" and len(cohort.endpoints) == 1:
        notes += not_applied(["history"], "the cohort has only one kind of event")
    if model.with_leaving and not leavers(cohort.coarsen(model.intervals)).any():
        notes += not_applied(["censoring"], NOBODY_LEAVES)
    return notes


def unused_without_replicates(execution: Execution) -> tuple[str, ...]:
    given = [name for name in ("chunk_size", "client", "checkpoint") if getattr(execution, name) is not None]
    return not_applied(given, "there are no replicates to run, as there would be for a bootstrap or the jackknife")
