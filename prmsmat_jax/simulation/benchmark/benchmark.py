"""How fast this machine runs replicates, and whether its device and float32 give the CPU's results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_choice, check_integer, warn
from ...base.options import Devices, Primitives
from ...base.types import Tau
from ...base.version import versions
from ...inference.result import Result
from ...inference.settings import MethodLike, one_method
from ...runtime.devices import Hardware, Places
from ...runtime.progress import progress_bar
from ..designs.design import Design
from ..designs.scenario import DesignOrScenario
from ..studies.runner import Runner
from ..trials.sources import Origins, simulate
from .device_check import TOLERANCES, difference
from .works import WORKS, Case, Drawable, Measured, Work, measured

_USUAL_SIZES = 200, 1000, 5000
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
    timed: str = "PR-MSMaT, on the paper's design"  # the test and the trials
    is_complete: bool = True  # or more rows are to come

    @property
    def is_sound(self) -> bool:
        """Whether all the work ran, and agrees with the CPU's in float64."""
        return bool(self.table["agrees"].all() and self.table["per_second"].notna().all())


def _label(hardware: Hardware) -> str:
    return hardware.platform if hardware.primitives == "auto" else f"{hardware.platform} ({hardware.primitives})"


def _figures(work: Work, found: Measured, expected: Measured | None, hardware: Hardware) -> dict[str, object]:
    rates = work.in_a_row * found.rates
    row: dict[str, object] = {"per_second": np.median(rates), "low": rates.min(), "high": rates.max()}
    row |= {"compile_seconds": found.compiling, "peak_gb": hardware.peak_memory / 1e9}
    if expected is None:
        return row
    here, there = ({name: one.rows[name].to_numpy() for name in one.rows} for one in (found, expected))
    flipped = here.pop("rejects", np.zeros(0)) != there.pop("rejects", np.zeros(0))
    gap = difference(here, there)
    agrees = gap < TOLERANCES[str(hardware.dtype)]
    return row | {"difference": gap, "agrees": agrees, "decisions": flipped.size, "flipped": flipped.sum()}


def _rows(
    work: Work, case: Case, places: Sequence[Hardware], rounds: int, notes: list[str]
) -> Iterator[dict[str, object]]:
    """The first place is the one that the others are compared with. A failure costs one row, and not the run."""
    expected, n = None, len(case.cohort)
    for hardware in places:
        row = {"work": work.name, "n": n, "device": _label(hardware), "dtype": str(hardware.dtype)}
        try:
            found = measured(work, case, hardware, rounds)
        except (DataError, jax.errors.JaxRuntimeError) as error:
            cause = str(error).partition("\n")[0]
            notes.append(warn(f"The {work.name} at n = {n:,} failed on {row['device']}, {hardware.dtype}: {cause}"))
            yield row
            continue
        yield row | _figures(work, found, expected, hardware)
        expected = found if hardware is places[0] else expected


def _designs(design: Drawable | None, n: int | Sequence[int] | None) -> list[Drawable]:
    if design is not None and not (isinstance(design, DesignOrScenario) or callable(design)):
        raise DataError(f"`design=` takes one Design, Scenario or generator, not {type(design).__name__}.")
    if design is not None and n is None:
        return [design]
    sizes = sorted({check_integer("`n=`", size, 50) for size in as_list(_USUAL_SIZES if n is None else n)})
    if design is None:  # with an effect that about half of the trials find, so that rounding has decisions to flip
        return [Design(n=size, event_ratio=math.exp(-3.3 / math.sqrt(size))) for size in sizes]
    if not isinstance(design, DesignOrScenario):
        raise DataError("A generator has its own number of subjects. Leave out `n=`.")
    return [design.replace(n=size) for size in sizes]


