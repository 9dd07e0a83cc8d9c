"""Bills worked out by hand. A battery of 10 kWh has no losses, and each row is an hour."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.cycle.savings import updated_days
from edgeagent.cycle.savings_message import summed
from edgeagent.plan.demand_charge import demand_charge
from tests.memory_records import MemoryRecords
from tests.plan.sites import LOSSLESS, MONDAY
from tests.support import site

NAN = np.nan
METERS = """step_minutes = 60
[tariff.import]
price = 9
[inputs]
grid = { topic = "g", unit = "W" }
battery_power = { topic = "b", unit = "W" }
battery_soc = { topic = "s", unit = "%" }
tank = { role = "store_temperature", topic = "t", unit = "degC" }
"""
BATTERY = f"[batteries.home]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n{LOSSLESS}"
# The home uses 1 kW. The empty battery takes 2 kWh at 0.10, and gives them at 0.40.
TRADE = {"grid": [3, 1, 0, 0], "battery_power": [2, 0, -1, -1], "battery_soc": [10, 20, 15, 5]}
PRICES = [0.1, 0.1, 0.4, 0.4]


def days(assets, buy, series, kept=None, now=MONDAY + DAY, meters=METERS):
    every = series | {"billed:import_price": buy, "billed:export_price": np.multiply(buy, 0) + 0.05}
    records = MemoryRecords(
        HOUR, {name: Series(MONDAY, HOUR, np.array(each, float)) for name, each in every.items()}
    )
    return updated_days(site(meters + assets), records, kept or {}, now)


def total(*args, **options):
    return summed(days(*args, **options).values())


def test_a_trade_at_the_prices_of_its_own_time():
    found = total(BATTERY, PRICES, TRADE)
    assert (found.bill, found.own_bill, found.stored, found.saving, found.hours) == approx(
        (0.4, 1, 0, 0.6, 4)
    )


def test_a_loss_is_a_loss():
    assert total(BATTERY, PRICES[::-1], TRADE).saving == approx(-0.6)


def test_what_is_left_in_the_battery_counts_at_the_median_price():
    found = total(
        BATTERY,
        PRICES,
        {"grid": [3, 1, 1, 1], "battery_power": [2, 0, 0, 0], "battery_soc": [10, 20, 20, 20]},
    )
    assert (found.bill, found.stored, found.saving) == approx((1.2, 2 * 0.25, 0.3))


def test_self_consumption_saves_nothing():
    own = {"grid": [0, 0, 0, 1], "battery_power": [2, -1, -1, 0], "battery_soc": [10, 15, 5, 0]}
    assert total(BATTERY, PRICES, own).saving == approx(0)


@pytest.mark.parametrize(("grid", "buy"), [([3, NAN, 0, 0], PRICES), (TRADE["grid"], [0.1, NAN, 0.4, 0.4])])
def test_a_silent_meter_or_a_stopped_agent_leaves_an_hour_out(grid, buy):
    """After it, the own rule has the real battery's 2 kWh too. They are worth 0.40 each."""
    found = total(BATTERY, buy, TRADE | {"grid": grid})
    assert (found.hours, found.bill, found.own_bill, found.stored) == approx((3, 0.3, 0.1, 0.8))


@pytest.mark.parametrize(
    ("load", "power_kw", "own_bill"),
    [("duration_minutes = 60", [0, 0, 2, 0], 0.8), ("energy_kwh = 3", [0, 0, 1.5, 1.5], 2 * 0.4 + 0.3)],
)
def test_a_job_would_have_started_at_once(load, power_kw, own_bill):
    series = {"grid": power_kw, "commanded:it": power_kw, "billed:it:open": [1, 1, 1, 0]}
    found = total(f"[loads.it]\npower_kw = 2\n{load}", [0.4, 0.3, 0.1, 0.1], series)
    assert (found.bill, found.own_bill) == approx((0.1 * sum(power_kw), own_bill))


