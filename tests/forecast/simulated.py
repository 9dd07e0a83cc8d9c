"""Simulated sites whose true demand is known, to forecast against."""

from dataclasses import replace

import numpy as np

from edgeagent.core.calendar import Calendar, weekdays
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.forecast import fit, predict
from edgeagent.tools.backtest.slots import Recording
from tests.support import at

AMSTERDAM = Calendar("Europe/Amsterdam", "NL")
START = at("2025-01-06T00:00:00+01:00")  # a Monday


def clock(slots, calendar=AMSTERDAM):
    """The local hour, as a fraction, and whether the day is off work."""
    wall = calendar.wall_seconds(slots.starts)
    return wall % DAY / HOUR, (weekdays(wall // DAY) >= 5) | calendar.holidays(wall // DAY)


def home_kw(slots, calendar=AMSTERDAM):
    """0.3 kW, 1.5 kW from 18:00 to 20:00, and 1 kW from 10:00 to 14:00 on days off."""
    hour, off = clock(slots, calendar)
    return 0.3 + 1.2 * ((hour >= 18) & (hour < 20)) + 0.7 * (off & (hour >= 10) & (hour < 14))


def home(days, step=HOUR, noise=0.1, start=START, calendar=AMSTERDAM):
    slots = Slots(start, step, days * DAY // step)
    values = home_kw(slots, calendar) * np.random.default_rng(1).lognormal(0, noise, slots.count)
    return Recording(Series(start, step, values), calendar)


def substation(days, step=HOUR, mean_c=4.0, noise=0.03):
    """10 kW of hot water and 5 kW per degree below 15, with the air swinging by some 4 degrees a day."""
    random, slots = np.random.default_rng(2), Slots(START, step, days * DAY // step)
    elapsed_days = (slots.starts - START) / DAY
    air = np.interp(elapsed_days, np.arange(days + 1), mean_c + random.normal(0, 3, days + 1))
    air -= 2 * np.cos(2 * np.pi * (elapsed_days - 0.1))
    values = (10 + 5 * (15 - air).clip(0)) * random.lognormal(0, noise, slots.count)
    return Recording(
        Series(START, step, values), AMSTERDAM, "heat", {"temperature": Series(START, step, air)}
    )


def changed(recording, start, end, change):
    """With `change` applied to the demand between two instants."""
    values, slots = recording.demand.values.copy(), recording.demand.slots
    part = slice(slots.index(start), slots.index(end))
    values[part] = change(values[part])
    return replace(recording, demand=replace(recording.demand, values=values))


def issue(recording, issued_at, hours=24, model="auto", options=None, weather_hours=96):
    """The forecast made then, and what came of it."""
    known = recording.known_at(issued_at, issued_at + weather_hours * HOUR)
    slots = Slots.covering(issued_at, issued_at + hours * HOUR, recording.demand.step_seconds)
    return predict(fit(known, model, options), known, slots), recording.demand.on(slots).values


def relative_error(forecast, actual):
    return np.abs(forecast - actual).mean() / actual.mean()


def codes(forecast):
    return [warning.code for warning in forecast.warnings]


def assert_sound(forecast):
    rows = np.array([forecast.mean, forecast.p10, forecast.p50, forecast.p90])
    assert rows.shape == (4, forecast.slots.count)
    assert np.isfinite(rows).all() and (rows >= 0).all()
    assert (np.diff(rows[1:], axis=0) >= 0).all()
