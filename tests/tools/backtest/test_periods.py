from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.series import Series
from edgeagent.forecast.registry import MODELS
from edgeagent.tools.backtest.periods import PeriodStudy
from edgeagent.tools.backtest.slots import Recording
from edgeagent.tools.gas.totals import Totals
from tests.support import at

UTC = Calendar("UTC")


def months(amounts, horizon=1, **weather):
    return PeriodStudy(Totals("month", date(2020, 1, 1), np.array(amounts, float), weather), UTC, horizon)


def test_each_period_is_forecast_once_from_the_start_of_its_block():
    study = months(range(1, 10), horizon=2)
    [score] = study.backtest(["naive"], study.tested(first=date(2020, 5, 1))).ranking
    assert score.forecasts.tolist() == [4, 4, 6, 6, 8]
    assert (score.errors.mae, score.errors.marne_pct) == pytest.approx((1.4, 140 / 9))


def test_no_method_sees_the_periods_that_it_forecasts():
    rng = np.random.default_rng(0)
    amounts, air = rng.uniform(50, 100, 30), rng.uniform(0, 20, 30)
    found = []
    for later in (1, 3):
        study = months(np.r_[amounts[:26], later * amounts[26:]], horizon=4, temperature=air)
        result = study.backtest(study.chosen(MODELS), range(26, 30))
        found.append({score.model: score.forecasts.tolist() for score in result.ranking})
    assert len(found[0]) == 15
    assert found[0] == found[1]


def test_regression_allows_for_the_length_of_a_month_and_gives_way_where_the_weather_ends():
    air = np.random.default_rng(0).uniform(-5, 9, 18)
    lengths = np.diff(months([]).totals.edges(18))
    study = months(lengths * (100 - 3 * air), temperature=air)
    result = study.backtest(["naive", "temperature", "hw_additive"], study.tested())
    assert [score.model for score in result.ranking] == ["temperature", "naive"]
    assert result.ranking[0].errors.mae == pytest.approx(0, abs=1e-6)
    assert "two seasons" in result.unranked["hw_additive"]
    ahead = study.beyond(["temperature", "naive"])
    assert (ahead.model, ahead.starts, list(ahead.passed_over)) == (
        "naive",
        [date(2021, 7, 1)],
        ["temperature"],
    )
    longer = replace(study, totals=replace(study.totals, weather={"temperature": np.append(air, 0)}))
    assert longer.beyond(["temperature"]).amounts == pytest.approx([3100])


def test_a_period_without_weather_has_a_stand_in_and_is_counted():
    air = np.arange(20.0) % 7
    study = months(100 - air, temperature=np.where(np.arange(20) == 17, np.nan, air))
    [score] = study.backtest(["temperature"], study.tested()).ranking
    assert (score.stand_ins, score.forecasts[-3]) == (1, 98)


def test_a_method_that_needs_slots_is_scored_on_its_totals():
    demand = Series(at("2024-01-01T00:00Z"), 3600, np.repeat(np.arange(35.0) % 7 + 1, 24))
    study = PeriodStudy(Totals.of_slots(demand, {}, UTC), UTC, 2, Recording(demand, UTC))
    [score] = study.backtest(["hybrid"], study.tested()).ranking
    assert score.forecasts / study.totals.amounts[-11:] == pytest.approx(1 + 0.3 - 0.3 * 0.95)
    assert (
        "by the hour"
        in replace(study, recording=None).backtest(["hybrid"], study.tested()).unranked["hybrid"]
    )


def test_dates_outside_the_data_are_refused():
    with pytest.raises(UserError, match="2020-01-01 to 2020-09-01"):
        months(range(9)).tested(first=date(2021, 1, 1))
