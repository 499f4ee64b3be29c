"""Spending bounds, against published ones and against the multivariate normal distribution itself."""

import numpy as np
import pytest
from scipy import integrate, stats

import prmsmat_jax as pm
from prmsmat_jax.inference.spending import crossings

from ..support import close

SPENT = {
    "obrien-fleming": lambda shares, alpha: 2 * stats.norm.sf(stats.norm.isf(alpha / 2) / np.sqrt(shares)),
    "pocock": lambda shares, alpha: alpha * np.log(1 + (np.e - 1) * np.asarray(shares)),
}


def inside(shares, low, high):
    """The chance that every z is between its bounds, by Genz's method."""
    correlation = np.sqrt(np.minimum.outer(shares, shares) / np.maximum.outer(shares, shares))
    normal = stats.multivariate_normal(cov=correlation, seed=0)
    return normal.cdf(high, lower_limit=low)


def test_the_bounds_are_those_of_rpact_and_gscounts():
    close(pm.spending_bounds([0.4, 0.7, 1]), [3.356869, 2.444542, 2.000539], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("spending", "bounds"),
    [
        ("obrien-fleming", [4.8768849, 3.1438484, 2.6926595, 2.1222435, 2.0630892]),
        ("pocock", [2.4379767, 2.3765098, 2.4390114, 2.3340734, 2.4230862]),
    ],
)
def test_five_uneven_looks_as_in_rpact_3_3_4(spending, bounds):
    close(pm.spending_bounds([0.2, 0.45, 0.6, 0.9, 1], spending=spending), bounds, rtol=0, atol=1e-6)


@pytest.mark.parametrize("spending", SPENT)
@pytest.mark.parametrize(("shares", "alpha"), [([0.2, 0.4, 0.6, 0.8, 1], 0.025), ([0.1, 0.85, 0.9, 1], 0.1)])
def test_each_look_spends_its_share(spending, shares, alpha):
    bounds = pm.spending_bounds(shares, alpha, spending)
    crossed = [1 - inside(shares[:k], np.full(k, -12), bounds[:k]) for k in range(2, len(shares) + 1)]
    close(crossed, SPENT[spending](shares[1:], alpha), rtol=0, atol=3e-5)


@pytest.mark.parametrize("spending", SPENT)
@pytest.mark.parametrize("shares", [[0.5, 1], [0.9998, 1], [0.02, 0.021], [0.01, 1]])
def test_two_looks_however_close_or_early(spending, shares):
    first, second = pm.spending_bounds(shares, spending=spending)
    rho = (shares[0] / shares[1]) ** 0.5

    def crossing_later(z):
        return stats.norm.pdf(z) * stats.norm.cdf((first - rho * z) / (1 - rho**2) ** 0.5)

    later = integrate.quad(crossing_later, second, second + 6, epsabs=0, points=[second + 0.1])[0]
    close([stats.norm.sf(first), later], np.diff(SPENT[spending](shares, 0.025), prepend=0), rtol=1e-6, atol=0)


def test_one_look_is_the_usual_test_and_later_looks_change_no_earlier_bound():
    close(pm.spending_bounds(1, 0.05), [stats.norm.isf(0.05)])
    close(pm.spending_bounds([0.4, 0.7]), pm.spending_bounds([0.4, 0.7, 1])[:2])
    close(pm.spending_bounds([0.001, 1]), [np.inf, stats.norm.isf(0.025)])


def test_the_chances_of_leaving_two_bounds():
    shares, low, high = [0.3, 0.6, 1], np.array([-0.5, 0.4, -np.inf]), np.array([np.inf, 2.2, 1.9])
    found = crossings(shares, low=low, high=high)
    close(found.above[2], inside(shares, [-0.5, 0.4, 1.9], [12, 2.2, 12]), rtol=0, atol=3e-5)
    close(found.below[:2], [stats.norm.cdf(-0.5), inside(shares[:2], [-0.5, -12], [12, 0.4])], rtol=0, atol=3e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"information": [0.7, 0.4, 1]}, "must rise"),
        ({"information": [0.5, 0.5, 1]}, "must rise"),
        ({"information": [40, 70, 100]}, "Divide counts or percentages"),
        ({"information": []}, "each look's share"),
        ({"information": [0.5, 1], "alpha": 0.975}, "`alpha=` must be above 0 and below 0.5"),
        ({"information": [0.5, 1], "spending": "OF"}, "'obrien-fleming', 'pocock'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(pm.DataError, match=message):
        pm.spending_bounds(**arguments)


@pytest.mark.parametrize(("last", "bound"), [(520, 2.088124), (340, 1.975544)])
def test_observed_information_that_misses_the_plan_as_in_rpact_3_3_4(last, bound):
    information = np.array([200, 320, last])
    bounds = pm.spending_bounds(information, planned=400, final=True)
    close(bounds, [2.962588, 2.266193, bound], rtol=0, atol=5e-6)  # rpact's 1.975544 spends 2e-7 too little
    close(1 - inside(information / last, np.full(3, -12), bounds), 0.025, rtol=0, atol=3e-5)
    close(pm.spending_bounds(information[:2], planned=400), bounds[:2], rtol=1e-8)


def test_an_interim_look_that_reaches_the_plan_leaves_nothing_to_spend():
    with pytest.warns(pm.DataWarning, match="Look 2 had the planned information"):
        bounds = pm.spending_bounds([200, 420, 520], planned=400, final=True)
    close(bounds[:2], pm.spending_bounds([200, 420], planned=400, final=True), rtol=1e-8)
    assert bounds[2] == np.inf
    close(pm.spending_bounds([0.6], final=True), stats.norm.isf(0.025))


def test_information_and_a_plan_on_two_scales():
    with pytest.warns(pm.DataWarning, match="on one scale"):
        pm.spending_bounds([0.5, 0.8], planned=400)
    for given, message in (({}, "`planned=`"), ({"planned": 0}, "above 0"), ({"planned": 400, "final": 3}, "True or")):
        with pytest.raises(pm.DataError, match=message):
            pm.spending_bounds([200, 320], **given)
    with pytest.raises(pm.DataError, match="must rise"):
        pm.spending_bounds([320, 200], planned=400)
