"""Simulated demand for the methods' tests."""

from dataclasses import replace

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.forecast.registry import make_method
from edgeagent.forecast.types import Known
from tests.support import at

UTC = Calendar("UTC")
BERLIN = Calendar("Europe/Berlin", "DE")
MONDAY = at("2024-01-01T00:00Z")


def hourly(days, weather=None, calendar=UTC, **kwargs):
    """Known from rows of 24 hours that start on a Monday."""
    series = {role: Series(MONDAY, 3600, np.ravel(values)) for role, values in (weather or {}).items()}
    return Known(Series(MONDAY, 3600, np.array(days, float).ravel()), calendar, weather=series, **kwargs)


def run(model, known, hours=24, **options):
    method, step = make_method(model, options), known.demand.step_seconds
    return method.predict(method.fit(known), known, Slots(known.demand.end, step, hours * 3600 // step)).mean


def air(days, seed=0):
    """Hourly temperatures with spells of weather, a daily swing of changing size, and noise."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 24)
    spells, swing = (
        np.interp(hours, np.arange(days) * 24, rng.normal(m, s, days)) for m, s in [(2, 3), (2, 1)]
    )
    return (spells - swing * np.cos(2 * np.pi * (hours - 3) / 24) + rng.normal(0, 0.5, len(hours))).reshape(
        -1, 24
    )


def building(issue, step, days=45, seed=0):
    """A heated building in Berlin with a morning peak, and its true demand on the next 60 hours."""
    rng, slots = np.random.default_rng(seed), Slots(issue - days * DAY, step, (days + 4) * DAY // step)
    clock = BERLIN.wall_seconds(slots.starts) % DAY // 3600
    spells = np.interp(slots.starts, slots.starts[:: DAY // step], rng.normal(4, 2, days + 4))
    weather = {"temperature": spells} | {
        role: rng.uniform(20, 80, slots.count) for role in ("irradiance", "wind", "humidity")
    }
    truth = Series(slots.start, step, 30 - spells + 30 * (clock == 7) + rng.normal(0, 0.3, slots.count))
    series = {role: Series(slots.start, step, values) for role, values in weather.items()}
    past = truth.before(issue)
    return Known(replace(past, values=past.values.copy()), BERLIN, "heat", series), truth.between(
        issue, issue + 60 * 3600
    )
