"""How fast this machine runs replicates, and whether its device and float32 give the CPU's results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_integer, warn
from ...base.options import Devices, LayoutName, Model
from ...base.version import versions
from ...inference.resampling.draws import Stored, StoredKey
from ...inference.result import Result
from ...runtime.devices import Hardware
from ...runtime.progress import progress_bar
from ...runtime.worker import Job
from ..designs.design import Design
from ..trials.sources.designs import DesignSource, design_sources
from .device_jobs import BETA, TOLERANCES, Measured, bootstrap_job, difference, measured, trial_job

_RESAMPLES = 199  # in each trial of the calibration


def _bootstrap(layout: LayoutName, source: DesignSource, hardware: Hardware) -> Job[StoredKey]:
    cohort = source.cohort(0, 0, Hardware("cpu:0", progress=False))
    return bootstrap_job(cohort, Model(layout=layout), hardware)


def _trials(resamples: int, source: DesignSource, hardware: Hardware) -> Job[StoredKey]:
    return trial_job(source, Model(), resamples)


def _rejects_by_z(rows: Stored) -> np.ndarray:
    return np.abs(rows[BETA]) > 1.96 * np.sqrt(rows[BETA.variance])


def _rejects_by_percentiles(rows: Stored) -> np.ndarray:
    low, high = np.quantile(rows[BETA.inside("bootstrap")], [0.025, 0.975], axis=1)
    return (low > 0) | (high < 0)


class _Work(NamedTuple):
    name: str
    job: Callable[[DesignSource, Hardware], Job[StoredKey]]
    compared: int  # rows
    unit: str = "replicates"  # what is counted
    in_a_row: int = 1  # of those
    rejects: Callable[[Stored], np.ndarray] = lambda _: np.zeros(0, bool)  # each trial's decision at the 5% level


WORKS = (
    _Work("bootstrap, compact", job=partial(_bootstrap, "compact"), compared=256),
    _Work("bootstrap, dense", job=partial(_bootstrap, "dense"), compared=256),
    _Work("study", job=partial(_trials, 0), compared=1000, unit="trials", rejects=_rejects_by_z),
    _Work(
        "calibration",
        job=partial(_trials, _RESAMPLES),
        compared=48,
        unit="resamples",
        in_a_row=_RESAMPLES,
        rejects=_rejects_by_percentiles,
    ),
)
_OF_SPEED = ("per_second", "low", "high", "compile_seconds", "peak_gb")
_OF_RESULTS = {"difference": "float64", "agrees": "boolean", "decisions": "Int64", "flipped": "Int64"}


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Result):
    """A row for each work, n, device and precision. `machine` has the versions and the hardware.

    `per_second` is the median over the rounds, and `low` and `high` are the extremes. It counts bootstrap replicates, a
    study's trials, and the resamples inside a calibration's trials. `difference` is the largest from the CPU's float64
    replicates. `flipped` counts the trials, out of `decisions`, that are decided otherwise than there.
    """

    machine: Mapping[str, str]

    @property
    def is_sound(self) -> bool:
        """Whether all the work ran, and agrees with the CPU's in float64."""
        return bool(self.table["agrees"].all() and self.table["per_second"].notna().all())

    def sections(self) -> list[str | pd.DataFrame]:
        _, *compared = (rows for _, rows in self.table.groupby(["device", "dtype"], sort=False))
        # Any trouble comes first, and then the accelerator.
        compared.sort(key=lambda rows: (rows["agrees"].fillna(False).all(), rows["device"].iloc[0] == "cpu"))
        findings = list(map(_finding, compared))
        if self.table["device"].nunique() == 1:
            findings.insert(0 if self.is_sound else 1, "Only the CPU was timed, so this says nothing of a GPU.")
        shown = self.table.drop(columns=["agrees", "decisions"]).round({"compile_seconds": 1, "peak_gb": 2})
        return [
            " ".join(findings),
            shown,
            "`per_second` counts bootstrap replicates, a study's trials, and the resamples in a calibration, once the "
            "code is compiled. `low` and `high` are the slowest and the fastest round. Each kernel is compiled afresh, "
            "whatever the cache holds. `peak_gb` is the most that the device, or the process, has held so far.",
            pd.DataFrame({"machine": list(self.machine), "": list(self.machine.values())}),
        ]


