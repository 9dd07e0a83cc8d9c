"""What steering has changed: the measured hours, beside a twin that is left to its own thermostat.

The twin meets the same weather, people and model errors. It differs only by the model's response to the
difference in set points, so where nothing was steered, nothing was shifted.
"""

import numpy as np

from edgeagent.assets.room.building import Drivers, response, room_means_c, tracked
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.learning import Fit
from edgeagent.assets.room.past import Hours, measured_hours
from edgeagent.assets.room.thermostat import hours_seen
from edgeagent.core.records import shifted_series
from edgeagent.core.series import HOUR, Floats, Series, SlotRow, Slots
from edgeagent.plan.protocols import SitePast

_TWIN_DAYS = 10  # long enough for the twin's start, equal to the real room, to fade
_NEGLIGIBLE = 0.002


def shifted_rows(name: str, room: Room, fit: Fit, past: SitePast) -> list[SlotRow]:
    """The measured less the twin's power, heat and temperature, for recent slots that have none stored."""
    hours = Slots.before(past.now, _TWIN_DAYS, HOUR)
    measured = measured_hours(name, room, past, hours)
    if not measured.is_measured.any():
        return []
    slots, rows = Slots.covering(hours.start, hours.end, past.settings.site.step_seconds), []
    for key, values in shifts(room, fit, measured).items():
        series = shifted_series(name, key)
        values = np.where(measured.is_measured, np.where(np.abs(values) < _NEGLIGIBLE, 0, values), np.nan)
        by_slot = Series(hours.start, HOUR, values).on(slots).values
        is_new = np.isnan(past.records.read(series, slots).values) & ~np.isnan(by_slot)
        rows += [
            SlotRow(series, *row)
            for row in zip(slots.starts[is_new].tolist(), by_slot[is_new].tolist(), strict=True)
        ]
    return rows


def shifts(room: Room, fit: Fit, real: Hours) -> dict[str, Floats]:
    count, own_c, thermostat = len(real.room_c), room.sign * room.setpoint_c, fit.thermostat
    room_c = room_means_c(real.room_c, tracked(fit.building, real.room_c, real.heat_kw, real.drivers))
    per_kw = response(fit.building, np.zeros(4), np.ones(count), Drivers(*np.zeros((3, count)))).means.per_kw
    seen = hours_seen(real.setpoint_c, room_c, real.outdoor_c, real.heat_kw)
    most_kw = np.maximum(fit.source.most_heat_kw(room.power_kw, own_c - real.outdoor_c), real.heat_kw)
    shifted_kw, twin = np.zeros(count), seen[0]
    for hour in range(1, count):
        now, twin_c = seen[hour], room_c[hour] - per_kw[hour] @ shifted_kw
        real_kw = min(max(thermostat.asks_kw(seen[hour - 1], *now[:3]), 0), most_kw[hour])
        twin_kw = min(max(thermostat.asks_kw(twin, own_c, twin_c, now.outdoor_c), 0), most_kw[hour])
        more_kw = (real_kw - twin_kw) / thermostat.damping(own := per_kw[hour, hour])
        shifted_kw[hour] = more_kw = min(more_kw, now.heat_kw)
        twin = twin.followed_by(own_c, twin_c - own * more_kw, now.outdoor_c, now.heat_kw - more_kw)
    warmer_c, lift_c = per_kw @ shifted_kw, room_c - real.outdoor_c
    power_kw = fit.source.power_kw(real.heat_kw, lift_c) - fit.source.power_kw(
        real.heat_kw - shifted_kw, lift_c - warmer_c
    )
    return {"power_kw": np.minimum(power_kw, real.power_kw), "heat_kw": shifted_kw, "c": room.sign * warmer_c}
