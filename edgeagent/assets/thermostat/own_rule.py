"""A thermostat load's own rule: it is never paused. A pause moves energy in time, and saves none."""

from dataclasses import replace

import numpy as np

from edgeagent.assets.own_rule import Measured, OwnRule, Past, Replay
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.need import spread_kw
from edgeagent.assets.thermostat.types import Backlog, ThermostatOutlook, ThermostatPlan
from edgeagent.core.series import HOUR, Slots
from edgeagent.plan.schedule import Schedule


class NeverPaused(OwnRule):
    noted = ("need_kw", "is_behind")
    ordered = ("paused_share",)

    def notes(self, outlook: ThermostatOutlook, slot_end: float) -> dict[str, float]:
        return {"need_kw": float(outlook.need.power_kw[0]), "is_behind": float(outlook.backlog.is_behind)}

    def replay(self, config: ThermostatLoad, measured: Measured) -> Replay:
        is_behind = measured.notes["is_behind"] > 0
        is_behind[1:] |= is_behind[:-1].copy()  # the slot in which it recovers is noted as recovered
        power_kw = spread_kw(measured.power_kw, is_behind, np.nan_to_num(measured.notes["need_kw"]))
        return Replay(power_kw, (measured.power_kw - power_kw) * measured.slot_hours)

    def imagined(
        self, name: str, outlook: ThermostatOutlook, past: Past | None, slots: Slots
    ) -> tuple[ThermostatOutlook, dict[str, float]]:
        owed_kwh = paused_seconds = 0.0
        if past:
            owed_kwh = max(float(past.replay.gained_kwh.sum()), 0.0)
            latest_first = np.nan_to_num(past.measured.notes["paused_share"])[::-1]
            paused_seconds = float(latest_first @ np.cumprod(latest_first > 0)) * slots.step_seconds
        seconds = paused_seconds or owed_kwh / outlook.need.mean_kw * HOUR
        backlog = Backlog(seconds, seconds < 1, paused_seconds or None)
        return replace(outlook, backlog=backlog, owed_kwh=owed_kwh), {}

    def orders(self, schedule: Schedule, name: str) -> dict[str, float]:
        """Only pauses for the price. Those for a peak or a limit are control's, and are not known."""
        edges = schedule.problem.edges[:2]
        seconds = sum(
            np.ptp(np.clip(edges, *pause)) for pause in schedule.plans(ThermostatPlan)[name].price_pauses
        )
        return {"paused_share": float(seconds / np.ptp(edges))}

    def follow(self, config: ThermostatLoad, measured: Measured) -> Replay:
        """What it really drew during a pause, it takes at full power afterwards."""
        hours, owed_kwh, power_kw = measured.slot_hours, 0.0, measured.power_kw.copy()
        for slot, paused_share in enumerate(np.nan_to_num(measured.notes["paused_share"]).tolist()):
            real_kw = power_kw[slot]
            power_kw[slot] = min(
                real_kw + owed_kwh / hours, max(config.peak_kw, real_kw) * (1 - paused_share)
            )
            owed_kwh += (real_kw - power_kw[slot]) * hours
        return Replay(power_kw, (measured.power_kw - power_kw) * hours)
