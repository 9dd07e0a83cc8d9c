from datetime import UTC, datetime

import pandas as pd
import pytest

from edgeagent import api

START = datetime(2026, 1, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"start": START.replace(tzinfo=None)}, "time zone"),
        ({"step_minutes": 7}, "5, 15, 30 or 60"),
        ({"timezone": "Europe/Pari"}, "Europe/Paris"),
        ({"weather": {"temprature": [1.0]}}, 'Did you mean "temperature"'),
        ({"model": "hybird"}, 'Did you mean "hybrid"'),
    ],
)
def test_a_wrong_argument_is_named(wrong, words):
    with pytest.raises(api.UserError, match=words):
        api.forecast([1.0] * 48, **{"start": START, "step_minutes": 60, "timezone": "UTC"} | wrong)


def test_a_misspelt_column_is_not_passed_over():
    settings = api.parse_settings('[site]\nname = "a"\ntimezone = "UTC"')
    with pytest.raises(api.UserError, match='Did you mean "pv_kw"'):
        api.plan(settings, {"load_kw": [1], "pv_w": [1000]}, start=START)


DAY_KW = [0.3] * 18 + [2.0] * 3 + [0.3] * 3
HOURLY = pd.Series(DAY_KW * 28, pd.date_range(START, periods=28 * 24, freq="h"))


def forecast(demand, **more):
    return api.forecast(demand, start=START, step_minutes=60, timezone="UTC", **more)


@pytest.mark.parametrize(
    "demand",
    [
        HOURLY.drop(HOURLY.index[100:135]),
        HOURLY[50:].tz_convert("Asia/Tokyo")[::-1],
        HOURLY.repeat(4).set_axis(pd.date_range(START, periods=28 * 96, freq="15min")),
        HOURLY.tz_localize(None),
        HOURLY.reset_index(drop=True),
    ],
    ids=["absent rows", "later, backwards and elsewhere", "another step", "no zone", "row numbers"],
)
def test_a_pandas_series_is_placed_by_its_index(demand):
    made = forecast(demand, weather=pd.DataFrame({"humidity": 50.0}, HOURLY.index))
    assert made.start == "2026-02-02T00:00:00+00:00"
    assert made.mean[:24] == pytest.approx(DAY_KW, abs=0.06)


@pytest.mark.parametrize(
    ("demand", "words"),
    [
        (HOURLY.to_frame("kw"), "one of its columns"),
        (HOURLY.tz_localize(None).drop(HOURLY.index[9].tz_localize(None)), "needs a time zone"),
        (HOURLY.reset_index(drop=True).drop(9), "skips rows"),
        (pd.concat([HOURLY, HOURLY[:1]]), "a time twice"),
        (HOURLY.set_axis(HOURLY.index + pd.to_timedelta(range(28 * 24), "s")), "no even step"),
        (HOURLY.astype(str) + " kW", "finite numbers"),
    ],
)
def test_an_index_that_cannot_be_honoured_is_refused(demand, words):
    with pytest.raises(api.UserError, match=words):
        forecast(demand)


def test_a_plan_takes_a_frame_from_start_on():
    settings = api.parse_settings('[site]\nname = "a"\ntimezone = "UTC"\nstep_minutes = 60')
    frame = pd.DataFrame({"load_kw": HOURLY[:24], "import_price": 0.5})
    assert api.plan(settings, frame, start=START.replace(hour=18)).cost == pytest.approx(3.45)
