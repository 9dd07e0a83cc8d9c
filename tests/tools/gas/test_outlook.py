from datetime import date, timedelta

import numpy as np
import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.tools.gas.outlook import outlook
from edgeagent.tools.gas.totals import Totals

UTC = Calendar("UTC")


def days_of(first_year, years):
    first = date(first_year, 1, 1)
    return [first + timedelta(offset) for offset in range((date(first_year + years, 1, 1) - first).days)]


def simulated(years, noise=0.0, seed=0):
    """Demand of 10, and 5 more for each degree below 16, from 2001 on."""
    rng, days = np.random.default_rng(seed), days_of(2001, years)
    spells = np.convolve(rng.normal(0, 1.2, len(days) + 7), np.ones(8), "valid")
    air = 10 - 9 * np.cos(2 * np.pi * np.arange(len(days)) / 365.25) + spells
    amounts = (10 + 5 * np.maximum(16 - air, 0)) * (1 + rng.normal(0, noise, len(days)))
    return Totals("day", days[0], amounts, {"temperature": air}), dict(zip(days, air, strict=True))


def test_three_even_years_by_hand():
    weather = {day: 2.0 * (day.year - 1990) for day in days_of(1990, 3)}  # demand of 90, 80 and 70
    result = outlook(simulated(3)[0], weather, UTC, date(2004, 2, 1), date(2004, 3, 10))
    deviation = 10 * np.sqrt(1 + 1 / 3)  # of a fourth value, about the mean of three
    february, march = result.months
    assert (result.weather_years, result.warnings, february.days, march.days) == (3, (), 29, 10)
    assert result.days[28].total.bands == pytest.approx(80 + deviation * np.array([-2, -1, 1, 2]))
    assert (february.total.mean, february.total.deviation) == pytest.approx((29 * 80, 29 * deviation))
    assert (march.highest_day.mean, march.highest_day.deviation) == pytest.approx((80, deviation))
    assert result.total.mean == pytest.approx(39 * 80)


def test_the_bands_hold_what_they_should_of_simulated_years_to_come():
    everything, air = simulated(40, noise=0.1)
    count, scores = len(days_of(2001, 15)), {"day": [], "month": [], "peak": []}
    history = Totals("day", everything.first, everything.amounts[:count], everything.weather)
    result = outlook(history, dict(list(air.items())[:count]), UTC, date(2017, 1, 1), date(2017, 12, 31))
    for year in range(2016, 2041):
        actual = everything.amounts[everything.index(date(year, 1, 1)) :][:365]
        scores["day"] += [
            (x - d.total.mean) / d.total.deviation for x, d in zip(actual, result.days, strict=True)
        ]
        for month in result.months:
            part = actual[(month.first - date(2017, 1, 1)).days :][: month.days]
            scores["month"].append((part.sum() - month.total.mean) / month.total.deviation)
            scores["peak"].append((part.max() - month.highest_day.mean) / month.highest_day.deviation)
    for found in scores.values():
        assert 0.58 < np.mean(np.abs(found) < 1) < 0.8
        assert np.mean(np.abs(found) < 2) > 0.88


def test_short_records_are_said_to_make_the_bands_too_narrow():
    history, air = simulated(1, noise=0.1)
    result = outlook(history, air, UTC, date(2002, 7, 1), date(2003, 6, 30))
    assert [warning.code for warning in result.warnings] == ["few_weather_years", "errors_untried"]
    assert all(day.total.deviation > 0 for day in result.days)


def test_a_winter_of_demand_says_little_of_summer():
    history, air = simulated(3)
    winter = Totals("day", history.first, history.amounts[:50], history.weather)
    assert "weather_unseen" in [
        w.code for w in outlook(winter, air, UTC, date(2004, 1, 1), date(2004, 12, 31)).warnings
    ]


def test_what_is_lacking_is_named():
    history, air = simulated(1)
    with pytest.raises(UserError, match="--weather"):
        outlook(history, dict(list(air.items())[:100]), UTC, date(2002, 1, 1), date(2002, 12, 31))
    with pytest.raises(UserError, match="1 to 366 days"):
        outlook(history, air, UTC, date(2002, 1, 1), date(2003, 2, 1))
    with pytest.raises(UserError, match="needs temperature"):
        outlook(Totals("day", history.first, history.amounts), air, UTC, date(2002, 1, 1), date(2002, 2, 1))
