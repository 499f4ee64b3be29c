"""An argument of `read_cohort` that has nothing to act on gets a note, and the cohort is read as without it."""

import io

import pytest

import prmsmat_jax as pm

from .test_awkward_files import AWKWARD, ROWS, assert_the_four

FLAGS = ROWS.assign(bled=ROWS["status"] == 1, died=ROWS["status"] == 2)
SUBJECTS, EVENTS = ROWS[ROWS["status"] != 1], ROWS[ROWS["status"] == 1]


@pytest.mark.parametrize(
    ("data", "needed", "idle"),
    [
        (ROWS, {}, {"encoding": "cp1250", "delimiter": ";", "sheet": 2, "date_order": "dmy", "drop_missing": True}),
        (ROWS, {}, {"sheet": 0}),
        (AWKWARD / "index-kept.parquet", {}, {"encoding": "cp1250", "delimiter": ";"}),
        (AWKWARD / "time-of-day.xpt", {"unit": "hours"}, {"delimiter": ";"}),
        (FLAGS, {"event": "bled", "death": "died"}, {"status": "outcome"}),
        (SUBJECTS, {"events": EVENTS}, {"event_codes": 5, "events_sheet": 1}),
        (ROWS.assign(entry=0), {"origin": "entry", "unit": "days"}, {"date_order": "dmy", "time_zone": "UTC"}),
        (
            SUBJECTS.drop(columns="status").assign(died=[8, None, None, 7]),
            {"events": EVENTS, "death_time": "died"},
            {"death_codes": 9, "censor_codes": 8, "status": "outcome"},
        ),
    ],
)
def test_each_gets_a_note(data, needed, idle):
    assert not pm.read_cohort(data, **needed).notes
    for name, value in idle.items():
        with pytest.warns(pm.DataWarning, match=f"`{name}=` does not apply here"):
            cohort = pm.read_cohort(data, **needed, **{name: value})
        assert len(cohort.notes) == 1
        assert_the_four(cohort)


def test_one_that_either_table_uses_gets_none():
    events = io.StringIO(EVENTS.to_csv(sep=":", index=False))
    assert not pm.read_cohort(SUBJECTS, events=events, delimiter=":", encoding="cp1250", death_codes=2).notes
    assert not pm.read_cohort(FLAGS, event="bled", death="died", event_codes=1, death_codes=1, censor_codes=0).notes
