"""The tests that a study applies to each trial: what they need computed, and their p-values and intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ...base.errors import DataError, as_list, check_number, listing
from ...base.types import Arms, Numbers
from ...core.identity import PAPER_VARIANCES, Method, Statistic
from ...inference.methods import METHODS, MethodLike, methods_of
from ...inference.normal import bracket_p_value, margin_of, p_value, standardised
from ...inference.options import Model
from ...inference.stored import Draws
from ...runtime.compiled.frozen import name_of
from ..trials.kernel import NestedResampling

TestLike: TypeAlias = MethodLike | Literal["bracket"]
Truth: TypeAlias = Numbers | Mapping[str, Numbers] | Mapping[Callable, Numbers] | None


class Evidence(NamedTuple):
    """Each (trials, horizons). `se` is beta's, and `df` is None but for the jackknife."""

    beta: np.ndarray
    se: np.ndarray
    z: np.ndarray
    df: np.ndarray | None


def score_variances(rows: Draws, method: Method) -> dict[str, np.ndarray]:
    """The variances of a method's score that the trials have."""
    keys = {name: method[quantity] for name, quantity in PAPER_VARIANCES.items()} | {
        "influence": method.tested.variance
    }
    return {name: rows[key] for name, key in keys.items() if key in rows}


def evidence(rows: Draws, method: Method, variance: str) -> Evidence:
    if variance == "jackknife":
        beta, spread = rows[method.beta], rows[method["var_jackknife"]]
        return Evidence(beta, np.sqrt(spread), standardised(beta, spread), rows[method["df"]])
    z = standardised(rows[method.tested], score_variances(rows, method)[variance])
    beta, spread = (rows.get(key, np.full_like(z, np.nan)) for key in (method.beta, method.beta.variance))
    return Evidence(beta, np.where(np.isfinite(beta), np.sqrt(spread), np.nan), z, None)


class TrialTest(NamedTuple):
    """One method or, for the bracket, the history and the frailty analysis."""

    name: str
    methods: tuple[Method, ...]

    @property
    def main(self) -> Method:
        return self.methods[0]

    @property
    def given(self) -> Callable | None:
        """The user's function, if it is one."""
        return None if self.main.function is None else self.main.function.given

    def variances(self, asked: Sequence[str]) -> list[str]:
        """Those that it has among them; failing any, the influence variance."""
        return [name for name in asked if self.main.a_d is not None or name not in PAPER_VARIANCES] or ["influence"]

    def p_values(self, rows: Draws, variance: str, alternative: str) -> np.ndarray:
        found = [evidence(rows, method, variance) for method in self.methods]
        less, greater = ([p_value(one.z, side, one.df) for one in found] for side in ("less", "greater"))
        return bracket_p_value(less, greater, alternative)

    def limits(self, rows: Draws, variance: str, level: float) -> tuple[np.ndarray, np.ndarray]:
        found = [
            (one.beta, margin_of(one.se, level, one.df)) for one in (evidence(rows, m, variance) for m in self.methods)
        ]
        return np.min([beta - margin for beta, margin in found], 0), np.max(
            [beta + margin for beta, margin in found], 0
        )


def tests_of(
    methods: TestLike | Sequence[TestLike], a_d: Arms, model: Model, intervals: int, dtype: DTypeLike
) -> list[TrialTest]:
    tests, taken = [], {*METHODS, "bracket", "mean", "frailty"}
    for method in dict.fromkeys(as_list(methods)):
        if method == "bracket":
            if model.death_model == "frailty":
                raise DataError("The bracket runs the frailty model itself. Set `death_model=` to the other one.")
            tests += [
                TrialTest(method, (one, one.under_frailty)) for one in methods_of("prmsmat", a_d, intervals, dtype)
            ]
            continue
        name = name_of(method) if callable(method) else method
        if callable(method):  # two lambdas, say, need names of their own
            name = next(free for i in range(1, 10**6) if (free := name + f" {i}" * (i > 1)) not in taken)
            taken.add(name)
        tests += [TrialTest(name, (one,)) for one in methods_of(method, a_d, intervals, dtype, name)]
    return tests


def needs(
    tests: Sequence[TrialTest], variances: Sequence[str], with_beta: bool = True
) -> tuple[tuple[Statistic, ...], tuple[Statistic, ...], tuple[NestedResampling, ...]]:
    """The statistics to compute, those among them that need an influence variance, and any jackknife."""
    methods, jackknife = list(dict.fromkeys(m for test in tests for m in test.methods)), "jackknife" in variances
    own = tuple(dict.fromkeys(s for m in methods for s in (m.tested, *[m.beta] * (with_beta or jackknife))))
    papers = [
        m[PAPER_VARIANCES[name]] for m in methods if m.a_d is not None for name in variances if name in PAPER_VARIANCES
    ]
    nested = (NestedResampling("jackknife", tuple(method.beta for method in methods)),) * jackknife
    return (*own, *papers), own if with_beta or "influence" in variances else (), nested


def true_betas(tests: Sequence[TrialTest], known: Draws, given: Truth, tau: np.ndarray) -> list[np.ndarray]:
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
