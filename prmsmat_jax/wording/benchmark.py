"""The summary of a benchmark."""

from __future__ import annotations

import pandas as pd

from ..base.display import Sections, sections_of
from ..simulation.benchmark.benchmark import Benchmark


def device_in_words(label: str) -> str:
    return label[:3].upper() + label[3:]


def _finding(rows: pd.DataFrame) -> str:
    """On one device in one precision."""
    compared = rows.dropna(subset="difference")
    subject = f"On the {device_in_words(rows['device'].iloc[0])} in {rows['dtype'].iloc[0]},"
    if compared.empty:
        return f"{subject} nothing could be compared."
    verdict = "the replicates agree with"
    if not compared["agrees"].all():
        verdict = "some replicates DO NOT AGREE with"
    elif len(compared) < len(rows):
        verdict = "SOME WORK FAILED, and the other replicates agree with"
    text = f"{subject} {verdict} the CPU's in float64: they differ by at most {compared['difference'].max():.1e}"
    if decisions := compared["decisions"].sum():
        text += f", and {compared['flipped'].sum():,} of {decisions:,} trials are decided otherwise"
    return f"{text}."


@sections_of.register
def _benchmark(result: Benchmark) -> Sections:
    _, *compared = (rows for _, rows in result.table.groupby(["device", "dtype"], sort=False))
    # Any trouble comes first, and then the accelerator.
    compared.sort(key=lambda rows: (rows["agrees"].fillna(False).all(), rows["device"].iloc[0] == "cpu"))
    findings = list(map(_finding, compared))
    if not compared and not result.is_sound:
        findings.append("SOME WORK FAILED.")
    if result.table["device"].str.startswith("cpu").all():
        findings.insert(0 if result.is_sound else 1, "Only the CPU was timed, so this says nothing of a GPU.")
    shown = result.table.drop(columns=["agrees", "decisions"]).round({"compile_seconds": 1, "peak_gb": 2})
    return [
        " ".join(findings),
        shown,
        f"Timed: {result.timed}. `per_second` counts bootstrap replicates, a study's trials, and the resamples in a "
        "calibration, over whole calls once the code is compiled. `low` and `high` are the slowest and the fastest "
        "round. Each call is compiled afresh, whatever the cache holds. `peak_gb` is the most that the device, or "
        "the process, has held so far.",
        pd.DataFrame({"machine": list(result.machine), "": list(result.machine.values())}),
    ]
