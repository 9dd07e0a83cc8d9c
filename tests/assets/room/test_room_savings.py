"""A room's saving and degree-hours, worked out by hand. Each row is an hour."""

import json

import numpy as np
from pytest import approx

from edgeagent.assets.room.config import Room
from edgeagent.cycle.savings import DayResult, stored_days
from edgeagent.cycle.savings_message import summed
from edgeagent.cycle.savings_replay import DRY, REAL
from edgeagent.cycle.savings_terms import periods, with_present
from tests.cycle.test_savings import METERS, PRICES, days, total
from tests.support import site

ROOM = """indoor = { topic = "in", role = "room_temperature", unit = "degC" }
heating = { topic = "hp", role = "submeter", unit = "kW" }
[rooms.house]
temperature_input = "indoor"
power_input = "heating"
power_kw = 4
min_c = 20
max_c = 22
setpoint_c = 21
"""
BAND = {"billed:house:min_c": [20] * 4, "billed:house:max_c": [22] * 4}
# The thermostat would have taken 2 kW and held 21 degrees throughout.
AHEAD = BAND | {"grid": [3, 3, 1, 1], "heating": [3, 3, 1, 1], "indoor": [21.5, 22.5, 21.5, 21]}
AHEAD |= {"shifted:house:power_kw": [1, 1, -1, -1], "shifted:house:c": [0.5, 1.5, 0.5, 0]}
COLDER = BAND | {"grid": [1] * 4, "heating": [1] * 4, "indoor": [20.5, 20, 19.5, 19]}
COLDER |= {"shifted:house:power_kw": [-1] * 4, "shifted:house:c": [-0.5, -1, -1.5, -2]}


def test_heating_ahead_saves_without_a_colder_house():
    found = total(ROOM, PRICES, AHEAD)
    room = found.rooms["house"]
    assert (found.bill, found.own_bill, found.saving) == approx((1.4, 2, 0.6))
    assert (room.degree_hours, room.own_degree_hours) == (0.5, 0)
    assert (room.colder_degree_hours, room.warmer_degree_hours, found.comfort_losses) == (0, 2.5, [])


def test_a_saving_from_a_colder_house_says_so():
    found = total(ROOM, PRICES, COLDER)
    room = found.rooms["house"]
    assert (found.saving, room.degree_hours, room.colder_degree_hours) == approx((1, 1.5, 5))
    assert (room.mean_c, room.own_mean_c) == (19.75, 21)
    assert "colder than on its thermostat, by 1.25 degrees on average" in found.comfort_losses[0]


def test_for_cooling_it_is_the_warmer_house_that_is_named():
    assert not total(ROOM + 'mode = "cool"', PRICES, COLDER).comfort_losses
    [sentence] = total(ROOM + 'mode = "cool"', PRICES, AHEAD).comfort_losses
    assert "warmer than on its thermostat" in sentence


def test_heat_that_the_building_has_lost_is_owed():
    """It ends 1.5 degrees further under its twin than it began. Each is 2 kWh, at the median of 0.25."""
    mass = {"billed:house:kwh_per_c": [2] * 4, "billed:house:mass_hours": [0.01] * 4}
    found = total(ROOM, PRICES, COLDER | mass)
    assert (found.stored, found.saving) == approx((-0.75, 0.25))


def test_a_room_on_a_network_pays_that_price():
    network = ROOM + 'source = "network"\ntariff = { price = 9 }'
    found = total(network, [5] * 4, AHEAD | {"grid": [0] * 4, "billed:house:price": PRICES})
    assert (found.bill, found.saving) == approx((1.4, 0.6))


def test_before_a_fit_nothing_is_saved():
    found = total(ROOM, PRICES, {name: each for name, each in COLDER.items() if "shifted" not in name})
    assert (found.saving, found.rooms["house"].degree_hours, found.rooms["house"].own_degree_hours) == (
        0,
        1.5,
        1.5,
    )


def test_degree_hours_need_a_temperature_and_the_rooms_months():
    assert total(ROOM, PRICES, COLDER | {"indoor": [20.5, 20, 19.5, np.nan]}).rooms["house"].hours == 3
    assert not total(ROOM + "months = [6, 7]", PRICES, COLDER).rooms


def test_days_are_stored_with_their_rooms_and_earlier_ones_still_load():
    [(day, result)] = days(ROOM, PRICES, COLDER).items()
    earlier = {"hours": 1, "bill": 1, "own_bill": 2, "stored": 0, "peak_kw": 0, "own_peak_kw": 0}
    documents = json.loads(json.dumps({str(day): result.document(), "2025-01-01": earlier}))
    books = stored_days(lambda kind: documents if kind == REAL.kind else {})
    assert books[REAL][day] == result
    assert (summed(books).saving, summed(books).rooms) == (approx(2), result.rooms)
    assert "rooms" not in DayResult(**earlier).document()


def test_the_terms_restore_a_rooms_periods():
    settings = site(METERS + ROOM + 'periods = [{ from = "23:00", to = "06:00", min_c = 17 }]')
    [period] = periods(json.loads(json.dumps(with_present([], settings, 0))), type(settings), 0)
    assert period.settings.assets_of(Room)["house"].bands_c == [(17, 22), (20, 22)]


def test_a_dry_run_leaves_a_room_out_and_says_why():
    assert DRY.why_left_out(site(METERS + ROOM)) == ["what can be learnt only by steering it: house"]