def _finding(rows: pd.DataFrame) -> str:
    """On one device in one precision."""
    compared = rows.dropna(subset="difference")
    subject = f"On the {rows['device'].iloc[0].upper()} in {rows['dtype'].iloc[0]},"
    if compared.empty:
        return f"{subject} nothing could be compared."
    verdict = "the replicates agree with"
    if not compared["agrees"].all():
        verdict = "some replicates DO NOT AGREE with"
    elif len(compared) < len(rows):
        verdict = "SOME WORK FAILED, and the other replicates agree with"
    return (
        f"{subject} {verdict} the CPU's in float64: they differ by at most {compared['difference'].max():.1e}, "
        f"and {compared['flipped'].sum():,} of {compared['decisions'].sum():,} trials are decided otherwise."
    )


def _row(work: _Work, found: Measured, expected: Measured | None, hardware: Hardware) -> dict[str, object]:
    rates = work.in_a_row * found.rates
    row: dict[str, object] = {"per_second": np.median(rates), "low": rates.min(), "high": rates.max()}
    row |= {"compile_seconds": found.compiling, "peak_gb": hardware.peak_memory / 1e9}
    if expected is None:
        return row
    gap, flipped = difference(found.rows, expected.rows), work.rejects(found.rows) != work.rejects(expected.rows)
    agrees = gap < TOLERANCES[str(hardware.dtype)]
    return row | {"difference": gap, "agrees": agrees, "decisions": flipped.size, "flipped": flipped.sum()}


def _rows(
    work: _Work, source: DesignSource, places: Sequence[Hardware], rounds: int, notes: list[str]
) -> Iterator[dict[str, object]]:
    """The first place is the one that the others are compared with. A failure costs one row, and not the run."""
    expected = None
    for hardware in places:
        device = hardware.devices[0].platform
        row = {"work": work.name, "n": source.subjects, "device": device, "dtype": str(hardware.dtype)}
        try:
            found = measured(work.job(source, hardware), hardware, rows=work.compared, rounds=rounds)
        except (DataError, jax.errors.JaxRuntimeError) as error:
            cause = str(error).partition("\n")[0]
            notes.append(
                warn(f"The {work.name} at n = {source.subjects:,} failed on {device}, {hardware.dtype}: {cause}")
            )
            yield row
            continue
        yield row | _row(work, found, expected, hardware)
        expected = found if hardware is places[0] else expected


def benchmark(
    n: int | Sequence[int] = (200, 1000, 5000), *, device: Devices = None, rounds: int = 5, progress: bool | None = None
) -> Benchmark:
    """Time the bootstrap, a study and a calibration on a device and on the CPU, in both precisions.

    The trials are synthetic: the paper's design, with an effect that about half of them find, so that rounding has the
    most decisions to flip. With the defaults it takes two or three minutes on a CPU, mostly for compiling.

    Parameters
    ----------
    n : the numbers of subjects.
    device : such as "gpu" or "gpu:1". By default, all that JAX prefers.
    rounds : timings of each row, of a fifth of a second or more each.
    progress : whether to show a bar. By default a long wait has one.

    Examples
    --------
    >>> benchmark(n=1000).plot()  # doctest: +SKIP
    """
    sizes = sorted({check_integer("`n=`", size, 50) for size in as_list(n)})
    if not sizes:
        raise DataError("`n=` needs at least one number of subjects.")
    rounds = check_integer("`rounds=`", rounds, 1)
    chosen = Hardware(device, progress=False, keeps_code=False)
    chosen.check()
    devices = [chosen] if chosen.on_cpu else [replace(chosen, device="cpu"), chosen]
    places = [replace(one, dtype=dtype) for one in devices for dtype in TOLERANCES]
    rows, notes = list[dict[str, object]](), list[str]()
    if jax.config.values["jax_compilation_cache_dir"] and jax.config.values["jax_enable_compilation_cache"]:
        notes.append(warn("JAX's own cache of compiled code is on, so `compile_seconds` may be too low."))
    with progress_bar("benchmark", len(sizes) * len(WORKS) * len(places), 0, progress, with_compiling=True) as advance:
        for size in sizes:
            (source,) = design_sources([Design(n=size, event_ratio=math.exp(-3.3 / math.sqrt(size)))])
            for row in (row for work in WORKS for row in _rows(work, source, places, rounds, notes)):
                rows.append(row)
                advance(1)
    table = pd.DataFrame(rows, columns=["work", "n", "device", "dtype", *_OF_SPEED, *_OF_RESULTS]).astype(_OF_RESULTS)
    return Benchmark(table=table, notes=tuple(notes), machine=versions() | chosen.described())
