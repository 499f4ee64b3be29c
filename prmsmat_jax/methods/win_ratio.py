"""The last-event-assisted win ratio of Mao, Kim and Li (2022)."""

from __future__ import annotations

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ..base.display import interleave
from ..base.errors import DataError
from ..core.arrays.gathers import take
from ..core.arrays.logarithms import log_of_ratio
from ..core.curves import Curves
from ..core.identity import FITTED, Quantities
from ..core.pairs import TIERS, weighted_pairs
from ..core.statistics import ARMS, of_beta
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Columns, Details, Found, Further, Meaning, Record
from .scale import Claim, Scale

MOST_PAIRED = 200_000  # subjects: ten billion pairs
_HELP = """The win ratio of Mao, Kim and Li (2022): by death, then the number of events, then the time of the last.

`win_ratio`, with `win_ratio_low` and `win_ratio_high`, is wins over losses. As for every test, a beta below 0 is
benefit, so `rate_ratio` and its interval are of losses over wins. `win_odds` and `net_benefit`, each with its
`_low` and `_high`, count the ties too. It takes at most 200,000 subjects.

Parameters
----------
alternative : "two-sided"; "less" for benefit, a win ratio above 1; or "greater" for harm.
margin : on losses over wins, and at least 1. For a win ratio that must be above 0.8, it is 1 / 0.8.

Examples
--------
>>> import prmsmat_jax as pm
>>> pm.win_ratio(pm.demo_cohort(), tau=12).tiers()["tier"].tolist()
['death', 'events', 'last_event']
"""


def _formula(curves: Curves) -> Quantities:
    """beta is log(losses / wins). The other quantities are the shares of the pairs that each arm wins."""
    histories, weights, terms = curves.histories, curves.weights, curves.terms
    stratum = None
    if terms is not None and terms.is_stratified:
        # A pair weighs w w' over its stratum's sum of w (Dong et al. 2018), so each subject takes the root of that.
        stratum, sizes = terms.stratum, terms.sizes(weights, histories.arm)
        total = sizes.sum(1)
        weights = weights * take(lax.rsqrt(jnp.where(total > 0, total, 1)), stratum)
        pairs = curves.divide(sizes[:, 0] * sizes[:, 1], total).sum(0)
    else:
        control, treated = ((weights * (histories.arm == a)[:, None]).sum(0) for a in ARMS)
        pairs = control * treated

    def shares(kinds: Callable[[Array], list[Array]]) -> Array:
        return curves.divide(weighted_pairs(histories, weights, curves.reach, kinds, stratum), pairs)

    losses, wins = shares(lambda outcome: [outcome < 0, outcome > 0])
    # This second pass is made only where its results are wanted, so not for a replicate.
    by_tier = shares(lambda outcome: [outcome == sign * tier for tier in (1, 2, 3) for sign in (-1, 1)])
    tiers = {f"won_by_{name}": (by_tier[2 * i], by_tier[2 * i + 1]) for i, name in enumerate(TIERS)}
    return {**of_beta(log_of_ratio(losses, wins)), "won": (losses, wins), "net_benefit": wins - losses, **tiers}


def _truth(expected: Expectation) -> TrueValues:
    """Known only where the arms are alike. Their censoring may differ, since a pair is compared over the same time."""
    return expected.zero_if_alike()


class _WinsOverLosses(Scale):
    """Users read the win ratio. As for every test, `rate_ratio` is below 1 for benefit: it is losses over wins."""

    as_read = ("win_ratio", "win_ratio_low", "win_ratio_high")
    columns = (*as_read, "beta", "se")
    is_inverted = True
    verbs = ("improves", "worsens")

    @property
    def heading(self) -> str:
        return "Win ratio"

    def size(self, row: pd.Series, *, outcome: str, treated: str, control: str, interval: str) -> str:
        return f"the win ratio {treated} is estimated to be {row.win_ratio:.2f} ({interval}), where above 1 is better"

    def axis(self, treated: str, control: str) -> str:
        return f"Win ratio of {treated} (above 1 is better)"

    def true_ratio(self, beta: float) -> str:
        return f"a true win ratio of {math.exp(-beta):.3g}"

    def direction(self, alternative: str) -> str:
        return f"a {'higher' if alternative == 'less' else 'lower'} win ratio"

    def on_the_interval(self, level: str) -> str:
        return f"A win ratio above 1 favours treatment, and beta is minus its log. The interval is {level}, and"

    def on_beta(self, *, with_rate_ratio: bool) -> list[str]:
        of_beta = "beta is the log of losses over wins, so the win ratio is exp(-beta)."
        return [of_beta, "rate_ratio and its limits are of losses over wins."] if with_rate_ratio else [of_beta]

    def beside_others(self, name: str, table: pd.DataFrame) -> list[str | pd.DataFrame]:
        lead = f"For {name}, the rate_ratio above is losses over wins. As wins over losses it is:"
        return [lead, table[["tau", *self.as_read]]]

    def in_a_finding(self, row: pd.Series, *, ratio: str, treated: str) -> list[str]:
        shares = f"wins {row.wins:.1%} of the pairs and loses {row.losses:.1%}, and {row.ties:.1%} are tied"
        odds = "{:.2f} ({:.2f} to {:.2f})".format(*row[["win_odds", "win_odds_low", "win_odds_high"]])
        net = "{:.1%} ({:.1%} to {:.1%})".format(*row[["net_benefit", "net_benefit_low", "net_benefit_high"]])
        sentences = [f"It is {ratio}: {treated} {shares}."]
        if math.isfinite(row.win_odds_high):
            sentences.append(f"The win odds are {odds}, and the net benefit is {net}.")
        return sentences

    def why_infinite(self, counted: str) -> str:
        return "loses no pair"

    def why_undefined(self, counted: str, is_fitted: bool) -> str:
        return "every pair is tied"

    def on_the_margin(self, margin: float | None) -> list[str]:
        if margin is None:
            return []
        return [f"The margin of {margin:g} is on losses over wins, so it is a win ratio of {1 / margin:.4g}."]

    def check_margin(self, margin: float | None) -> None:
        if margin is not None and margin < 1:
            raise DataError(
                f"The win ratio's `margin=` is on losses over wins, and must be at least 1, not {margin:g}. To show a "
                f"win ratio above {margin:g}, set `margin=` to {1 / margin:.6g} and `alternative=` to 'less'."
            )

    def claim(self, margin: float, below: bool, *, as_read: bool = False) -> Claim:
        if as_read:
            limit = f"win ratio {'above' if below else 'below'} {1 / margin:.4g}"
            in_a_sentence = f"a {limit}"
        else:
            limit = in_a_sentence = f"losses over wins {'below' if below else 'above'} {margin:g}"
        name, label = (text.split()[0] for text in super().claim(margin, below))  # as in "non-inferiority"
        return Claim(name=f"{name} ({in_a_sentence})", label=f"{label}: {limit}")


