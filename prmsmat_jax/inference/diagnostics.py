"""What was fitted on the way to an estimate: the weights W and the death model's coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.errors import as_list, concerning, listing, plural, warn
from ..base.types import ROLES
from ..core.layouts.hazards import FLOOR
from ..data.covariates import standardise
from .adjusting import adjusting_notes
from .linearisation import Linearisation
from .phrases import up_to

LARGE_WEIGHT = 10


def event_weights(fit: Linearisation) -> tuple[np.ndarray, np.ndarray]:
    """For each event, its W under the other arm's mortality before any clipping, and the floor hits within it."""
    assert fit.fits.diagnostics is not None
    cohort = fit.analysis.modelled
    weight = np.asarray(fit.fits.diagnostics.weight)
    hits = np.asarray(fit.fits.diagnostics.floor_hits)
    # The dense layout has a value for each cell, and the others one for each event and then padding.
    at = (cohort.event_interval, cohort.event_subject) if weight.ndim == 2 else slice(len(cohort.event_subject))
    return weight[at].astype(float), np.rint(hits[at])


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def weight_diagnostics(
    fit: Linearisation, pathways: Sequence[int], horizons: Sequence[int]
) -> tuple[list[dict[str, float]], list[str]]:
    """A row for each horizon and a_d, over the events of the arm that is reweighted, and the warnings due."""
    analysis, cohort = fit.analysis, fit.analysis.modelled
    raw, hits = event_weights(fit)
    used = raw if analysis.model.weight_bounds is None else np.clip(raw, *as_list(analysis.model.weight_bounds))
    arm = cohort.arm[cohort.event_subject]
    counted, reach, rows = analysis.counted, analysis.reach, []
    for horizon in horizons:
        for a_d in pathways:
            events = np.flatnonzero(counted & (arm != a_d) & (cohort.event_interval < reach[horizon]))
            weights = used[events] if len(events) else np.ones(1)
            # Each subject's last event. It has passed through every cell that the earlier ones have.
            last = events[np.diff(cohort.event_subject[events], append=-1) != 0]
            rows.append({
                "tau": analysis.tau[horizon],
                "a_d": a_d,
                "weighted_events": len(events),
                "weight_min": weights.min(),
                "weight_max": weights.max(),
                "effective_sample_size": effective_size(used[events]),
                "floor_hits": int(hits[last].sum()),
                "clipped": int((used[events] != raw[events]).sum()),
            })  # fmt: skip

    def where(row: dict[str, float]) -> str:
        return f"{up_to(analysis.cohort, row['tau'])}, with the {ROLES[int(row['a_d'])]} arm's mortality"

    notes = []
    if (worst := max(rows, key=lambda row: row["weight_max"]))["weight_max"] > LARGE_WEIGHT:
        notes.append(
            f"A weight reaches {worst['weight_max']:.3g} ({where(worst)}), so a few events"
            " may drive the result. Try an earlier horizon, a simpler death model, or `weight_bounds=`."
        )
    if (worst := max(rows, key=lambda row: row["floor_hits"]))["floor_hits"]:
        notes.append(
            f"The death model's chance of survival was floored at {FLOOR:g} in {plural(worst['floor_hits'], 'cell')}"
            f" ({where(worst)}): it is extrapolating. Try an earlier horizon or another"
            " `death_model=`."
        )
    with concerning(analysis.topic):
        return rows, [warn(note) for note in notes]


def _redundant(values: np.ndarray) -> np.ndarray:
    """Columns that are constant, or a combination of those before them."""
    columns = standardise(values)[0]
    gram = np.einsum("ia,ib->ab", columns, columns) / len(columns)
    ranks = [np.linalg.matrix_rank(gram[:size, :size], tol=1e-9) for size in range(1, len(gram) + 1)]
    return np.diff(ranks, prepend=0) == 0


def death_coefficients(fit: Linearisation) -> tuple[dict[str, object], list[str]]:
    """A row for each arm and term, in the covariates' own units, and the warnings due.

    For `cox` they are log hazard ratios; for the additive models, slopes summed up to the largest horizon.
    """
    assert fit.fits.diagnostics is not None
    cohort = fit.analysis.fitted
    values = np.asarray(fit.fits.diagnostics.coefficients)
    covariates = cohort.covariates
    terms = np.array(["earlier events", *(term.name for term in (covariates.terms if covariates else ()))])
    scale = np.append(1, standardise(covariates.values)[2] if covariates else [])
    dropped, separated = np.zeros((2, 2, len(terms)), bool)
    extra = {}
    if (optimum := fit.fits.optima.get("cox")) is not None:
        dropped, separated = (np.array(x).reshape(2, -1) for x in (~optimum.identified, optimum.separated))
        extra = {"converged": bool(optimum.converged), "iterations": int(optimum.iterations)}
    else:
        for arm in (0, 1) if covariates else ():
            assert covariates is not None
            dropped[arm, 1:] = _redundant(covariates.values[cohort.arm[covariates.subject] == arm])

    notes = []
    for arm in (0, 1):
        where = cohort.arm_in_words(arm)
        if not cohort.died[cohort.arm == arm].any():
            dropped[arm] = True
            if covariates or extra:
                notes.append(
                    f"There are no deaths in {where}, so its death model predicts none and has no coefficients."
                )
        elif dropped[arm].any():
            notes.append(
                f"In {where} the death model leaves out {listing(terms[dropped[arm]])}: constant there, or "
                "collinear with earlier terms. Its predictions for the other arm assume no effect of such a term."
            )
        if separated[arm].any():
            notes.append(
                f"In {where} the Cox coefficient of {listing(terms[separated[arm]])} is infinite (separation: for"
                " instance a category without deaths). The limiting hazards are used; consider merging categories."
            )
    table = {
        "arm": np.repeat(cohort.labels, len(terms)),
        "term": np.tile(terms, 2),
        "coefficient": (values / scale).ravel(),
        "status": np.where(dropped, "dropped", np.where(separated, "separated", "fitted")).ravel(),
    }
    return {**table, **extra}, [warn(note) for note in notes]


class ModelChecks(NamedTuple):
    weights: list[dict[str, float]]  # as `weight_diagnostics` gives them
    coefficients: dict[str, object]  # as `death_coefficients` does
    notes: list[str]


def check_model(fit: Linearisation, horizons: Sequence[int] | None = None) -> ModelChecks:
    """Of any death model and its weights, at some or all horizons, and of any strata and terms."""
    analysis = fit.analysis
    pathways = list(dict.fromkeys(1 - arm for method in analysis.methods for arm in method.reweighted))
    of_terms = adjusting_notes(fit)
    if not pathways:
        return ModelChecks(weights=[], coefficients={}, notes=of_terms)
    coefficients, of_coefficients = death_coefficients(fit)
    weights, of_weights = weight_diagnostics(fit, pathways, horizons or range(len(analysis.tau)))
    return ModelChecks(weights=weights, coefficients=coefficients, notes=of_terms + of_coefficients + of_weights)
