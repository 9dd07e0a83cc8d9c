"""The controller: from the schedule and live readings to a command for every asset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from edgeagent.control.balance import Balance, live_value
from edgeagent.control.battery import BatteryControl, planned_surplus_kw
from edgeagent.control.budget import Budget, ImportBudget
from edgeagent.control.heat_store import StoreControl
from edgeagent.control.ledger import Ledger
from edgeagent.control.load import LoadControl
from edgeagent.control.overrides import Overrides
from edgeagent.control.requests import JobRequest, Override, Refused, Response
from edgeagent.control.sharing import Claim, Room, Sharing
from edgeagent.control.surplus import PROBE_KW, SteadySurplus
from edgeagent.control.surprises import is_surprising
from edgeagent.core.commands import BatteryCommand, Command, PvCommand, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice, suggestion
from edgeagent.core.records import CURTAILED_SERIES, Reading, Snapshot, commanded_series
from edgeagent.core.series import SlotRow
from edgeagent.plan import reasons
from edgeagent.plan.problem import GRACE_SECONDS, Forced, Job, Switch, horizon
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import Battery, HeatStore, Load

_DARK_KW = 0.02
_SHINES_KW = 0.1


@dataclass(frozen=True)
class Commitments:
    """What a new plan has to honour."""

    jobs: tuple[Job, ...] = ()
    switches: Mapping[str, Switch] = field(default_factory=dict)
    overrides: Mapping[str, Forced] = field(default_factory=dict)
    lowered_import: tuple[float, float] | None = None
    modes: Mapping[str, str] = field(default_factory=dict)  # that the batteries are in
    left_out: frozenset[str] = frozenset()  # assets that do not follow, and are not counted on
    weakened: Mapping[str, Battery | Load | HeatStore] = field(default_factory=dict)  # with what they reach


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
        self._batteries = BatteryControl(settings)
        self.balance, self.surplus, self._sharing = Balance(settings), SteadySurplus(), Sharing()
        self._schedule: Schedule | None = None
        self._levels: dict[str, float] = {}  # what the last commands asked for, by series
        self._counted_until: float | None = None
        self._orders = 0
        self._planned_for: object = self._circumstances(0)

    def _restore(self, state: dict[str, Any]) -> None:
        settings = self.settings
        self._loads = {
            name: LoadControl(settings, name, state.get("loads", {}).get(name)) for name in settings.loads
        }
        self._overrides = Overrides(settings, state.get("overrides"))
        self._ledger = Ledger(settings.site.step_seconds, state.get("ledger"))
        self._budget = ImportBudget(settings.site.step_seconds, state.get("interval"))

    def state(self) -> dict[str, Any]:
        return {
            "loads": {name: control.state() for name, control in self._loads.items()},
            "overrides": self._overrides.state(),
            "ledger": self._ledger.state(),
            "interval": self._budget.state(),
        }

    def reconfigure(self, settings: Settings) -> None:
        """Go on under another config. The present schedule serves until there is a new one."""
        before, self.settings = self.settings, settings
        same_zone = settings.site.calendar == before.site.calendar
        for name, load in settings.loads.items():
            if name not in self._loads:
                self._loads[name] = LoadControl(settings, name, None)
            elif load != before.loads[name] or not same_zone:
                self._loads[name] = LoadControl(settings, name, self._loads[name].state())
        self._loads = {name: self._loads[name] for name in settings.loads}
        self._stores = {
            name: StoreControl(settings, name, self._stores.get(name)) for name in settings.heat_stores
        }
        self._batteries = BatteryControl(settings, self._batteries)
        self._overrides = Overrides(settings, self._overrides.state())
        self.balance = Balance(settings, self.balance)
        if not settings.has_assets:
            self._schedule = None

    @property
    def revision(self) -> int:
        """Changes whenever the state must be on disk before the next commands go out."""
        return self._orders + sum(control.events for control in self._loads.values())

    def commitments(self, now: float, until: float | None = None) -> Commitments:
        """For a plan that reaches to `until`: by default, the usual horizon."""
        self._count(now)
        until = until or horizon(self.settings, now).end
        self._planned_for = self._circumstances(now)
        for control in self._loads.values():
            control.surprised = False
        states = self._batteries.states
        return Commitments(
            tuple(
                job for control in self._loads.values() for job in control.jobs(now, until, self._schedule)
            ),
            {name: control.switch for name, control in (self._loads | self._stores).items()},
            self._overrides.modes(now),
            self._overrides.lowered_import(now),
            {name: s.command.mode for name, s in states.items() if s.command},
            self._left_out(now),
            self._weakened(now),
        )

    def adopt(self, schedule: Schedule, now: float) -> None:
        if now < schedule.valid_until:
            self._schedule = schedule

    def request(self, load: str, request: JobRequest, now: float) -> Response:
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
        found = self._lost_state + self._batteries.warnings()
        found += [notice for load in self._loads.values() for notice in load.warnings(now)]
        found += [notice for store in self._stores.values() for notice in store.warnings()]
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
        if self._planned_for != self._circumstances(now) or any(c.surprised for c in self._loads.values()):
            return True
        return schedule is not None and is_surprising(schedule, snapshot, self._left_out(now))

    def _circumstances(self, now: float) -> object:
        """What a plan rests on besides its forecasts and sensors."""
        return (
            self._orders,
            self._overrides.modes(now),
            self._overrides.lowered_import(now),
            self._left_out(now),
            self._weakened(now),
            [control.following.idle_job for control in self._loads.values()],
        )

    def _left_out(self, now: float) -> frozenset[str]:
        batteries = [name for name, state in self._batteries.states.items() if state.is_left_out(now)]
        stores = [name for name, store in self._stores.items() if store.following.did_nothing(now)]
        return frozenset(batteries + stores)

    def _weakened(self, now: float) -> dict[str, Battery | Load | HeatStore]:
        found: dict[str, Battery | Load | HeatStore | None] = {}
        found |= {name: state.weakened(now) for name, state in self._batteries.states.items()}
        found |= {name: load.following.weakened() for name, load in self._loads.items()}
        found |= {name: store.weakened() for name, store in self._stores.items()}
        return {name: config for name, config in found.items() if config}

    def release(self, reason: str, now: float, live: Mapping[str, Reading] | None = None) -> list[Command]:
        """Hand every asset back. With `live` readings, a battery's set point goes on following the meter."""
        for control in self._loads.values():
            control.lose_meter()
        self._count(now)
        self._observe(live or {}, now)
        return self._released(reason, now)

    def commands(self, snapshot: Snapshot) -> list[Command]:
        schedule, now, live = self._schedule, snapshot.now, snapshot.live
        self._count(now)
        for control in self._loads.values():
            control.observe(now, live_value(live, control.load.power_input))
        budget = self._observe(live, now)
        if schedule is None or (slot := self._slot(now)) is None:
            return self._released("There is no current plan", now)

        # Assets give way in this order: batteries stop charging, then discharge; then come the claims.
        forced = self._overrides.modes(now)
        units = self._batteries.units(schedule, slot, forced)
        least = self._batteries.least_draw(units, self.balance)
        wanted = self._switches(schedule, snapshot, forced)
        if self.balance.fixed_kw is None:  # the forecast has to do for batteries, and loads run as planned
            spare_kw = planned_surplus_kw(schedule, slot)
            switches, room = [command for command, _ in wanted], Room(budget.limit_kw, budget.peak_kw)
            room = room.less(-spare_kw, -spare_kw)
        else:
            taken_kw = self.balance.fixed_kw + sum(self.balance.assets[name].excess_kw for name in units)
            room = Room(budget.limit_kw, budget.peak_kw).less(taken_kw, taken_kw)
            switches, room, withheld_kw = self._sharing.share(
                wanted, self.balance, room.less(*least), budget, now
            )
            # A battery whose help is doubted is still asked for it, so that it can prove itself.
            in_doubt = any(self._batteries.states[name].has_to_prove_itself for name in units)
            asked_kw = withheld_kw if in_doubt else 0.0
            room = room.less(asked_kw - least.limit_kw, asked_kw - least.peak_kw)
        room = self._sharing.allowed("", room, now)
        batteries = self._batteries.commands(schedule, slot, units, forced, self.surplus, room, self.balance)

        export_kw = float(schedule.problem.export_cap_kw[slot])
        pv = PvCommand(export_kw if export_kw < math.inf else None, reasons.for_pv(schedule, slot))
        sent = self._sent(self._with_pv(batteries, switches, pv), now)
        self._levels[CURTAILED_SERIES] = self._is_curtailing(schedule, slot, batteries)
        return sent

    def _slot(self, now: float) -> int | None:
        """The schedule's present slot, if the schedule is current."""
        schedule = self._schedule
        if schedule is None or not schedule.issued_at - GRACE_SECONDS <= now < schedule.valid_until:
            return None
        return min(max(0, schedule.slots.index(now)), schedule.slots.count - 1)

    def _observe(self, live: Mapping[str, Reading], now: float) -> Budget:
        """Bring the balance up to date, see which devices follow, and give the import budget."""
        schedule, slot, grid = self._schedule, self._slot(now), self.settings.grid
        dark, export_kw, level_kw = False, grid.export_limit_kw, math.inf
        if schedule and 0 <= (index := schedule.slots.index(now)) < schedule.slots.count:
            dark = bool(schedule.problem.pv_kw[index] < _DARK_KW)  # an overdue plan still knows the night
        if schedule and slot is not None:
            export_kw, level_kw = float(schedule.problem.export_cap_kw[slot]), schedule.peak_level_kw(slot)
        lowered = self._overrides.lowered_import(now)
        limit_kw = min(grid.import_limit_kw or math.inf, lowered[0] if lowered else math.inf)
        self.balance.update(live, now, dark, limit_kw)
        no_export = export_kw is not None and export_kw < PROBE_KW
        self.surplus.update(
            self.balance.surplus_kw, now, no_export and (self.balance.pv_kw or 0) > _SHINES_KW
        )
        certain = schedule is not None and schedule.problem.scenarios is None
        budget = self._budget.now(now, limit_kw, level_kw, self.balance, certain)
        self._batteries.read_charges(live)
        for store in self._stores.values():
            store.temperature_c = live_value(live, store.store.temperature_input)
        if not self.settings.site.dry_run:  # nothing is sent then, so nothing can follow
            for state in self._batteries.states.values():
                state.check(self.balance, now, budget.still_over)
            for name, control in (self._loads | self._stores).items():
                control.check_following(self.balance.assets[name].answer, now)
        return budget

    def _switches(
        self, schedule: Schedule, snapshot: Snapshot, forced: Mapping[str, Forced]
    ) -> list[tuple[SwitchCommand, Claim | None]]:
        """What each heat store and load should do, with a claim on the budget if it can give way."""
        now, found = snapshot.now, []
        held = {
            name: (cast(SwitchMode, mode), reasons.for_override(schedule.problem, until))
            for name, (mode, until) in forced.items()
        }
        for name, store in self._stores.items():
            command = store.overridden(*held[name]) if name in held else store.wanted(schedule, now)
            found.append((command, store.claim(command, now, name in held)))
        for name, load in self._loads.items():
            leader_runs = bool(load.load.after and self._loads[load.load.after].running_piece(now))
            command = (
                load.overridden(*held[name], now) if name in held else load.wanted(schedule, now, leader_runs)
            )
            found.append((command, load.claim(command, now, name in held)))
        return found

    def _is_curtailing(self, schedule: Schedule, slot: int, batteries: list[BatteryCommand]) -> bool:
        """Whether the export limit may be holding PV back: it shines, and the surplus has nowhere to go."""
        balance, export_kw = self.balance, schedule.problem.export_cap_kw[slot]
        if export_kw == math.inf or not self.settings.inputs_of("pv"):
            return False
        if balance.surplus_kw is None:
            return bool(schedule.curtail_kw[slot] > 0.05)
        shines = max(balance.pv_kw or 0, schedule.problem.pv_kw[slot]) > _SHINES_KW
        states = self._batteries.states
        charge_kw = sum(0 if states[c.asset].may_refuse_charge else c.max_kw for c in batteries)
        return bool(shines and balance.surplus_kw > export_kw + charge_kw - 0.1)

    def releases(self, reason: str, surplus_kw: float | None = None) -> list[Command]:
        """The command that would hand each asset back. Nothing is taken as sent."""
        return self._with_pv(
            self._batteries.released(reason, surplus_kw),
            [each.command("release", 0, reason) for each in (self._stores | self._loads).values()],
            PvCommand(self.settings.grid.export_limit_kw, reason),
        )

    def _released(self, reason: str, now: float) -> list[Command]:
        surplus_kw = None if self.surplus.kw is None else self.surplus.kw + self.surplus.probe_kw
        return self._sent(self.releases(reason, surplus_kw), now)

    def _with_pv(
        self, batteries: list[BatteryCommand], switches: list[SwitchCommand], pv: PvCommand
    ) -> list[Command]:
        return [*batteries, *switches, *([pv] if self.settings.grid.curtail_pv else [])]

    def _sent(self, commands: list[Command], now: float) -> list[Command]:
        """Take note of commands that go out, and give them back."""
        batteries = [command for command in commands if isinstance(command, BatteryCommand)]
        switches = [command for command in commands if isinstance(command, SwitchCommand)]
        self._levels = {commanded_series(command.asset): command.power_kw for command in switches}
        for battery in batteries:
            self._batteries.states[battery.asset].command = battery
            if not self.settings.power_inputs(battery.asset):  # for the monthly peak, where nothing meters it
                self._levels[commanded_series(battery.asset)] = battery.setpoint_kw
        for command in switches:
            (self._loads.get(command.asset) or self._stores[command.asset]).sent(command, now)
        if not self.settings.site.dry_run:
            told_kw = {c.asset: c.setpoint_kw for c in batteries} | {c.asset: c.power_kw for c in switches}
            for name, power_kw in told_kw.items():
                self.balance.assets[name].tell(power_kw, now)
        self._sharing.note_running(command.asset for command in switches if command.mode == "on")
        return commands

    def _count(self, now: float) -> None:
        """Account for the time since the last call. A gap longer than a slot is a stall or a clock step."""
        seconds = now - (self._counted_until or now)
        seconds = seconds if 0 <= seconds <= self.settings.site.step_seconds else 0
        self._counted_until = now
        self._ledger.add(self._levels, now - seconds, now)
        self.balance.pass_time(now)
        self._budget.count(self.balance.import_kw, now - seconds, now)
        for control in self._loads.values():
            control.count(now, seconds)
