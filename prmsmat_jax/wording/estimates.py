"""What the summaries of all results from one cohort share."""

from __future__ import annotations

import pandas as pd

from ..base.display import Displayed, Sections, remarks_of
from ..base.errors import joined_by_and
from ..inference.result import Computed, Estimate
from ..methods.catalogue import record_named
from ..methods.record import record_of
from ..methods.scale import Scale
from .models import as_planned


def on_the_devices(result: Computed) -> list[str]:
    """A sentence, unless the machine has only a CPU."""
    devices = [f"the {name.upper()}" for name in result.ran_on if name != "checkpoint"]
    return [f"Computed on {joined_by_and(devices)}."] if devices and result._where.had_a_choice else []


@remarks_of.register
def _remarks(result: Computed) -> list[str]:
    return [*remarks_of.dispatch(Displayed)(result), *on_the_devices(result)]


def contrast_of(result: Estimate) -> str:
    endpoint = "" if result.analysis.model.endpoint is None else f", endpoint {result.analysis.model.endpoint!r}"
    arms = "treated against control"
    if result.analysis.cohort.has_named_arms:
        arms = f"arm {result.labels[1]!r} against {result.labels[0]!r}"
    return arms + endpoint + as_planned(result.analysis)


def level_of(result: Estimate) -> str:
    return f"{100 * result.confidence_level:g}%"


def scale_of(result: Estimate) -> Scale:
    return record_of(result.analysis.methods[0]).scale


def sides_of(result: Estimate) -> str:
    """The alternative, in words."""
    return scale_of(result).sides(result.analysis.settings.alternative)


def with_findings(result: Estimate, rows: pd.DataFrame, p_value: str = "p_value") -> Sections:
    """These rows for a summary. With a margin, each says what its z and p-value show, and a sentence follows."""
    settings = result.analysis.settings
    if (margin := settings.margin) is None:
        return [rows]
    alpha, as_read = result.analysis.alpha, "rate_ratio" not in rows
    scales = (
        [record_named(name).scale for name in rows["method"]] if "method" in rows else [scale_of(result)] * len(rows)
    )
    findings = [
        scale.finding(margin, settings.alternative, z=z, p=p, alpha=alpha, as_read=as_read)
        for z, p, scale in zip(rows["z"], rows[p_value], scales, strict=True)
    ]
    hypothesis = scale_of(result).hypothesis(margin, settings.alternative, alpha, as_read=as_read)
    return [rows.assign(finding=findings), hypothesis]


def on_the_scale(result: Estimate) -> list[str]:
    """A paragraph, if the test's ratio is not read as most are."""
    sentences = scale_of(result).on_beta(with_rate_ratio="rate_ratio" in result.table)
    sentences += scale_of(result).on_the_margin(result.analysis.settings.margin)
    return [" ".join(sentences)] if sentences else []
