"""The true value that each test is judged against: known from the design, or given by the user."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...base.errors import DataError, as_list, check_number, listing
from ...base.types import Numbers
from ...inference.stored import Draws
from ...runtime.compiled.frozen import name_of
from .trial_tests import TrialTest

GivenTruth: TypeAlias = Numbers | Mapping[str, Numbers] | Mapping[Callable, Numbers] | None


def true_betas(tests: Sequence[TrialTest], known: Draws, given: GivenTruth, tau: np.ndarray) -> list[np.ndarray]:
    """For each test, at each horizon; NaN where it is not known. A plain `given` is for those that are not."""
    by_key = dict[object, Numbers](given.items()) if isinstance(given, Mapping) else {}
    if unknown := by_key.keys() - {key for test in tests for key in (test.name, test.given)}:
        names = listing(name_of(key) if callable(key) else key for key in unknown)
        raise DataError(f"`truth=` names {names}, which is not among the methods. Correct it.")
    if given is not None and not by_key and all(test.main.beta in known for test in tests):
        raise DataError(
            "The true values of these methods are known. Leave `truth=` out, or map a method's name to its value."
        )
    found = []
    for test in tests:
        value = by_key.get(test.name, by_key.get(test.given))
        if value is None and test.main.beta not in known and not isinstance(given, Mapping):
            value = given
        if value is None:
            found.append(known.get(test.main.beta, np.full(len(tau), np.nan)))
            continue
        numbers = [check_number("`truth=`", number) for number in as_list(value)]
        if len(numbers) not in (1, len(tau)):
            raise DataError(f"`truth=` has {len(numbers)} values for {len(tau)} horizons. Give one, or one for each.")
        found.append(np.broadcast_to(numbers, len(tau)))
    return found
