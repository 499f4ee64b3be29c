"""The summaries of the means, the effects and their bands."""

from __future__ import annotations

from ..analyses.bands import Bands
from ..analyses.means import EffectsResult, MeansResult
from ..base.display import Sections, sections_of
from .estimates import contrast_of, level_of
from .models import death_model_in_words, variance_in_words


@sections_of.register
def _means(result: MeansResult) -> Sections:
    return [
        f"Mean number of events with arm a_y's event process and arm a_d's mortality, {contrast_of(result)}",
        result.table,
        f"Intervals are pointwise, {level_of(result)}, on the log scale, by {variance_in_words(result.analysis)}. "
        f"{death_model_in_words(result.analysis)}",
    ]


@sections_of.register
def _effects(result: EffectsResult) -> Sections:
    return [
        f"Separable effects on the mean number of events, {contrast_of(result)}",
        result.table,
        (
            "A direct effect holds mortality at arm a_d's, and an indirect one holds the event process at arm"
            f" a_y's. Intervals are pointwise, {level_of(result)}, by {variance_in_words(result.analysis)}; a"
            " ratio's se is that of its log."
            f" {death_model_in_words(result.analysis)}"
        ),
    ]


@sections_of.register
def _bands(result: Bands) -> Sections:
    return [
        f"{level_of(result)} bands, each simultaneous over the times of one curve, {contrast_of(result)}",
        result.table,
    ]
