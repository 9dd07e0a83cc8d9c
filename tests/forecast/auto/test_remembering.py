"""What a simulation remembers from slot to slot changes no forecast."""

import numpy as np
import pytest

from edgeagent.core.memo import remembering
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.forecast import fit, predict
from edgeagent.forecast.auto.day_ahead import predict_day
from edgeagent.forecast.auto.hourly_table import hourly_demand, make_hourly_table
from edgeagent.forecast.auto.profiles import make_profiles
from edgeagent.forecast.days import DayGrid, quantile_before
from edgeagent.forecast.types import Known
from tests.forecast.simulated import AMSTERDAM, START


def drawn(kind, days=54):
    """With dull or empty days, one-off draws and gaps."""
    rng = np.random.default_rng(1)
    values = rng.exponential(1, (days, 24)) * rng.choice([1, 1, 1, 1, 0.2, 0.001], (days, 1))
    values += 30 * (rng.random(values.shape) < 0.003)
    values[rng.random(values.shape) < 0.03] = np.nan
    return Known(Series(START, HOUR, values.ravel()), AMSTERDAM, kind)


def table_of(known):
    grid = DayGrid.covering(AMSTERDAM, START, known.demand.end, HOUR)
    return make_hourly_table(known, grid, hourly_demand(known, grid), np.full(3, np.nan), grid.count)


@pytest.mark.parametrize("kind", ["load", "pv"])
def test_forecasts_are_the_same(kind):
    known, hours = drawn(kind), range(START + 50 * DAY, START + 53 * DAY, HOUR)
    model = fit(known.as_on(hours[0]))

    def forecasts():
        made = [predict(model, known.as_on(at), Slots(at, HOUR, 48)) for at in hours]
        assert {each.model for each in made} == {"auto"}
        return [(each.mean, each.p10, each.p90) for each in made]

    np.testing.assert_array_equal(remembering()(forecasts)(), forecasts())


def test_a_day_is_forecast_from_the_days_before_it_alone():
    known = drawn("load")
    table, fitted = table_of(known), fit(known).coefficients
    for row in range(40, 54):
        np.testing.assert_array_equal(
            predict_day(fitted, table.until(row), row), predict_day(fitted, table, row)
        )


def test_a_profile_s_quantile_is_numpy_s_weighted_one():
    table = table_of(drawn("heat"))
    found, ages = make_profiles(table, range(45, 50)).quantiles["days_p50"], np.arange(42)[::-1, None]
    for row in range(45, 50):
        past = table.demand[row - 42 : row]
        weights = (0.5 ** (ages / 2) + 0.3 * 0.5 ** (ages / 7)) * np.isfinite(past)
        wanted = np.quantile(np.nan_to_num(past), 0.5, axis=0, weights=weights, method="inverted_cdf")
        np.testing.assert_array_equal(found[row - 45], wanted)


def test_a_quantile_of_the_days_before():
    earlier = np.array([3, 1, np.nan, 2, 9])
    np.testing.assert_array_equal(quantile_before(earlier, 4, 2, 1.0, 0), [np.nan, np.nan, 3, 3, 3, 9])
    np.testing.assert_array_equal(quantile_before(earlier, 4, 3, 1.0, -1), [*[np.nan] * 4, 2, 2])
