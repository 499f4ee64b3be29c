"""Negative binomial regression of each subject's count."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..base.errors import DataError, Located, listing, plural
from ..base.types import ROLES, Variance
from ..core.curves import Curves
from ..core.identity import FITTED, Quantities
from ..core.models.negative_binomial import Counts, fit_negative_binomial
from ..core.statistics import of_beta, of_terms
from ..data.cohort import Cohort
from .expectation import Expectation, TrueValues, true_ratio
from .record import ArmCurve, Details, Found, Further, Meaning, Record
from .scale import RATIO

_MOST_DEATH_WEIGHT = 10_000  # since the likelihood has a term for each unit of a count
_HELP = """Negative binomial regression of each subject's count on the arm, with the follow-up as exposure.

The result also has `se_model`, the `dispersion`, each arm's fitted rate, and the `coefficients` of any terms.

Parameters
----------
death_weight : the events that a death counts as: a whole number.
variance : "influence", "jackknife", or "model" for that of R's `glm.nb`. It gives se, the interval and the test.
    The default is the jackknife where subjects or clusters are few, and else "influence".

Examples
--------
>>> import prmsmat_jax as pm
>>> result = pm.negative_binomial(pm.demo_cohort(), tau=12, variance="model")
>>> bool(result.se == result.se_model and result.dispersion > 0)
True
"""


def _formula(curves: Curves) -> Quantities:
    subjects, terms, gaps = curves.subjects, curves.terms, curves.gaps
    weight, exposure = subjects.weight, subjects.follow_up
    if gaps is not None:
        exposure -= gaps.lengths(curves.tau, len(exposure))[:, None]
        exposure *= exposure > 8 * jnp.finfo(exposure.dtype).eps * subjects.follow_up  # or it is all one gap
    if terms is not None:  # unless a stratum holds both arms, the arm would take the place of a stratum's term
        weight *= (terms.sizes(weight, subjects.arm[:, 0]) > 0).all(1).any(0)
    counts = Counts(
        events=subjects.events + curves.death_weight * subjects.died,
        exposure=exposure,
        arm=subjects.arm,
        x=exposure[:, :0] if terms is None else terms.with_strata,
    )
    fit = fit_negative_binomial(counts, weight)
    coefficients = of_beta(fit.coefficients[0]) | of_terms(fit.coefficients) | of_terms(fit.variances, "var_model")
    return {**coefficients, "rate": (fit.rate[0], fit.rate[1]), "dispersion": fit.dispersion}


def _truth(expected: Expectation) -> TrueValues:
    """Known where the rates are constant and deaths do not mislead the model, or else where the arms are alike."""
    # Where time moves in whole intervals, that of a death adds to the exposure but can hold no event.
    deaths_mislead = expected.death_weight or expected.shares_frailty or not expected.is_continuous
    first_rates = expected.rates[:, :1]
    is_constant = np.allclose(expected.rates, first_rates, rtol=1e-9, atol=0)
    if is_constant and not (expected.has_deaths and deaths_mislead):
        return true_ratio(np.repeat(first_rates, len(expected.tau), axis=1))
    return expected.zero_if_alike(expected.uncensored)  # counts over unequal follow-up need not agree


class _Details(Details):
    def check(self, death_weight: float, subjects: int) -> None:
        if death_weight != int(death_weight) or death_weight > _MOST_DEATH_WEIGHT:
            raise DataError(
                f"The negative binomial models counts, so `death_weight=` must be a whole number up to "
                f"{_MOST_DEATH_WEIGHT:,}, not {death_weight:g}. The LWYY test takes any."
            )

    def notes(self, cohort: Cohort, variance: Variance) -> list[str]:
        """On whom it leaves out, and on what its own variance ignores."""
        notes: list[str] = []
        if len(unexposed := cohort.ids[cohort.follow_up == 0]):
            who = plural(len(unexposed), "subject")
            note = f"The negative binomial leaves out {who} with a follow-up of 0, and so no rate."
            notes.append(Located(note, f"subject {listing(unexposed)}"))
        is_weighted = cohort.weights is not None or cohort.adjustment is not None
        if variance == "model" and (is_weighted or cohort.cluster is not None):
            notes.append(
                "The model variance takes subjects to be independent, and a weight to be a number of subjects. With "
                "weights, matching or clusters it is wrong: leave out `variance=`."
            )
        return notes

    def columns(self, found: Found) -> Further:
        se_model = np.sqrt(found.values[found.method.own_variance("model")])
        dispersion = found.values[found.method["dispersion"]]
        rates, notes = found.of_each_arm("rate"), []
        for role, rate in zip(ROLES, rates.values(), strict=True):
            if (np.isnan(rate) & np.isfinite(dispersion)).any():
                notes.append(
                    f"The negative binomial's rate in the {role} arm is undefined. It is the mean over all subjects, "
                    "and the terms separate, so that some of them have no finite rate in that arm."
                )
        return Further(columns={"se_model": se_model, "dispersion": dispersion, **rates}, notes=tuple(notes))

    def sections(self, table: pd.DataFrame, death_weight: float) -> list[str | pd.DataFrame]:
        errors = table.assign(se_influence=np.sqrt(table["var_influence"]).where(np.isfinite(table["beta"])))
        return [
            errors[["tau", "rate_control", "rate_treated", "dispersion", "se_model", "se_influence"]],
            "The dispersion is k in variance = mean + k mean^2; at 0 the fit is Poisson. se_model, which R's glm.nb "
            "gives, is right only if the model is.",
        ]


RECORD = Record(
    name="negative_binomial",
    title="Negative binomial",
    in_prose="the negative binomial",
    question="each subject's count, with the follow-up as exposure",
    citation="negative binomial regression with the follow-up as exposure",
    help=_HELP,
    formula=_formula,
    traits=FITTED._replace(needs_event_times=False, variances=("model",), adjusts_by="terms"),
    options=("endpoint", "death_weight", "gaps"),
    meaning=Meaning(
        plain="the ratio of subjects' own event rates, taken as constant; death only ends follow-up, which misleads if "
        "those with more events die sooner for a shared cause",
        with_deaths="the ratio of subjects' own rates of events and deaths together, taken as constant",
    ),
    scale=RATIO,
    curves={"fitted_rate": ArmCurve("rate", "Fitted rate, from follow-up to that time")},
    details=_Details(),
    truth=_truth,
    truth_is_general=False,
)
