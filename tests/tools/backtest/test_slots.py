import csv
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, Series
from edgeagent.tools.backtest.slots import backtest, days_to_test
from tests.forecast.simulated import AMSTERDAM, START, changed, home, substation
from tests.support import at, edgeagent


@pytest.fixture
def data(tmp_path):
    """Ten days on which demand is the day's number."""
    rows = (f"{AMSTERDAM.iso(START + hour * HOUR)},{hour // 24 + 1},5" for hour in range(240))
    path = tmp_path / "site.csv"
    path.write_text("time,heat_kw,temperature_c\n" + "\n".join(rows))
    return [path, "--column", "heat_kw", "--timezone", "Europe/Amsterdam"]


def test_a_days_forecast_does_not_depend_on_that_day_or_any_later():
    site, last = substation(24, 900), date(2025, 1, 26)
    tripled = changed(site, AMSTERDAM.instant(last), site.demand.end, lambda kw: 3 * kw)
    honest, other = (backtest(each, first=date(2025, 1, 24), last=last) for each in (site, tripled))
    np.testing.assert_array_equal([honest.mean, honest.p10, honest.p90], [other.mean, other.p10, other.p90])
    assert other.errors.mae > 5 * honest.errors.mae


def test_what_a_method_is_given_holds_nothing_of_the_future():
    site = home(5)
    known = site.known_at(START + 2 * DAY, START + 3 * DAY)
    assert known.demand.end == START + 2 * DAY
    assert not np.shares_memory(known.demand.values, site.demand.values)
    assert site.known_at(START - DAY, START).demand.end == START - DAY


def test_weather_is_observed_in_the_past_and_forecast_ahead():
    observed, forecast = (
        Series(START, HOUR, np.array([1, np.nan, 3, 4])),
        Series(START, HOUR, np.full(5, 9.0)),
    )
    site = replace(
        home(1), observed={"temperature": observed, "wind": observed}, forecasts={"temperature": forecast}
    )
    weather = site.known_at(START + 3 * HOUR, START + 4 * HOUR).weather
    assert weather["temperature"].values.tolist() == [1, 9, 3, 9]
    assert (weather["wind"].values[-1], site.perfect_weather) == (4, ["wind"])


def test_observed_weather_stands_in_where_the_forecast_has_no_value_and_is_declared():
    seen, said = Series(START, HOUR, np.array([1.0, 2, 3])), Series(START, HOUR, np.array([9, 9, np.nan]))
    site = replace(home(1), observed={"temperature": seen}, forecasts={"temperature": said})
    assert site.known_at(START + HOUR, START + 3 * HOUR).weather["temperature"].values.tolist() == [1, 9, 3]
    assert site.perfect_weather == ["temperature"]


def test_every_slot_of_a_day_with_a_clock_change_is_forecast():
    site = home(12, 1800, start=at("2025-10-18T00:00:00+02:00"))
    result = backtest(site, "yesterday", first=date(2025, 10, 26), last=date(2025, 10, 26))
    assert (result.slots.start, result.errors.count) == (at("2025-10-26T00:00:00+02:00"), 50)


def test_stand_ins_are_counted_and_progress_is_told():
    ticks = []
    result = backtest(home(10), "last_week", first=date(2025, 1, 6), on_day=lambda: ticks.append(1))
    assert result.stand_in_days == {"default_profile": 1, "auto": 6}
    assert (result.days, result.model_days, len(ticks)) == (10, 3, 10)


def test_the_days_tested_leave_history_to_learn_from_and_lie_within_the_data():
    assert days_to_test(home(100))[0] == date(2025, 2, 3)
    assert days_to_test(home(10), last=date(2030, 1, 1)) == [date(2025, 1, day) for day in range(9, 16)]
    with pytest.raises(UserError, match="covers 2025-01-06 to 2025-01-15"):
        days_to_test(home(10), first=date(2025, 2, 1))


def test_the_command_prints_every_measure_and_writes_every_slot(data, tmp_path):
    out = tmp_path / "out.csv"
    done = edgeagent("backtest", *data, "--model", "yesterday", "--from", "2025-01-14", "--out", out)
    lines = [line.replace(" %", "").split() for line in done.stdout.splitlines()]
    header, mean = (next(line for line in lines if word in line) for word in ("MARNE", "mean"))
    scores = dict(zip(header[1:], mean[1:], strict=True))
    assert list(scores) == ["ME", "MAE", "MSE", "RMSE", "MPE", "MAPE", "MARNE", "U1", "U2"]
    assert [float(scores[name]) for name in ("ME", "RMSE", "MAPE", "MARNE")] == [1, 1, 10.56, 10]
    assert "perfect forecast" in done.stdout
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert (len(rows), list(rows[0])) == (48, ["time", "mean", "p10", "p50", "p90"])
    assert (rows[0]["time"], float(rows[0]["mean"])) == ("2025-01-14T00:00:00+01:00", 8)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--model", "hybird"], 'Did you mean "hybrid"'),
        (["--model", "hybrid", "--option", "weeks"], "KEY=VALUE"),
        (["--model", "hybrid", "--option", "weeks=many"], "weeks"),
        (["--from", "2026-01-01"], "2025-01-15"),
    ],
)
def test_a_wrong_call_names_its_cause(data, flags, cause):
    assert cause in edgeagent("backtest", *data, *flags, expect=2).stderr
