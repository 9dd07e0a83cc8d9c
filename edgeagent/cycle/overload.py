"""Foresees an overload from a forecast or a plan. `control/overload.py` watches the live readings."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot
from edgeagent.core.series import Floats, Slots
from edgeagent.cycle.balance import grid_power
from edgeagent.cycle.trust import trusted
from edgeagent.forecast.types import Forecast
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.ratings import Rating, grid_rating, meter_rating

_EXPORT_PROOF_DAYS = 14


def grid_overloads(
    settings: Settings, snapshot: Snapshot, forecasts: Mapping[str, Forecast], schedule: Schedule | None
) -> Iterator[Notice]:
    """Most inverters hold an export limit themselves, so that counts only where it has lately been passed."""
    if (rating := grid_rating(settings)) is None or (load := forecasts.get("base_load")) is None:
        return
    if schedule is None:
        slots, power_kw = load.slots, load.mean - (forecasts["pv"].mean if "pv" in forecasts else 0)
    else:  # what the plan gives up beyond the export limit still flows, where nothing holds it back
        slots, power_kw = schedule.slots, schedule.grid_kw
        power_kw = power_kw - schedule.curtail_kw * (power_kw < 0.01 - rating.backward_kw)
    if rating.excess_kw(min(float(power_kw.min()), 0.0)):
        past = Slots.before(snapshot.now, _EXPORT_PROOF_DAYS, slots.step_seconds)
        past_kw = grid_power(settings, snapshot.records, past).without_filled().values
        if not rating.excess_kw(float(np.nanmin(past_kw, initial=0))):
            rating = rating._replace(backward_kw=math.inf)
    yield from _expected(settings, rating, slots, power_kw)


def meter_overloads(
    settings: Settings, snapshot: Snapshot, name: str, forecast: Forecast
) -> Iterator[Notice]:
    """For a feeder or a heat meter. One under a wildcard has no live reading, so its last slot is judged."""
    if (rating := meter_rating(settings, name)) is None or name in ("base_load", "pv"):
        return
    if name not in settings.inputs:
        step_seconds = forecast.slots.step_seconds
        last = trusted(
            settings, snapshot.records, name, Slots(forecast.slots.start - step_seconds, step_seconds, 1)
        )
        if rating.excess_kw(power_kw := float(last.values[0])):
            yield Notice("overload", name, f"Its last slot had {rating.describe(power_kw)}.")
    yield from _expected(settings, rating, forecast.slots, forecast.mean)


def _expected(settings: Settings, rating: Rating, slots: Slots, power_kw: Floats) -> Iterator[Notice]:
    excess_kw = np.array([rating.excess_kw(each) for each in power_kw.tolist()])
    if len(over := np.flatnonzero(excess_kw)):
        worst = int(excess_kw.argmax())
        first, then = (settings.site.calendar.weekday_time(slots.starts[each]) for each in (over[0], worst))
        most = rating.describe(power_kw[worst])
        message = f"An overload is expected from {first}. The most, at {then}, is {most}."
        yield Notice("overload_expected", rating.inputs[0], message)
