"""Heats one store when the schedule says, with its live temperature as the last word."""

from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.plan import heat, reasons
from edgeagent.plan.problem import Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings


class StoreControl:
    def __init__(self, settings: Settings, name: str) -> None:
        self.name, self.store = name, settings.heat_stores[name]
        self._too_cold = self._full = False
        self.switch = Switch()

    def wanted(self, schedule: Schedule, now: float, temperature_c: float | None) -> SwitchCommand:
        store, plan = self.store, schedule.demand.heat_stores.get(self.name)
        if temperature_c is None or plan is None:
            return self.command("release", 0, "No fresh temperature")
        if schedule.fallback:
            return self.command("release", 0, "The optimiser failed, so its own thermostat takes over")
        if self._is_full(temperature_c):
            return self.command("off", 0, f"It is at its highest temperature of {store.max_c:g} degC")
        slot = max(0, schedule.slots.index(now))
        guard_c = float(heat.guard_c(schedule.problem, self.name)[slot])
        self._too_cold = temperature_c < guard_c + (self._hysteresis_c if self._too_cold else -0.05)
        if self._too_cold:
            return self.command("on", store.power_kw, "Heating, so that it does not run cold")
        if run := next((run for run in plan.runs if run.start <= now < run.end), None):
            planned_kw = round(float(plan.power_kw[slot]), 3)
            power_kw = store.power_kw if store.electric else planned_kw
            return self.command("on", power_kw, reasons.for_run(schedule, self.name, run))
        if self.switch.on and 0 <= now - self.switch.since < store.min_on_seconds:
            return self.command("on", store.power_kw, "Heating on for its least time, to spare the device")
        return self.command("off", 0, reasons.for_waiting(schedule, plan.runs, now))

    def sent(self, command: SwitchCommand, now: float) -> None:
        if (on := command.mode == "on") != self.switch.on:
            self.switch = Switch(on, now)

    def overridden(self, mode: SwitchMode, reason: str, temperature_c: float | None) -> SwitchCommand:
        """Not even an override heats past `max_c`, or heats blind."""
        if mode == "on" and temperature_c is None:
            return self.command("release", 0, "No fresh temperature")
        if mode == "on" and temperature_c is not None and self._is_full(temperature_c):
            return self.command("off", 0, f"It is at its highest temperature of {self.store.max_c:g} degC")
        return self.command(mode, self.store.power_kw * (mode == "on"), reason)

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> SwitchCommand:
        return SwitchCommand("heat_store", self.name, mode, power_kw, reason)

    @property
    def _hysteresis_c(self) -> float:
        return min(1.0, (self.store.max_c - self.store.min_c) / 10)

    def _is_full(self, temperature_c: float) -> bool:
        self._full = temperature_c >= self.store.max_c + (-self._hysteresis_c if self._full else 0.05)
        return self._full
