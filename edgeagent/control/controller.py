"""The controller: from the schedule and live readings to a command for every asset."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from edgeagent.control.balance import Balance
from edgeagent.control.budget import Budget, ImportBudget
from edgeagent.control.ledger import Ledger
from edgeagent.control.overrides import Overrides
from edgeagent.control.protocols import (
    ConsumerControl,
    ControlStep,
    Earlier,
    GenerationControl,
    MakeControls,
    StorageControl,
    TakesRequests,
)
from edgeagent.control.requests import JobRequest, Override, Refused, Response
from edgeagent.control.sharing import Room, Sharing
from edgeagent.control.spare_sun import SpareSun, Sun
from edgeagent.control.surplus import PROBE_KW, SHINES_KW, SteadySurplus
from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice, suggestion
from edgeagent.core.records import CURTAILED_SERIES, Reading, Snapshot, commanded_series
from edgeagent.core.series import SlotRow
from edgeagent.plan.problem import GRACE_SECONDS, ActiveOverride, horizon
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

_DARK_KW = 0.02


@dataclass(frozen=True)
class Commitments:
    """What a new plan has to honour. The mappings are by asset."""

    standing: Mapping[str, object] = field(default_factory=dict)  # what each control hands to its planner
    overrides: Mapping[str, ActiveOverride] = field(default_factory=dict)
    lowered_import: tuple[float, float] | None = None
    left_out: frozenset[str] = frozenset()  # assets that do not follow, and are not counted on
    weakened: Mapping[str, AssetConfig] = field(default_factory=dict)  # with the power that they reach


class Controller:
    """Holds all state of jobs, requests and overrides. For use from one thread."""

    def __init__(self, settings: Settings, kinds: Sequence[MakeControls], state: Any = None) -> None:
        self.settings, self._kinds = settings, kinds
        self._lost_state: list[Notice] = []
        try:
            self._restore(state or {})
        except (AttributeError, KeyError, TypeError, ValueError):
            self._restore({})
            message = "The stored jobs and overrides could not be read. Send any that are still wanted again."
            self._lost_state = [Notice("state_lost", "controller", message)]
        self.balance, self.surplus, self._sharing = Balance(settings), SteadySurplus(), Sharing()
        self._spare_sun = SpareSun()
        self._schedule: Schedule | None = None
        self._levels: dict[str, float] = {}  # what the last commands asked for, by series
        self._counted_until: float | None = None
        self._accepted_count = 0
        self._planned_for: object = self._circumstances(0)

    def _restore(self, state: dict[str, Any]) -> None:
        settings = self.settings
        self._make_controls(Earlier(state))
        self._overrides = Overrides(settings, state.get("overrides"))
        self._ledger = Ledger(settings.site.step_seconds, state.get("ledger"))
        self._budget = ImportBudget(settings, state.get("interval"))

    def _make_controls(self, earlier: Earlier) -> None:
        self._assets = self.settings.assets
        self._controls = controls = [each for make in self._kinds for each in make(self.settings, earlier)]
        consumers = (each for each in controls if isinstance(each, ConsumerControl))
        self._consumers = sorted(consumers, key=lambda each: each.rank)
        self._storage = next(each for each in controls if isinstance(each, StorageControl))
        self._generation = next(each for each in controls if isinstance(each, GenerationControl))

    def state(self) -> dict[str, Any]:
        tables: dict[str, dict[str, Any]] = {}
        for control in self._controls:
            for name, state in control.state().items():
                tables.setdefault(self._assets[name].table, {})[name] = state
        return {
            **tables,
            "overrides": self._overrides.state(),
            "ledger": self._ledger.state(),
            "interval": self._budget.state(),
        }

    def reconfigure(self, settings: Settings) -> None:
        """Go on under another config. The present schedule serves until there is a new one."""
        earlier, self.settings = Earlier(self.state(), self._controls), settings
        self._make_controls(earlier)
        self._overrides = Overrides(settings, self._overrides.state())
        self._budget = ImportBudget(settings, self._budget.state())
        self.balance = Balance(settings, self.balance)
        if not settings.has_assets:
            self._schedule = None

    @property
    def revision(self) -> int:
        """Changes whenever the state must be on disk before the next commands go out."""
        return self._accepted_count + sum(control.events for control in self._controls)

    def commitments(self, now: float, until: float | None = None) -> Commitments:
        """For a plan that reaches to `until`: by default, the usual horizon."""
        self._count(now)
        until = until or horizon(self.settings, now).end
        self._planned_for = self._circumstances(now)
        standing: dict[str, object] = {}
        for control in self._controls:
            standing |= control.standing(now, until, self._schedule)
        return Commitments(
            standing,
            self._overrides.modes(now),
            self._overrides.lowered_import(now),
            self._left_out(now),
            self._weakened(now),
        )

    def adopt(self, schedule: Schedule, now: float) -> None:
        if now < schedule.valid_until:
            self._schedule = schedule

    def request(self, load: str, request: JobRequest, now: float) -> Response:
        known = {each.name: each for each in self._controls if isinstance(each, TakesRequests)}
        try:
            if load not in known:
                raise Refused(f'there is no load "{load}".{suggestion(load, known)}')
            self._count(now)
            return self._accepted(request.id, known[load].request(request, now))
        except Refused as refusal:
            return Response(request.id, False, str(refusal))

    def override(self, override: Override, now: float) -> Response:
        try:
            return self._accepted(override.id, self._overrides.apply(override, now))
        except Refused as refusal:
            return Response(override.id, False, str(refusal))

    def _accepted(self, message_id: str | None, reason: str) -> Response:
        self._accepted_count += 1
        return Response(message_id, True, reason)

    def active_overrides(self, now: float) -> list[dict[str, Any]]:
        return self._overrides.describe(now)

    def warnings(self, now: float) -> list[Notice]:
        found = self._lost_state + [notice for control in self._controls for notice in control.warnings(now)]
        for each in self.active_overrides(now):
            what = each.get("mode") or f"import of at most {each.get('import_limit_kw')} kW"
            message = f'An override ({what}) holds until {each["until"]}. To end it, send the mode "auto".'
            found.append(Notice("override", each.get("asset", "grid"), message))
        return found

    def drain(self, now: float) -> list[SlotRow]:
        self._count(now)
        return self._ledger.drain(now)

    def wants_replan(self, snapshot: Snapshot) -> bool:
        if self._planned_for != self._circumstances(snapshot.now):
            return True
        return any(control.is_surprised(self._schedule, snapshot) for control in self._controls)

    def _circumstances(self, now: float) -> object:
        """What a plan rests on besides its forecasts and sensors."""
        return (
            self._accepted_count,
            self._overrides.modes(now),
            self._overrides.lowered_import(now),
            self._left_out(now),
            self._weakened(now),
            [control.circumstances(now) for control in self._controls],
        )

    def _left_out(self, now: float) -> frozenset[str]:
        return frozenset(name for control in self._controls for name in control.left_out(now))

    def _weakened(self, now: float) -> dict[str, AssetConfig]:
        return {name: config for control in self._controls for name, config in control.weakened(now).items()}

    def release(self, reason: str, now: float, live: Mapping[str, Reading] | None = None) -> list[Command]:
        """Hand every asset back. With `live` readings, storage's set points go on following the meter."""
        for control in self._controls:
            control.observe_released(live or {}, now)
        self._count(now)
        self._observe(live or {}, now)
        return self._released(reason, now)

    def commands(self, snapshot: Snapshot) -> list[Command]:
        """Assets give way in this order: storage stops charging, then discharges; then consumers, by rank."""
        schedule, now, live = self._schedule, snapshot.now, snapshot.live
        self._count(now)
        for control in self._controls:
            control.observe(live, now)
        budget = self._observe(live, now)
        if schedule is None or (slot := self._slot(now)) is None:
            return self._released("There is no current plan", now)

        step = ControlStep(now, schedule, slot, self._overrides.modes(now), self.balance, self.surplus)
        switched, room = self._consumer_commands(step, budget)
        stored = self._storage.commands(step, self._sharing.allowed("", room, now))
        sent = self._sent([*stored, *switched, *self._generation.commands(step)], now)
        self._levels[CURTAILED_SERIES] = self._generation.is_curtailed(step, self._storage.intake_kw())
        return sent

    def _consumer_commands(self, step: ControlStep, budget: Budget) -> tuple[list[SwitchCommand], Room]:
        """What fits the budget of what the consumers want, and the room that is then left for storage."""
        support, room = self._storage.support(step), Room(budget.limit_kw, budget.peak_kw)
        wanted = [
            (command, control.claim(command, step.now, overridden=control.name in step.overrides))
            for control, command in zip(self._consumers, self._wanted(step), strict=True)
        ]
        if self.balance.fixed_kw is None:  # the forecast has to do for storage, and consumers run as planned
            spare_kw = step.schedule.surplus_kw(step.slot)
            return [command for command, _ in wanted], room.less(-spare_kw, -spare_kw)
        taken_kw = self.balance.fixed_kw + support.excess_kw
        room = room.less(taken_kw, taken_kw).less(*support.least)
        commands, room, withheld_kw = self._sharing.share(wanted, self.balance, room, budget, step.now)
        # Storage whose help is doubted is still asked for it, so that it can prove itself.
        asked_kw = withheld_kw if support.in_doubt else 0.0
        return commands, room.less(asked_kw - support.least.limit_kw, asked_kw - support.least.peak_kw)

    def _wanted(self, step: ControlStep) -> list[SwitchCommand]:
        """What each consumer would do with room to spare: as planned or overridden, or more on spare sun."""
        commands = {control.name: _planned(control, step) for control in self._consumers}
        commands = {
            control.name: control.beside_others(commands[control.name]) for control in self._consumers
        }
        wishes = {control.name: wish for control in self._consumers if (wish := control.spare_wish(step))}
        planned_kw = {name: command.power_kw for name, command in commands.items()}
        sun = Sun(step.schedule.problem.pv_kw[step.slot], step.schedule.problem.export_cap_kw[step.slot])
        shares_kw = self._spare_sun.share(
            wishes, planned_kw, self.balance, self._storage.intake_kw(), sun, step.now
        )
        for control in self._consumers:
            if shares_kw.get(control.name, 0) > planned_kw[control.name]:
                commands[control.name] = control.on_spare(shares_kw[control.name])
        return list(commands.values())

    def _slot(self, now: float) -> int | None:
        """The schedule's present slot, if the schedule is current."""
        schedule = self._schedule
        if schedule is None or not schedule.issued_at - GRACE_SECONDS <= now < schedule.valid_until:
            return None
        return min(max(0, schedule.slots.index(now)), schedule.slots.count - 1)

    def _observe(self, live: Mapping[str, Reading], now: float) -> Budget:
        """Bring the balance up to date, see which devices follow, and give the import budget."""
        schedule, slot, grid = self._schedule, self._slot(now), self.settings.grid
        dark, export_kw = False, grid.export_limit_kw
        if schedule and 0 <= (index := schedule.slots.index(now)) < schedule.slots.count:
            dark = bool(schedule.problem.pv_kw[index] < _DARK_KW)  # an overdue plan still knows the night
        if schedule and slot is not None:
            export_kw = float(schedule.problem.export_cap_kw[slot])
        lowered = self._overrides.lowered_import(now)
        limit_kw = min(grid.import_limit_kw or math.inf, lowered[0] if lowered else math.inf)
        self.balance.update(live, now, dark, limit_kw)
        no_export = export_kw is not None and export_kw < PROBE_KW
        self.surplus.update(self.balance.surplus_kw, now, no_export and (self.balance.pv_kw or 0) > SHINES_KW)
        budget = self._budget.now(now, limit_kw, self.balance, None if slot is None else schedule, slot or 0)
        if not self.settings.site.dry_run:  # nothing is sent then, so nothing can follow
            for control in self._controls:
                control.check_following(self.balance, budget, now)
        return budget

    def releases(self, reason: str, surplus_kw: float | None = None) -> list[Command]:
        """The command that would hand each asset back. Nothing is taken as sent."""
        controls = (self._storage, *self._consumers, self._generation)
        return [command for control in controls for command in control.releases(reason, surplus_kw)]

    def _released(self, reason: str, now: float) -> list[Command]:
        surplus_kw = None if self.surplus.kw is None else self.surplus.kw + self.surplus.probe_kw
        return self._sent(self.releases(reason, surplus_kw), now)

    def _sent(self, commands: list[Command], now: float) -> list[Command]:
        """Take note of commands that go out, and give them back."""
        by_asset = {command.asset: command for command in commands if command.asset in self._assets}
        self._levels = {}
        for name, command in by_asset.items():
            asset = self._assets[name]
            # A consumer's command is taken out of the base load. Storage's stands in for a missing meter.
            if not (asset.is_storage and asset.power_inputs(self.settings)):
                self._levels[commanded_series(name)] = command.told_kw
            if not self.settings.site.dry_run:
                self.balance.assets[name].tell(command.told_kw, now)
        for control in self._controls:
            control.sent(by_asset, now)
        self._sharing.note_running(
            c.asset for c in commands if isinstance(c, SwitchCommand) and c.mode == "on"
        )
        return commands

    def _count(self, now: float) -> None:
        """Account for the time since the last call. A gap longer than a slot is a stall or a clock step."""
        seconds = now - (self._counted_until or now)
        seconds = seconds if 0 <= seconds <= self.settings.site.step_seconds else 0
        self._counted_until = now
        self._ledger.add(self._levels, now - seconds, now)
        self.balance.pass_time(now)
        self._budget.count(self.balance.import_kw, now - seconds, now)
        for control in self._controls:
            control.count(now, seconds)


def _planned(control: ConsumerControl, step: ControlStep) -> SwitchCommand:
    if override := step.overrides.get(control.name):
        return control.overridden(
            cast(SwitchMode, override.mode), step.override_reason(control.name), step.now
        )
    return control.wanted(step)