def _places(chosen: Hardware, dtypes: Sequence[str]) -> list[Hardware]:
    """The CPU in float64 is always the first."""
    cpu = replace(chosen, device=chosen.device if chosen.on_cpu else "cpu", primitives="auto")
    places = [cpu, *(replace(one, dtype=dtype) for one in (cpu, chosen) for dtype in dtypes)]
    return list({(_label(one), str(one.dtype)): one for one in places}.values())


def benchmark(
    n: int | Sequence[int] | None = None,
    *,
    design: Drawable | None = None,
    method: MethodLike = "prmsmat",
    tau: Tau | None = None,
    rows: str | Sequence[str] = tuple(WORKS),
    dtype: str | Sequence[str] = tuple(TOLERANCES),
    device: Devices = None,
    primitives: Primitives = "auto",
    rounds: int = 5,
    progress: bool | None = None,
    after_each_row: Callable[[Benchmark], object] | None = None,
) -> Benchmark:
    """Time whole calls of `bootstrap`, `run_study` and `calibrate`, on a device and on the CPU, and compare them.

    With the defaults it takes about five minutes on a CPU.

    Parameters
    ----------
    n : the numbers of subjects. By default they are 200, 1,000 and 5,000, or your design's own.
    design : your own Design, Scenario or generator, whose first trial is the one that is bootstrapped. By default it is
        the paper's design, with an effect that about half of its synthetic trials find.
    method, tau : one test or a statistic of your own, and the horizons, as those calls take them.
    rows : any of "compact" and "dense", which are the bootstrap in each layout, "study" and "calibration".
    dtype : the precisions. The CPU is always timed in float64, since the rest is compared with that.
    device : such as "gpu" or "gpu:1". By default, all that JAX prefers.
    primitives : "parallel" gives the device a GPU's forms, even if it is the CPU.
    rounds : timings of each row, of about half a second or more each.
    progress : whether to show a bar. By default a long wait has one.
    after_each_row : a function that is given the result so far, as to save it.

    Examples
    --------
    >>> benchmark(n=1000, rows="study").plot()  # doctest: +SKIP
    """
    designs, method = _designs(design, n), one_method(method, None)
    works = [WORKS[check_choice("`rows=`", name, WORKS)] for name in dict.fromkeys(as_list(rows))]
    if not (designs and works and as_list(dtype)):
        raise DataError("`n=`, `rows=` and `dtype=` each need at least one value.")
    rounds = check_integer("`rounds=`", rounds, 1)
    chosen = Hardware(device, primitives=primitives).preferred()
    chosen.check()
    places = _places(chosen, as_list(dtype))
    runner = Runner.of(cast(Origins, designs), {"device": "cpu"}, seed=0)
    runner.horizons(tau)  # so that a mistake is refused before any work, as it is in the next line
    test = runner.tests(method)[0][0]
    trials = "the paper's design" if design is None else repr(runner.abouts[0].name)
    timed, machine = f"{test.record.title}, on {trials}", versions() | chosen.described()

    done, notes, total = list[dict[str, object]](), list[str](), len(designs) * len(works) * len(places)
    if jax.config.values["jax_compilation_cache_dir"] and jax.config.values["jax_enable_compilation_cache"]:
        notes.append(warn("JAX's own cache of compiled code is on, so `compile_seconds` may be too low."))
    with progress_bar("benchmark", total, 0, progress, with_compiling=True) as advance:
        for one in designs:
            case = Case(design=one, cohort=simulate(one, device="cpu"), method=method, tau=tau)
            for row in (row for work in works for row in _rows(work, case, places, rounds, notes)):
                done.append(row)
                advance(1)
                table = pd.DataFrame(done, columns=["work", "n", "device", "dtype", *_OF_SPEED, *_OF_RESULTS])
                result = Benchmark(
                    table=table.astype(_OF_RESULTS),
                    notes=tuple(notes),
                    machine=machine,
                    timed=timed,
                    is_complete=len(done) == total,
                    _places=Places(names={place.platform for place in places}),
                )
                if after_each_row is not None:
                    after_each_row(result)
    return result
