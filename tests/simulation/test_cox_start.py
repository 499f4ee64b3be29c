"""Looks with few deaths: the quick Cox fit takes the limit that the safe fit would search for."""

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from ..reference import Reference
from ..support import close

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::prmsmat_jax.DataWarning")]

# The control arm is small, and its coefficient is applied to the repeated events of the other.
FEW_DEATHS = pm.Scenario(n=24, allocation=0.75, event_rate=1, death_rate=0.15, duration=2)
AT_THE_CLOSE = pm.Looks(times=2)


def kind_of_arm(cohort, arm):
    def earlier_events(subject, interval):
        return np.sum((cohort.event_subject == subject) & (cohort.event_interval < interval))

    own = np.flatnonzero(cohort.arm == arm)
    dead = [i for i in own if cohort.died[i]]
    if not dead:
        return "no deaths"
    if any(earlier_events(i, cohort.exit[i]) for i in dead):
        return "usual"
    beside = any(earlier_events(j, cohort.exit[i]) for i in dead for j in own if cohort.exit[j] >= cohort.exit[i])
    return "separated" if beside else "flat"


class AtTheLimit(Reference):
    def __init__(self, cohort):
        super().__init__(cohort.to_frame())
        self.kinds = [kind_of_arm(cohort, arm) for arm in (0, 1)]

    def cox(self, w):
        kind = self.kinds[int(w @ self.arm > 0)]
        return super().cox(w) if kind == "usual" else np.array([-100.0 if kind == "separated" else 0.0])

    def beta(self, w=None):
        return self(1.5, w=w, model="cox")["beta"]


@pytest.mark.parametrize("primitives", ["sequential", "parallel"])
def test_an_arm_in_which_nobody_died_after_an_event_needs_no_safe_fit(monkeypatch, primitives):
    refitted, usual = set(), Batches.chunk

    def recording(batches, numbers):
        if not batches.kernel.static[1].recipe.quick:
            refitted.update(numbers.tolist())
        return usual(batches, numbers)

    monkeypatch.setattr(Batches, "chunk", recording)
    options = dict(tau=1.5, death_model="cox", primitives=primitives)
    trials = pm.run_study(FEW_DEATHS, 200, looks=AT_THE_CLOSE, **options).trials
    seen = set()
    for row in trials.itertuples():
        reference = AtTheLimit(pm.simulate(FEW_DEATHS, trial=row.trial))
        if row.trial in refitted:
            assert "usual" in reference.kinds  # such an arm can still separate upward
        else:
            close(row.beta, reference.beta(), rtol=0, atol=1e-9)
            if "usual" not in reference.kinds:
                close(row.se, np.linalg.norm(reference.influence(reference.beta)), rtol=0, atol=1e-7)
            seen.update(reference.kinds)
    assert seen == {"usual", "no deaths", "separated", "flat"}


def test_the_jackknife_of_such_a_trial_finds_each_limit_afresh(optimised):
    options = dict(tau=1.5, death_model="cox", variance="jackknife")
    trials = pm.run_study(FEW_DEATHS, 40, looks=AT_THE_CLOSE, **options).trials
    direct = [pm.prmsmat(pm.simulate(FEW_DEATHS, trial=trial), **options).se for trial in trials["trial"]]
    close(trials["se_jackknife"], direct, rtol=1e-6)
