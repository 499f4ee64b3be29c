"""Each refusal names the cause, the place and the mend."""

import io

import pytest

import prmsmat_jax as pm

from ..support import close

ROWS = "id,time,status,arm\na,1,1,0\na,4,0,0\nb,2,1,1\nb,5,2,1\n"
SPANS = "id,start,time,status,arm\na,0,1,1,0\na,1,4,0,0\nb,0,5,2,1\n"


def read(text, **options):
    return pm.read_cohort(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ROWS, {"arm": "trt"}, "no column 'trt'. Its columns are 'id', 'time', 'status', 'arm'. .*`arm=`"),
        (ROWS + "c,,0,1\n", {}, "'time' is missing on line 6"),
        (ROWS + "c,NA,0,1\n", {}, "'time' is missing on line 6"),
        (ROWS + "c,soon,0,1\n", {}, "'soon', which is not a finite number, on line 6"),
        (ROWS + "c,inf,0,1\n", {}, "not a finite number, on line 6"),
        (ROWS + ",3,0,1\n", {}, "'id' is missing on line 6"),
        (ROWS + "c,3,0,\n", {}, "'arm' is missing on line 6"),
        (ROWS + "c,3,,1\n", {}, "'status' is missing on line 6"),
        (ROWS + "c,-1,0,1\n", {}, "Subject 'c' has a negative time .* line 6"),
        (ROWS + "c,3,7,1\n", {}, "unknown status '7' on line 6.*`death_codes=`"),
        (ROWS + "b,6,1,1\n", {}, "Subject 'b' has an event after death: see line 6"),
        (ROWS + "b,5,2,1\n", {}, "Subject 'b' has two deaths"),
        (ROWS + "a,6,1,0\n", {}, "Subject 'a' has an event.* after censoring"),
        (ROWS + "a,2,1,1\n", {}, "Subject 'a' has rows in both arms"),
        (ROWS + "c,3,0,2\n", {}, "labels '0', '1', '2'. .*`treated=` and `control=`"),
        (ROWS + "c,3,0,1,9\n", {}, "more fields than the header names on line 6"),
        (ROWS.replace(",1\n", ",0\n"), {}, "only one arm"),
        (ROWS.replace(",0\n", ",2\n"), {}, "Say which is the treated arm with `treated=`"),
        (ROWS.replace(",0\n", ",placebo\n"), {"treated": "drug"}, "'drug' is not one of them"),
        (ROWS.replace(",1,1,", ",1,0,").replace("a,1,0,0\n", "").replace("b,2,1,1\n", ""), {}, "no events"),
        (ROWS.replace(",2,1\n", ",death,1\n"), {}, "unknown status 'death'"),
        (ROWS, {"event_codes": 1, "death_codes": 1}, "'1' is in both"),
        (ROWS, {"event": "status"}, "indicator column 'status' has '2' on line 5"),
        (ROWS.replace("status", "time"), {}, "2 columns called 'time'"),
        (SPANS.replace("a,1,4", "a,0.5,4"), {"start": "start"}, "Subject 'a' has overlapping rows: see line 3"),
        (SPANS.replace("a,1,4", "a,5,4"), {"start": "start"}, "starts after it stops"),
        ("id,time,status,arm\n", {}, "no rows"),
        ("", {}, "is empty"),
    ],
)
def test_bad_rows(text, options, message):
    with pytest.raises(pm.DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message", "follow_up"),
    [
        (SPANS.replace("a,1,4", "a,2,4"), {"start": "start"}, "Found 1 gap in the rows of 1 subject", [4, 5]),
        (SPANS.replace("b,0,5", "b,2,5"), {"start": "start"}, "before a first row that starts after time 0", [4, 5]),
        (ROWS + "c,3,1,1\n", {}, "1 subject with no closing row", [4, 5, 3]),
        (ROWS + "c,3,0,2\n", {"treated": 1, "control": 0}, "Left out 1 subject of other arms: '2'", [4, 5]),
        (ROWS + "a,1,1,0\n", {}, "Found 1 duplicate event row", [4, 5]),
    ],
)
def test_nothing_is_settled_silently(text, options, message, follow_up):
    with pytest.warns(pm.DataWarning, match=message):
        cohort = read(text, **options)
    close(cohort.follow_up, follow_up)
    assert message in " ".join(str(cohort).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 4.5}, "past the follow-up of the control arm. The largest usable `tau=` is 4"),
        ({"tau": 0.5}, "no events by the horizon 0.5. Set `tau=` to 1 or later"),
        ({"tau": -1}, "not negative"),
        ({"tau": "end"}, "must be a time"),
        ({"a_d": 2}, "`a_d=` must be 0"),
        ({"variance": "robust"}, "`variance=` must be one of 'influence'"),
        ({"alternative": "both"}, "`alternative=`"),
        ({"death_model": "weibull"}, "`death_model=`"),
        ({"confidence_level": 95}, "below 1"),
        ({"weight_bounds": (2, 1)}, "`weight_bounds=`"),
        ({"intervals": [1, 2]}, "follow-up lasts until 5"),
        ({"covariates": "age"}, "no covariates"),
        ({"endpoint": "stroke"}, "no endpoint 'stroke'"),
        ({"dtype": "float16"}, "`dtype=`"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.prmsmat(read(ROWS), **options)


def test_a_frame_is_not_a_cohort(rows):
    with pytest.raises(ValueError, match="Use read_cohort first"):
        pm.prmsmat(rows)
