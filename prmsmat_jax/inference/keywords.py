"""The options that public functions share: their types for an editor, and their meanings for `help`."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Literal, TypedDict, TypeVar

from numpy.typing import DTypeLike

from ..base.types import Censoring, DeathModel, FilePath, Label, LayoutName, Names, Numbers
from ..runtime.cluster import Client
from ..runtime.devices import Devices, Primitives

Function = TypeVar("Function", bound=Callable[..., object])


class DeviceOptions(TypedDict, total=False):
    device: Devices
    dtype: DTypeLike
    primitives: Primitives
    progress: bool | None


class RunOptions(DeviceOptions, total=False):
    chunk_size: int | None
    client: Client | None
    checkpoint: FilePath | None


class _Grid(TypedDict, total=False):
    intervals: Numbers | None
    endpoint: Label | None


class _Layout(TypedDict, total=False):
    layout: LayoutName


class _Weights(TypedDict, total=False):
    covariates: Names | None
    weight_bounds: Numbers | None


class _History(TypedDict, total=False):
    history: Literal["total", "separate"]


class _DeathModel(TypedDict, total=False):
    death_model: DeathModel


class _Theta(TypedDict, total=False):
    theta: float | None


class _DeathWeight(TypedDict, total=False):
    death_weight: float


class _Censoring(TypedDict, total=False):
    censoring: Censoring


class WhileAliveOptions(_Grid, _Layout, RunOptions, total=False): ...


class RivalOptions(WhileAliveOptions, _DeathWeight, total=False): ...


class PrmsmatOptions(_Grid, _Weights, _History, _Theta, _DeathWeight, _Censoring, RunOptions, total=False): ...


class _ModelButTheta(_Grid, _Layout, _Weights, _History, _DeathModel, _DeathWeight, total=False): ...


class SensitivityOptions(_ModelButTheta, RunOptions, total=False): ...


class ModelOptions(_ModelButTheta, _Theta, DeviceOptions, total=False): ...


class AnalysisOptions(ModelOptions, _Censoring, RunOptions, total=False): ...


class StudyOptions(_Grid, _History, _Weights, _DeathModel, _Theta, _DeathWeight, _Censoring, RunOptions, total=False):
    weighting: bool | Names
    trim: float


MEANINGS = {
    "data": "a Cohort, a Panel, or the result of `match` or `propensity_weights`.",
    "tau": "one horizon or several. By default, the last time at which each arm has a tenth of its subjects at risk. "
    '"all" is all follow-up for LWYY, the negative binomial, the first event and the win ratio, and for the others the '
    "last time at which both arms have somebody at risk.",
    "a_d": "whose mortality both arms are given: 0 (control), 1 (treated) or both.",
    "method": 'the test: "prmsmat", "while_alive", "ghosh_lin", "nelson_aalen", "area_under_mean", "mortality", '
    '"lwyy", "negative_binomial", "first_event" or "win_ratio"; or your own statistic, a function of `Curves`.',
    "strata": "the covariates within whose levels, at time 0, the trial was randomised.",
    "variance": '"influence", or "jackknife" for a small trial, which gives se, the interval and a t test.',
    "alternative": '"two-sided", or that beta (or your statistic) is "less" or "greater" than 0.',
    "margin": "test against this ratio, treated over control, in place of 1: above 1 for non-inferiority, and below 1 "
    "for superiority by a margin. z is then (beta - log margin) / se.",
    "alpha": "the level of the tests.",
    "confidence_level": "of the intervals.",
    "seed": "replicate r depends only on the seed and r, so more replicates extend a run.",
    "death_model": '"aalen" (the default), "cox", "marginal" or "frailty".',
    "covariates": "those in the death model, by default all; () for none.",
    "history": 'whether the death model sees the "total" count of all kinds of event, or "separate" counts.',
    "censoring": '"independent" (the default), or "history": PR-MSMaT\'s death model then takes in those who leave '
    "alive, so that leaving may depend on earlier events and covariates. No other test or curve changes.",
    "weight_bounds": "(low, high), to clip the weights W. By default they are not clipped.",
    "theta": "correct for a shared frailty of this variance; see `sensitivity`.",
    "death_weight": "the events that a death counts as in the while-alive, LWYY and negative binomial tests.",
    "intervals": "a number of equal intervals, or their edges. The default is one for each distinct time.",
    "endpoint": "the kind of event to test. The default pools them, but for a panel's `other_events`.",
    "layout": '"auto", "compact" or "dense". They agree to rounding.',
    "weighting": "for your own generator: weight each trial by the propensity score of its covariates, or of those "
    'named, as in ["x1", "x3"].',
    "trim": "with `weighting`, clip the scores to [trim, 1 - trim].",
    "device": '"cpu", "gpu", "gpu:1", or JAX devices. The default is JAX\'s default device, if one is set, and else '
    "all that JAX prefers.",
    "dtype": '"float64" (the default) or "float32".',
    "primitives": '"auto", or force those of a CPU ("sequential") or of a GPU ("parallel").',
    "chunk_size": "replicates at a time on each device. The default follows its memory.",
    "client": "a Dask client, whose workers then compute the replicates.",
    "checkpoint": "a folder that keeps finished replicates, from which the same call resumes.",
    "progress": "whether to show a bar. By default a long run does. False also hides the notice of compiling.",
}


def described(options: type | None = None) -> Callable[[Function], Function]:
    """Add to a docstring each shared argument and option that it does not describe itself."""

    def extend(function: Function) -> Function:
        text = inspect.cleandoc(function.__doc__ or "")
        own = {name for line in re.findall(r"^([\w, ]+) : ", text, re.M) for name in line.split(", ")}
        names = [*inspect.signature(function).parameters, *getattr(options, "__annotations__", ())]
        lines = [
            textwrap.fill(f"{name} : {meaning}", 112, subsequent_indent="    ")
            for name, meaning in MEANINGS.items()
            if name in names and name not in own
        ]
        body, heading, examples = text.partition("\n\nExamples\n")
        function.__doc__ = "\n".join([body, "", "Other Parameters", "-" * 16, *lines]) + heading + examples
        return function

    return extend
