"""A site over the years: inputs that join, leave, fall silent or get a new name. The series are simulated."""

from contextlib import closing

import numpy as np
import pytest
from pytest import approx

from edgeagent.config import load_settings, parse_settings
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, Quality, Series, Slots
from edgeagent.cycle.demand import demand
from edgeagent.cycle.peaks import peaks_so_far
from edgeagent.history import History
from tests.daemon.stepped import SteppedDaemon
from tests.memory_records import MemoryRecords
from tests.support import SITE, at, edgeagent, site

NOW = at("2026-02-20T00:00+01:00")
HOURS = np.arange(30 * 24)
HOME_KW = np.random.default_rng(0).uniform(1.5, 2.5, len(HOURS))
SUN_KW = 3.0 * (abs(HOURS % 24 - 12) < 3)
PAST = {"grid": Series(NOW - 30 * DAY, HOUR, HOME_KW - SUN_KW), "pv": Series(NOW - 30 * DAY, HOUR, SUN_KW)}
HEAD = "step_minutes = 60\n[tariff]\npeak_price_per_kw = 5\n[inputs]\n"
GRID, PV = 'grid = { topic = "grid", unit = "kW" }\n', 'pv = { topic = "pv", unit = "kW" }\n'
RENAMED = 'p1 = { role = "grid", topic = "grid", unit = "kW", renamed_from = "grid" }\n'


def run(home, minutes=4, **more):
    for _ in range(minutes):
        home.step(home.clock.now + 60, {"grid": "2", "pv": "0"} | more)


def tomorrow_kwh(home):
    return [sum(home.latest(f"forecast/{name}")["mean"][24:48]) for name in ("base_load", "pv")]


@pytest.fixture
def home(tmp_path):
    with closing(SteppedDaemon(parse_settings(SITE + HEAD + GRID + PV, tmp_path), NOW, PAST)) as daemon:
        run(daemon)
        yield daemon


@pytest.mark.parametrize(
    "inputs",
    [
        GRID + PV + 'battery_power = { topic = "new", unit = "kW" }',
        GRID + PV + 'garage = { role = "pv", topic = "new", unit = "kW" }',
        GRID + PV + 'sold = { role = "grid", topic = "new", unit = "kW", scale = -1 }',
        RENAMED + PV,
    ],
    ids=["battery", "array", "register", "name"],
)
def test_an_edit_of_the_config_keeps_the_past_and_the_month_s_peak(home, tmp_path, inputs):
    settings = parse_settings(SITE + HEAD + inputs, tmp_path)
    home.agent.reconfigure(settings)
    run(home, new="0")
    assert tomorrow_kwh(home) == approx([48, 15], rel=0.06)
    assert max(peaks_so_far(settings, home.storage, NOW).daily_kw.values()) == approx(2.5, abs=0.02)


def test_a_sum_is_missing_before_any_input_joined_and_in_a_later_gap():
    settings = site(HEAD + PV + 'garage = { role = "pv", topic = "new", unit = "kW" }')
    values = {"pv": [np.nan, 1, 1, 1, 1], "garage": [np.nan, np.nan, 2, np.nan, 2]}
    records = MemoryRecords(HOUR, {name: Series(NOW, HOUR, np.array(each)) for name, each in values.items()})
    found = demand(settings, records, "pv", Slots(NOW, HOUR, 5))
    np.testing.assert_array_equal(found.values, [np.nan, 1, 3, np.nan, 3])


def test_days_on_which_panels_exported_before_their_meter_joined_are_not_learnt():
    records = MemoryRecords(HOUR, {"grid": PAST["grid"], "pv": PAST["pv"].between(NOW - 5 * DAY, NOW)})
    found = demand(site(HEAD + GRID + PV), records, "base_load", PAST["grid"].slots).values
    np.testing.assert_allclose(found[-120:], HOME_KW[-120:])
    assert np.isnan(found[1:-120]).all()


def test_a_filled_slot_makes_no_peak():
    grid = Series(NOW, HOUR, np.array([2.0, 9]), np.array([0, Quality.FILLED], np.uint8))
    peaks = peaks_so_far(site(HEAD + GRID), MemoryRecords(HOUR, {"grid": grid}), NOW + 2 * HOUR)
    assert max(peaks.daily_kw.values()) == 2


def test_a_renamed_input_has_its_meters_days_and_documents(tmp_path):
    keys = 'role = "heat", topic = "m/+", unit = "kW", renamed_from = ["heat", "older"]'
    settings = parse_settings(f"{SITE}{HEAD}flats = {{ {keys} }}", tmp_path)
    with History.open(settings, write=True) as history:
        for name, days in (("older/1", 3), ("heat/1", 2), ("flats/1", 1), ("heater", 1)):
            history.write_series(name, Series(NOW - days * DAY, HOUR, np.full(24, float(days))))
        history.put("nomination", "heat:2026-02-19", 5)
        assert history.names() == ["flats/1", "heater"]
        assert [each.mean for each in history.daily("flats/1", settings.site.calendar).values()] == [3, 2, 1]
        assert history.items("nomination") == {"flats:2026-02-19": 5}
        assert history.get("nomination", "flats:2026-02-19") == 5


def test_two_inputs_cannot_share_a_past():
    with pytest.raises(UserError, match=r'inputs.p1.renamed_from: "grid" is a name of inputs.grid'):
        site(HEAD + GRID + RENAMED)


def test_check_names_a_lost_series_each_model_and_what_that_lacks(tmp_path):
    config, model = tmp_path / "site.toml", '[forecasts.base_load]\nmodel = "temperature"'
    config.write_text(SITE + HEAD + RENAMED.replace(', renamed_from = "grid"', "") + PV + model)
    with History.open(load_settings(config), write=True) as history:
        history.write_series("grid", PAST["grid"])
    said = edgeagent("check", "-c", config)
    assert "base_load (temperature), pv (auto)" in said.stdout
    assert 'give it renamed_from = "grid"' in said.stderr
    assert "needs an input with the role temperature" in said.stderr
    config.write_text(SITE + HEAD + RENAMED + PV)
    assert not edgeagent("check", "-c", config).stderr


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_the_forecast_of_a_series_that_has_left_is_cleared(home, tmp_path, how):
    settings = parse_settings(SITE + HEAD + GRID, tmp_path)
    if how == "reload":
        home.agent.reconfigure(settings)
    else:
        home.agent.settings = settings
        home.restart()
    assert [each for each in home.published() if each[0].startswith("forecast/")] == [("forecast/pv", "")]


def test_a_forecast_says_that_its_meter_is_silent_and_how_long_it_holds(home):
    for _ in range(3 * 24):
        home.step(home.clock.now + HOUR, {})
    sent = home.latest("forecast/base_load")
    assert [each["code"] for each in sent["warnings"]] == ["readings_stale"]
    assert at(sent["valid_until"]) - at(sent["issued_at"]) == 2 * HOUR


def test_a_meter_that_has_grown_tenfold_is_reported(home):
    for hour in range(26):
        for _ in range(4):
            home.step(
                home.clock.now + 900, {"grid": f"{10 * (HOME_KW - SUN_KW)[hour]}", "pv": f"{SUN_KW[hour]}"}
            )
    assert ("level_changed", "grid") in home.warnings()