def _counting_ties(found: Found) -> Columns:
    """The net benefit, wins less losses, and the win odds, in which a tie is half a win and half a loss.

    The log of the odds is 2 atanh(net benefit), and its interval is from the other's by the delta method.
    """
    statistic = found.method["net_benefit"]
    net, (low, high) = np.clip(found.values[statistic], -1, 1), found.limits(statistic)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        odds, factor = (1 + net) / (1 - net), np.exp((high - low) / (1 - net**2))
        columns = {"win_odds": odds, "win_odds_low": odds / factor, "win_odds_high": odds * factor}
    return columns | {
        "net_benefit": net,
        "net_benefit_low": np.maximum(low, -1),
        "net_benefit_high": np.minimum(high, 1),
    }


class _Details(Details):
    tier_titles = ("Death", "Number of events", "Time of last event")
    of_a_plan = "won"
    plan_names = ("win_ratio", "ties")

    def check(self, death_weight: float, subjects: int) -> None:
        if subjects > MOST_PAIRED:
            raise DataError(
                f"The win ratio compares every pair, so it takes at most {MOST_PAIRED:,} subjects, not {subjects:,}. "
                "Take a random sample of them, or use the LWYY test with `death_weight=`."
            )

    def columns(self, found: Found) -> Further:
        """The ratio as it is read, and the shares of all pairs that the treated arm wins and loses."""
        beta, (low, high) = found.values[found.method.beta], found.beta_limits
        with np.errstate(over="ignore"):
            columns = dict(zip(_WinsOverLosses.as_read, np.exp([-beta, -high, -low]), strict=True))

        def shares(quantity: str, suffix: str = "") -> Columns:
            losses, wins = found.of_each_arm(quantity).values()
            return {f"wins{suffix}": wins, f"losses{suffix}": losses}

        columns |= shares("won")
        columns["ties"] = np.maximum(1 - columns["wins"] - columns["losses"], 0)
        columns |= _counting_ties(found)
        for tier in TIERS:
            columns |= shares(f"won_by_{tier}", f"_{tier}")
        return Further(columns=columns)

    def plan_columns(self, control: float, treated: float) -> dict[str, float]:
        return {"win_ratio": treated / control if control else math.inf, "ties": max(1 - control - treated, 0)}

    def in_a_plan(self, row: pd.Series) -> list[str]:
        return [
            f"In simulated trials the win ratio is {row['win_ratio']:.2f}, and {row['ties']:.0%} of the pairs are tied."
        ]

    def tiers(self, table: pd.DataFrame) -> pd.DataFrame:
        """A tier's ties are the pairs that are still undecided after it."""
        blocks, undecided = [], np.ones(len(table))
        for tier in TIERS:
            wins, losses = table[f"wins_{tier}"].to_numpy(), table[f"losses_{tier}"].to_numpy()
            undecided = np.maximum(undecided - wins - losses, 0)
            blocks.append({"tau": table["tau"], "tier": tier, "wins": wins, "losses": losses, "ties": undecided})
        return interleave(blocks)

    def sections(self, table: pd.DataFrame, death_weight: float) -> list[str | pd.DataFrame]:
        return [
            self.tiers(table),
            "These are shares of the pairs of a treated subject and a control. A tier's ties go on to the next.",
            table[["tau", *(name for name in table if name.startswith(("win_odds", "net_benefit")))]],
            "In the win odds a tie is half a win and half a loss. The net benefit is wins less losses.",
        ]


RECORD = Record(
    name="win_ratio",
    title="Win ratio",
    in_prose="the win ratio",
    question="pairs compared by death, then the number of events, then the time of the last",
    citation="the last-event-assisted win ratio (Mao, Kim and Li 2022)",
    help=_HELP,
    formula=_formula,
    traits=FITTED._replace(counts="events or deaths", adjusts_by="pairs"),
    options=("endpoint",),
    meaning=Meaning(
        plain="the odds that a treated subject does better than a control; death is compared first, so an effect on "
        "survival alone moves it",
    ),
    scale=_WinsOverLosses(outcome="the outcome, by death and then by events", name="win ratio"),
    curves={"pairs_won": ArmCurve("won", "Share of all pairs that the arm wins", at_most="1")},
    details=_Details(),
    truth=_truth,
    truth_is_general=False,
)