def test_a_thermostat_would_have_replaced_the_heat_as_it_was_drawn():
    """860 litres hold 1 kWh a degree. 1 kW is always drawn, and it is heated at 2 kW while that is cheap."""
    tank = "[heat_stores.it]\ntemperature_input = 'tank'\nvolume_litres = 860\nmin_c = 40\nmax_c = 60\n"
    tank += "power_kw = 3\ndaily_draw_kwh = 24\nloss_kwh_per_day = 0\n"
    power_kw = [1, 2, 2, 2, 0, 0, 0, 1]
    series = {"grid": power_kw, "commanded:it": power_kw, "billed:it:cop": [1] * 8}
    series["tank"] = [50, 50.5, 51.5, 52.5, 52.5, 51.5, 50.5, 50]
    # Slot means blur the corners of the temperature by a quarter of a degree.
    assert total(tank, [0.1] * 4 + [0.4] * 4, series).saving == approx(3 * 0.3, abs=0.16)


def test_a_demand_charge_stands_apart():
    """Four of January's 744 hours pay their part of 3 kW at 186, where the own rule has 1 kW."""
    found = total(f"{BATTERY}[tariff]\npeak_price_per_kw = 186\n", PRICES, TRADE)
    assert (found.demand_charge, found.own_demand_charge, found.saving) == approx((3, 1, 0.6 - 2))


def test_a_day_is_final_after_eight_days_and_then_outlives_its_slots():
    assert not days(BATTERY, PRICES, TRADE, now=MONDAY + 8 * DAY)[date(2026, 1, 5)].is_final
    kept = days(BATTERY, PRICES, TRADE, days(BATTERY, PRICES, TRADE), MONDAY + 100 * DAY)
    assert kept[date(2026, 1, 5)].is_final
    assert summed(days(BATTERY, [NAN], {}, kept, MONDAY + 900 * DAY).values()).saving == approx(0.6)


def test_a_job_that_waits_past_midnight_is_owed():
    """At a flat price, neither day gains or loses."""
    power_kw = [0] * 25 + [2]
    series = {"grid": power_kw, "commanded:it": power_kw, "billed:it:open": [0] * 20 + [1] * 6}
    found = days(
        "[loads.it]\npower_kw = 2\nduration_minutes = 60", [0.3] * 26, series, None, MONDAY + 2 * DAY
    )
    assert [(day.own_bill, summed([day]).saving) for day in found.values()] == [(0.6, 0), (0, 0)]


def test_an_error_code_of_a_batterys_meter_is_not_counted():
    """Its commands stand in, and give the same trade."""
    series = TRADE | {"battery_power": [2, 6553.5, -1, -1], "commanded:home": [2, 0, -1, -1]}
    assert total(BATTERY, PRICES, series).saving == approx(0.6)


@pytest.mark.parametrize("meters", [METERS, METERS.replace("grid = ", "# ")], ids=["grid", "heat alone"])
def test_heat_from_a_network_is_billed_at_its_own_price(meters):
    """The store stays at its highest temperature, so a thermostat would have done the same."""
    tank = "[heat_stores.it]\ntemperature_input = 'tank'\nvolume_litres = 860\nmin_c = 40\nmax_c = 60\n"
    tank += "power_kw = 3\ndaily_draw_kwh = 24\nsource = 'network'\ntariff = { price = 9 }\n"
    series = {"grid": [0, 0], "commanded:it": [1, 2], "tank": [60, 60]}
    found = total(
        tank, [0.3, 0.3], series | {"billed:it:cop": [1, 1], "billed:it:price": [0.05, 0.1]}, meters=meters
    )
    assert (found.bill, found.own_bill, found.saving) == approx((0.25, 0.25, 0))


@pytest.mark.parametrize("days_so_far", [1, 2, 4])
def test_a_month_s_first_days_pay_the_demand_charge_that_simulate_bills(days_so_far):
    """The mean of three days' peaks costs 31 for each kW in January, so a day's part is 1 for each kW."""
    meters = METERS.replace(
        "[tariff.import]", "[tariff]\npeak_price_per_kw = 31\npeak_count = 3\n[tariff.import]"
    )
    grid_kw = np.repeat([6.0, 3.0, 9.0, 1.0][:days_so_far], 24)
    series = {"grid": grid_kw, "battery_power": 0 * grid_kw, "battery_soc": 0 * grid_kw}
    found = total(BATTERY, 0 * grid_kw, series, now=MONDAY + 5 * DAY, meters=meters)
    simulated = demand_charge(site(meters), Slots(MONDAY, HOUR, len(grid_kw)), grid_kw)
    assert [found.demand_charge, simulated] == approx([{1: 6, 2: 2 * 4.5, 4: 4 * 6}[days_so_far]] * 2)
