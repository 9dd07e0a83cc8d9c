import csv
import time
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from edgeagent.config import load_settings
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Series
from edgeagent.forecast.types import Known
from edgeagent.history import History
from edgeagent.history.retention import prune
from edgeagent.tools.gas.nomination import nominate
from edgeagent.tools.gas.nomination_desk import NominationDesk
from edgeagent.tools.sources import SeriesRequest, load, read_temperatures
from tests.cli.heat_site import AMSTERDAM, ZONE, gas_and_air, write_file, write_site
from tests.support import at, edgeagent

NOON = at("2024-02-14T12:00+01:00")
TOMORROW = date(2024, 2, 15)


def table(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-30", 23), ("2024-03-31", 24), ("2024-10-26", 25)])
def test_a_gas_day_has_as_many_rows_as_hours(day, hours):
    day = date.fromisoformat(day)
    demand = Series(AMSTERDAM.instant(day) - 30 * DAY, 900, np.full(29 * 96 + 50, 4.0))
    made = nominate(Known(demand, AMSTERDAM, "gas", day_start_minutes=360), day, "yesterday")
    assert (len(made.hours), made.total.mean) == (hours, 4 * hours)
    assert AMSTERDAM.local(made.start).hour == AMSTERDAM.local(made.slots.end).hour == 6


def test_the_totals_bounds_know_that_the_hours_errors_cancel():
    demand = Series(NOON - 120 * DAY, 3600, np.random.default_rng(0).normal(50, 5, 120 * 24))
    made = nominate(Known(demand, AMSTERDAM, "gas", day_start_minutes=360), TOMORROW, "average")
    assert made.total.p90 - made.total.mean == pytest.approx(1.28 * 5 * np.sqrt(24), rel=0.3)


def test_what_is_accepted_is_what_was_shown_and_it_is_compared_later(tmp_path):
    gas, air = gas_and_air(NOON, 30)
    desk = NominationDesk.of(load_settings(write_site(tmp_path, gas, air)), None, NOON)
    shown, _ = desk.propose(TOMORROW)
    with History.open(desk.settings, write=True) as history:
        history.write_series("gas", Series(gas.start, 3600, np.full(33 * 24, 100.0)))
    assert desk.decide(TOMORROW, accept=True)[0] == shown == desk.decide(TOMORROW, accept=True)[0]
    assert desk.propose(TOMORROW)[0].total.mean == 2400
    assert "stands" in desk.decide(TOMORROW, accept=False)[1]
    assert desk.accepted(TOMORROW)[0] == shown
    with pytest.raises(UserError, match="No proposal"):
        desk.decide(TOMORROW, accept=True)
    desk.propose(TOMORROW)
    later = replace(desk, now=NOON + 2 * DAY)
    with pytest.raises(UserError, match="begun already"):
        later.decide(TOMORROW, accept=True)
    assert [row[1:] for row in later.decisions()] == [("accepted", 2400), ("rejected", 2400)]
    assert np.isnan(desk.decisions()[0][2])


def test_a_site_through_the_commands(tmp_path):
    gas, air = gas_and_air(time.time(), 400)
    gas.values[5000:5010] = np.nan
    config = write_site(tmp_path, gas, air)
    day = ("--day", AMSTERDAM.date_of(time.time()) + timedelta(2))
    assert "was accepted" in edgeagent("nominate", "-c", config, *day, "--accepted", expect=2).stderr
    accepted = edgeagent("nominate", "-c", config, *day, "--accept", "--csv").stdout
    assert "T07:00" in max(table(accepted), key=lambda row: float(row["mean"]))["time"]
    assert edgeagent("nominate", "-c", config, *day, "--accepted", "--csv").stdout == accepted
    assert "accepted" in edgeagent("nominate", "-c", config, "--list").stdout
    done = edgeagent("outlook", "-c", config, "--out", tmp_path / "days.csv")
    days = table((tmp_path / "days.csv").read_text())
    assert len(days) in (365, 366)
    assert sum(float(row["mean"]) for row in days) == pytest.approx(np.nansum(gas.values[-8760:]), rel=0.03)
    assert "too narrow" in done.stderr
    report = edgeagent("inspect", "-c", config, "--out", tmp_path / "slots.csv").stdout
    assert f"{AMSTERDAM.iso(gas.start + 5000 * 3600)} for 10 h" in report
    assert [row["fault"] for row in table((tmp_path / "slots.csv").read_text())].count("gap") == 10


def test_days_whose_slots_were_pruned_still_count(tmp_path):
    config = write_site(tmp_path, *gas_and_air(NOON, 60))
    whole = load(config, SeriesRequest())
    with History.open(settings := load_settings(config), write=True) as history:
        prune(history, settings.site.calendar, 20, NOON)
    pruned = load(config, SeriesRequest())
    assert len(pruned.recording.demand.values) < 30 * 24
    assert pruned.temperatures == pytest.approx(whole.temperatures)
    assert np.nansum(pruned.totals.amounts) == pytest.approx(whole.totals.amounts.sum(), rel=0.04)


def test_a_file_is_nominated_for_the_day_after_its_end(tmp_path):
    path = write_file(tmp_path / "gas.csv", *gas_and_air(NOON, 20))
    rows = table(
        edgeagent("nominate", path, *ZONE, "--model", "yesterday", "--gas-day-start", "05:00", "--csv").stdout
    )
    assert (len(rows), rows[0]["time"]) == (24, "2024-02-15T05:00:00+01:00")
    assert "overwrite" in edgeagent("nominate", path, *ZONE, "--out", path, expect=2).stderr
    assert "need -c" in edgeagent("nominate", path, *ZONE, "--accept", expect=2).stderr


def test_a_weather_file_may_have_days_or_hours_in_any_unit(tmp_path):
    (days := tmp_path / "days.csv").write_text(
        "time,temperature_f\n2024-01-01,32\n2024-01-02,\n2024-01-03,50\n"
    )
    assert read_temperatures(days, "UTC") == pytest.approx({date(2024, 1, 1): 0, date(2024, 1, 3): 10})
    gas, air = gas_and_air(at("2024-02-14T00:00+01:00"), 3)
    found = read_temperatures(write_file(tmp_path / "hours.csv", gas, air), "Europe/Amsterdam")
    assert list(found.values()) == pytest.approx(air.values.reshape(3, 24).mean(axis=1), abs=0.01)


@pytest.mark.parametrize(("column", "week"), [("heat_mw", 2), ("heat_mwh", 14), ("coal_t", 14)])
def test_daily_rows_of_a_rate_are_averaged_and_others_added(tmp_path, column, week):
    rows = "".join(f"2024-01-{day:02},2\n" for day in range(1, 15))
    (path := tmp_path / "days.csv").write_text(f"time,{column}\n{rows}")
    assert load(path, SeriesRequest(column, "UTC")).totals.by("week").amounts.tolist() == [week, week]
