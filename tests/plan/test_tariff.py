import numpy as np
import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.plan.tariff import prices, rate_prices
from tests.plan.sites import HOUR, MONDAY
from tests.support import at, site

NL = Calendar("Europe/Amsterdam", "NL")


def rate(text):
    return site(f"[tariff.import]\n{text}").tariff.import_rate


def price_at(tariff, time):
    return rate_prices(tariff, NL, Slots(at(time), HOUR, 1))[0]


def test_periods_go_by_weekday_holiday_and_month():
    tariff = rate("""price = 0.2\nperiods = [
        { from = "17:00", to = "20:00", price = 0.5, days = ["mon", "thu"], months = [1, 12] },
        { price = 0.1, days = ["sun", "holiday"] }]""")
    assert price_at(tariff, "2026-01-05T17:00+01:00") == 0.5
    assert price_at(tariff, "2026-01-05T20:00+01:00") == 0.2
    assert price_at(tariff, "2026-01-06T17:00+01:00") == 0.2  # a Tuesday
    assert price_at(tariff, "2026-02-02T17:00+01:00") == 0.2  # a Monday in February
    assert price_at(tariff, "2026-01-04T17:00+01:00") == 0.1  # a Sunday
    assert price_at(tariff, "2026-01-01T17:00+01:00") == 0.1  # New Year's Day, a Thursday


def test_a_holiday_is_its_weekday_unless_the_tariff_speaks_of_holidays():
    tariff = rate('price = 0.2\nperiods = [{ price = 0.5, days = ["thu"] }]')
    assert price_at(tariff, "2026-01-01T17:00+01:00") == 0.5


def test_a_period_past_midnight_belongs_to_the_day_on_which_it_starts():
    tariff = rate('price = 0.3\nperiods = [{ from = "22:00", to = "06:00", price = 0.1, days = ["mon"] }]')
    assert price_at(tariff, "2026-01-05T03:00+01:00") == 0.3
    assert price_at(tariff, "2026-01-06T03:00+01:00") == 0.1


def test_a_period_that_ends_within_a_slot_counts_for_its_share():
    tariff = rate('price = 0.3\nperiods = [{ from = "00:30", to = "04:30", price = 0.1 }]')
    assert price_at(tariff, "2026-01-05T04:00+01:00") == pytest.approx(0.2)


def test_spot_prices_take_fees_and_tax():
    spot = Series(MONDAY, HOUR, np.array([0.10, -0.30]))
    found, estimated = prices(rate("price = 0.15\nspot_factor = 1\ntax_pct = 20"), NL, spot.slots, spot, None)
    assert found == pytest.approx([0.30, -0.18])
    assert not estimated.any()


def test_hourly_prices_are_repeated_for_quarters_and_quarters_averaged_for_hours():
    hourly, quarters = Series(MONDAY, HOUR, np.array([0.1, 0.3])), Series(MONDAY, 900, np.arange(8.0))
    assert prices(None, NL, quarters.slots, None, hourly)[0].tolist() == [0.1] * 4 + [0.3] * 4
    assert prices(None, NL, hourly.slots, None, quarters)[0].tolist() == [1.5, 5.5]


def test_a_price_input_overrides_the_tariff_only_where_it_has_values():
    found, estimated = prices(
        rate("price = 0.3"), NL, Slots(MONDAY, HOUR, 2), None, Series(MONDAY, HOUR, np.ones(1))
    )
    assert found.tolist() == [1, 0.3]
    assert not estimated.any()


def test_late_prices_are_the_last_week_s_mean_at_that_time_of_day():
    known = Series(MONDAY - DAY, HOUR, np.r_[np.arange(24.0), np.arange(24.0) + 2])
    found, estimated = prices(None, NL, Slots(MONDAY, HOUR, 48), None, known)
    assert found[24:].tolist() == (np.arange(24) + 1).tolist()
    assert estimated.tolist() == [False] * 24 + [True] * 24
