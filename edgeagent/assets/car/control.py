"""Charges a car at the planned power, in the steps that its charger can make."""

import math
from dataclasses import replace

from edgeagent.assets.car.config import Car
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load import jobs
from edgeagent.assets.load.control import LoadControl
from edgeagent.assets.load.following import is_drawing
from edgeagent.assets.load.job_book import Entry
from edgeagent.assets.load.types import JobPlan
from edgeagent.control.protocols import Earlier
from edgeagent.control.sharing import Claim
from edgeagent.core.commands import SwitchCommand
from edgeagent.core.series import HOUR
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_PAUSE_SECONDS = 300
_LEAST_KW = 0.1
_OFFER_KW = 4.2  # for a car with no least power that takes nothing: enough for 6 A on three phases


def make_car_controls(settings: Settings, earlier: Earlier) -> list["CarControl"]:
    return [CarControl.going_on(settings, name, earlier) for name in settings.assets_of(Car)]


class CarControl(LoadControl):
    rank = 2  # a car can be turned down, so it gives way first
    outlook_type = CarOutlook
    load: Car

    def weakened(self, now: float) -> dict[str, Car]:
        car, failure = self.load, self.following.failure
        if not (failure and is_drawing(car, failure.measured_kw)):
            return {}
        if (reached_kw := round(failure.measured_kw, 2)) >= failure.told_kw:
            return {}
        reached = {"power_kw": reached_kw, "min_power_kw": min(car.least_kw, reached_kw), "output": None}
        return {self.name: car.model_copy(update=reached)}

    def claim(self, command: SwitchCommand, now: float, overridden: bool) -> Claim | None:
        if (claim := super().claim(command, now, overridden)) is None:
            return None
        return replace(
            claim,
            least_kw=min(max(self.load.least_kw, _LEAST_KW), claim.wanted_kw),
            pause_seconds=max(claim.pause_seconds, _PAUSE_SECONDS),
            step_kw=self.load.kw_per_ampere or _LEAST_KW,
        )

    def _planned_kw(self, schedule: Schedule, plan: JobPlan, entry: Entry, now: float) -> float:
        slot = max(0, schedule.slots.index(now))
        open_share = jobs.open_times(schedule.problem, plan.job)[1][slot]
        planned_kw = max(float(plan.power_kw[slot] / (open_share or 1)), self._needed_kw(entry, now))
        if planned_kw >= jobs.config_of(schedule.problem, self.name).peak_kw - 1e-3:
            planned_kw = self.load.peak_kw  # more than a weak car has shown, to see if it recovers
        return self._in_steps(planned_kw)

    def _running_kw(self, now: float) -> float:
        return self._in_steps(self.load.least_kw or _OFFER_KW)

    def _counted_kw(self) -> float:
        return self.drawn_kw()

    def _in_steps(self, wanted_kw: float) -> float:
        """The nearest power that the charger can be told."""
        car = self.load
        power_kw = max(wanted_kw, car.least_kw)
        if step_kw := car.kw_per_ampere:  # up, or the job would fall behind. The budget rounds down
            power_kw = math.ceil(power_kw / step_kw - 0.1) * step_kw
        return round(min(power_kw, car.peak_kw), 3)

    def _needed_kw(self, entry: Entry, now: float) -> float:
        """The power under which the job would miss its deadline, even at full power in all later slots."""
        load, seconds = self.load, max(entry.deadline - now, 1.0)
        slot_seconds = min(self._step_seconds - now % self._step_seconds, seconds)
        # At the very end, a last trifle is not worth a new peak.
        later_kwh = load.peak_kw * (seconds - slot_seconds + GRACE_SECONDS / 2) / HOUR
        return min(max(0.0, entry.energy_kwh - later_kwh) * HOUR / slot_seconds, load.peak_kw)
