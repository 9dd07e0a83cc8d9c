"""Between plans: from the schedule and live readings to a command for every asset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from edgeagent.core.commands import BatteryCommand, Command, PvCommand, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice, suggestion
from edgeagent.core.records import CURTAILED_SERIES, Reading, Snapshot, commanded_series
from edgeagent.core.series import SlotRow
from edgeagent.cycle.battery_control import BatteryControl
from edgeagent.cycle.forecasts import horizon
from edgeagent.cycle.ledger import Ledger
from edgeagent.cycle.live import PROBE_KW, Surplus, is_curtailing, is_surprising, live_value
from edgeagent.cycle.load_control import LoadControl
from edgeagent.cycle.orders import Override, Refused, Request, Response
from edgeagent.cycle.overrides import Overrides
from edgeagent.cycle.shedding import Shedder
from edgeagent.cycle.store_control import StoreControl
from edgeagent.plan import reasons
from edgeagent.plan.bands import Limits
from edgeagent.plan.problem import GRACE_SECONDS, Forced, Job, Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings


@dataclass(frozen=True)
class Commitments:
    """What a new plan has to honour."""

    jobs: tuple[Job, ...] = ()
    switches: Mapping[str, Switch] = field(default_factory=dict)
    overrides: Mapping[str, Forced] = field(default_factory=dict)
    lowered_import: tuple[float, float] | None = None


class Controller:
    """Holds all state of jobs, requests and overrides. For use from one thread."""

    def __init__(self, settings: Settings, state: Any = None) -> None:
        self.settings = settings
        self._lost_state: list[Notice] = []
        try:
            self._restore(state or {})
        except (AttributeError, KeyError, TypeError, ValueError):
            self._restore({})
            message = "The stored jobs and overrides could not be read. Send any that are still wanted again."
            self._lost_state = [Notice("state_lost", "controller", message)]
        self._stores = {name: StoreControl(settings, name) for name in settings.heat_stores}
        self._batteries, self._surplus, self._shedder = (
            BatteryControl(settings),
            Surplus(settings),
            Shedder(settings),
        )
        self._schedule: Schedule | None = None
        self._levels: dict[str, float] = {}  # what the last commands asked for, by series
        self._counted_until: float | None = None
        self._orders = self._planned_orders = 0

    def _restore(self, state: dict[str, Any]) -> None:
        settings = self.settings
        self._loads = {
            name: LoadControl(settings, name, state.get("loads", {}).get(name)) for name in settings.loads
        }
        self._overrides = Overrides(settings, state.get("overrides"))
        self._ledger = Ledger(settings.site.step_seconds, state.get("ledger"))

    def state(self) -> dict[str, Any]:
        loads = {name: control.state() for name, control in self._loads.items()}
        return {"loads": loads, "overrides": self._overrides.state(), "ledger": self._ledger.state()}

    @property
    def revision(self) -> int:
        """Rises whenever the state must be on disk before the next commands go out."""
        return self._orders + sum(control.events for control in self._loads.values())

    def commitments(self, now: float, until: float | None = None) -> Commitments:
        """For a plan that reaches to `until`: by default, the usual horizon."""
        self._count(now)
        until = until or horizon(self.settings, now).end
        self._planned_orders = self._orders
        for control in self._loads.values():
            control.surprised = False
        return Commitments(
            tuple(
                job for control in self._loads.values() for job in control.jobs(now, until, self._schedule)
            ),
            {name: control.switch for name, control in (self._loads | self._stores).items()},
            self._overrides.modes(now),
            self._overrides.lowered_import(now),
        )

    def adopt(self, schedule: Schedule, now: float) -> None:
        if now < schedule.valid_until:
            self._schedule = schedule

    def request(self, load: str, request: Request, now: float) -> Response:
        try:
            if load not in self._loads:
                raise Refused(f'there is no load "{load}".{suggestion(load, self._loads)}')
            self._count(now)
            return self._accepted(request.id, self._loads[load].book.request(request, now))
        except Refused as refusal:
            return Response(request.id, False, str(refusal))

    def override(self, override: Override, now: float) -> Response:
        try:
            return self._accepted(override.id, self._overrides.apply(override, now))
        except Refused as refusal:
            return Response(override.id, False, str(refusal))

    def _accepted(self, order_id: str | None, reason: str) -> Response:
        self._orders += 1
        return Response(order_id, True, reason)

    def active_overrides(self, now: float) -> list[dict[str, Any]]:
        return self._overrides.describe(now)

    def warnings(self, now: float) -> list[Notice]:
        found = self._lost_state + [notice for load in self._loads.values() for notice in load.warnings(now)]
        for each in self.active_overrides(now):
            what = each.get("mode") or f"import of at most {each.get('import_limit_kw')} kW"
            message = f'An override ({what}) holds until {each["until"]}. To end it, send the mode "auto".'
            found.append(Notice("override", each.get("asset", "grid"), message))
        return found

    def drain(self, now: float) -> list[SlotRow]:
        self._count(now)
        return self._ledger.drain(now)

    def wants_replan(self, snapshot: Snapshot) -> bool:
        schedule, now = self._schedule, snapshot.now
        if self._orders != self._planned_orders or any(load.surprised for load in self._loads.values()):
            return True
        if schedule is None:
            return False
        problem = schedule.problem
        if (problem.overrides, problem.lowered_import) != (
            self._overrides.modes(now),
            self._overrides.lowered_import(now),
        ):
            return True
        return is_surprising(schedule, snapshot)

    def release(self, reason: str, now: float) -> list[Command]:
        for control in self._loads.values():
            control.lose_meter()
        self._count(now)
        return self._released(reason, now)

    def _released(self, reason: str, now: float) -> list[Command]:
        switches = [store.command("release", 0, reason) for store in self._stores.values()]
        switches += [load.command("release", 0, reason) for load in self._loads.values()]
        batteries = [self._batteries.released(name, reason) for name in self.settings.batteries]
        return self._sent(batteries, switches, PvCommand(self.settings.grid.export_limit_kw, reason), now)

    def commands(self, snapshot: Snapshot) -> list[Command]:
        schedule, now, live = self._schedule, snapshot.now, snapshot.live
        self._count(now, live)
        if schedule is None or not schedule.issued_at - GRACE_SECONDS <= now < schedule.valid_until:
            return self._released("There is no current plan", now)
        problem = schedule.problem
        slot = min(max(0, schedule.slots.index(now)), schedule.slots.count - 1)
        forced, lowered = self._overrides.modes(now), self._overrides.lowered_import(now)
        import_kw = min(self.settings.grid.import_limit_kw or math.inf, lowered[0] if lowered else math.inf)
        export_kw = float(problem.export_cap_kw[slot])
        self._surplus.update(live, now, dark=problem.pv_kw[slot] < 0.02, no_export=export_kw < PROBE_KW)

        units, raw_kw = self._batteries.units(schedule, slot, live, forced), self._surplus.raw_kw
        # What more could be drawn, once the batteries give all they can.
        spare_kw = (
            math.inf if raw_kw is None else import_kw + raw_kw - sum(u.able.min_kw for u in units.values())
        )
        switches = self._shedder.apply(self._switches(schedule, snapshot, forced), spare_kw, snapshot)
        limits = Limits(min(import_kw, float(schedule.import_cap_kw[slot])), export_kw)
        batteries = self._batteries.commands(schedule, slot, units, forced, self._surplus, limits, live)
        pv = PvCommand(export_kw if export_kw < math.inf else None, reasons.for_pv(schedule, slot))
        sent = self._sent(batteries, switches, pv, now)
        charge_kw = sum(command.max_kw for command in batteries)
        self._levels[CURTAILED_SERIES] = is_curtailing(schedule, slot, live, raw_kw, charge_kw)
        return sent

    def _switches(
        self, schedule: Schedule, snapshot: Snapshot, forced: Mapping[str, Forced]
    ) -> list[SwitchCommand]:
        """Heat stores come first, because comfort does."""
        now, found = snapshot.now, []
        held = {
            name: (cast(SwitchMode, mode), reasons.for_override(schedule.problem, until))
            for name, (mode, until) in forced.items()
        }
        for name, store in self._stores.items():
            temperature_c = live_value(snapshot.live, store.store.temperature_input)
            found.append(
                store.overridden(*held[name], temperature_c)
                if name in held
                else store.wanted(schedule, now, temperature_c)
            )
        for name, load in self._loads.items():
            leader_runs = bool(load.load.after and self._loads[load.load.after].running_piece(now))
            found.append(
                load.overridden(*held[name], now) if name in held else load.wanted(schedule, now, leader_runs)
            )
        return found

    def _sent(
        self, batteries: list[BatteryCommand], switches: list[SwitchCommand], pv: PvCommand, now: float
    ) -> list[Command]:
        self._levels = {commanded_series(command.asset): command.power_kw for command in switches}
        for battery in batteries:
            if not self.settings.power_inputs(battery.asset):  # for the monthly peak, where nothing meters it
                self._levels[commanded_series(battery.asset)] = battery.setpoint_kw
        for command in switches:
            (self._loads.get(command.asset) or self._stores[command.asset]).sent(command, now)
        return [*batteries, *switches, *([pv] if self.settings.grid.curtail_pv else [])]

    def _count(self, now: float, live: Mapping[str, Reading] | None = None) -> None:
        """Account for the time since the last call. A gap longer than a slot is a stall or a clock step."""
        seconds = now - (self._counted_until or now)
        seconds = seconds if 0 <= seconds <= self.settings.site.step_seconds else 0
        self._counted_until = now
        self._ledger.add(self._levels, now - seconds, now)
        for control in self._loads.values():
            control.count(now, seconds)
            if live is not None:
                control.observe(now, live_value(live, control.load.power_input))
