"""An interval that ends at the most extreme replicate says so, and says how many would do."""

import re

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.inference.resampling import intervals

from ..support import close, event_rows


def needed(notes, what):
    found = [re.search(r"Set `\w+=` to at least (\d+)", note) for note in notes if what in note]
    return int(found[0][1]) if found else None


@pytest.mark.parametrize(("level", "least"), [(0.95, 79), (0.9, 39), (0.99, 399)])
def test_the_note_comes_exactly_when_an_end_is_the_most_extreme(cohort, level, least):
    for count in (least - 1, least):
        result = pm.bootstrap(cohort, 15, replicates=count, confidence_level=level)
        assert (result.beta_low == result.replicates["beta"].min()) == (count < least)
        assert needed(result.notes, "percentile interval") == (least if count < least else None)


@pytest.mark.slow
def test_every_kind_of_interval_has_it(cohort):
    few = pm.bootstrap(cohort, 15, replicates=15)
    with pytest.warns(pm.DataWarning, match="BCa interval ends at the most extreme.*`replicates=`"):
        notes = few.intervals(bca=True).attrs["notes"]
    assert needed(notes, "studentised") == 79
    assert needed(notes, "BCa") >= 41
    assert needed(few.bands([15]).notes, "a band") == 21
    assert not pm.bootstrap(cohort, 15, replicates=400).intervals(bca=True).attrs["notes"]
    in_analyze = pm.analyze(cohort, 15, bootstrap=15, bca=True).notes
    assert any("BCa" in note and "`bootstrap=`" in note for note in in_analyze)
    design = pm.Design(n=200, intervals=50)
    assert needed(pm.calibrate(design, 2, 19).notes, "studentised") == 79


@pytest.mark.parametrize("acceleration", [0, 0.1, -0.05])
def test_bca_needs_as_many_as_it_says(acceleration):
    def rests_on_an_extreme(count):
        values = np.linspace(-1, 1, count)
        stretched = np.concatenate([[-9], values[1:-1], [9]])
        return not np.allclose(*(intervals.bca_interval(0, acceleration, x, 0.95) for x in (values, stretched)))

    least = int(intervals.needed_for_bca(0, acceleration, np.linspace(-1, 1, 10), 0.95))
    assert rests_on_an_extreme(least - 1)
    assert not rests_on_an_extreme(least)


def test_with_too_few_the_verdict_cannot_tell(cohort):
    for seed in range(5):
        assert "cannot tell" in pm.bootstrap(cohort, 15, replicates=10, seed=seed).verdict
    assert "cannot tell" not in pm.bootstrap(cohort, 15, replicates=79).verdict


def share_with_an_event(curves):
    s = curves.subjects
    control, treated = ((s.weight * (s.arm == a) * s.events).sum() / (s.weight * (s.arm == a)).sum() for a in (0, 1))
    return treated - control


def seven_in_each_arm(with_events):
    return pm.read_cohort(event_rows(*((a, [1] * (i < with_events[a]), 1, False) for a in (0, 1) for i in range(7))))


@pytest.mark.parametrize(("dtype", "scale"), [("float64", 1), pytest.param("float32", 1e-9, marks=pytest.mark.slow)])
def test_replicates_that_equal_the_estimate_but_for_rounding_are_ties(dtype, scale):
    """A replicate is a difference of two binomials over 7. Enumerating them gives a BCa interval of -6/7 to 1/7."""
    options = {"method": lambda curves: scale * share_with_an_event(curves), "replicates": 40_000, "dtype": dtype}
    bca = pm.bootstrap(seven_in_each_arm((5, 2)), 1, **options).intervals(bca=True, studentize=False).iloc[-1]
    close([bca.beta_low / scale, bca.beta_high / scale], [-6 / 7, 1 / 7], 1e-5)
    assert pm.bootstrap(seven_in_each_arm((3, 3)), 1, **options).p_value == 1
