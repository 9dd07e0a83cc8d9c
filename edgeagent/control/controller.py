"""The controller: from the schedule and live readings to a command for every asset. `step` has the stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from edgeagent.control.allocation import Allocator, granted_command
from edgeagent.control.balance import Balance
from edgeagent.control.budget import PeakBudget
from edgeagent.control.frame import Frame, Halt, Proposal, StorageGrant, Support
from edgeagent.control.guard import FAILED_REASON, Guard
from edgeagent.control.ledger import Ledger
from edgeagent.control.limits import SiteLimits
from edgeagent.control.overrides import Overrides
from edgeagent.control.protocols import (
    Condition,
    ConsumerControl,
    Control,
    Earlier,
    GenerationControl,
    MakeControls,
    StorageControl,
    TakesRequests,
)
from edgeagent.control.requests import JobRequest, Override, Refused, Response
from edgeagent.control.spare_sun import SpareSun
from edgeagent.control.surplus import PROBE_KW, SHINES_KW, SteadySurplus
from edgeagent.core.commands import Command, Pacing
from edgeagent.core.errors import Notice, suggestion
from edgeagent.core.records import CURTAILED_SERIES, Snapshot, commanded_series
from edgeagent.core.series import SlotRow
from edgeagent.plan import reasons
from edgeagent.plan.problem import GRACE_SECONDS, ActiveOverride, LoweredLimit, horizon
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

_DARK_KW = 0.02


@dataclass(frozen=True)
class Commitments:
    """What a new plan has to honour. The mappings are by asset."""

    standing: Mapping[str, object] = field(default_factory=dict)  # what each control hands to its planner
    overrides: Mapping[str, ActiveOverride] = field(default_factory=dict)
    lowered_limits: tuple[LoweredLimit, ...] = ()
    left_out: frozenset[str] = frozenset()  # assets that do not follow, and are not counted on
    derated: Mapping[str, AssetConfig] = field(default_factory=dict)  # with the power that they reach


class Controller:
    """Holds all state of jobs, requests and overrides. For use from one thread.

    `now` is the wall clock, and `elapsed` the monotonic one.
    """

    def __init__(self, settings: Settings, kinds: Sequence[MakeControls], state: Any = None) -> None:
        self._kinds, self._guard = kinds, Guard()
        self._lost_state: list[Notice] = []
        try:
            self._configure(settings, state or {})
            self._ledger = Ledger(settings.site.step_seconds, (state or {}).get("ledger"))
        except (AttributeError, KeyError, TypeError, ValueError):
            self._configure(settings, {})
            self._ledger = Ledger(settings.site.step_seconds, None)
            message = "The stored jobs and overrides could not be read. Send any that are still wanted again."
            self._lost_state = [Notice("state_lost", "controller", message)]
        self.surplus, self._spare_sun, self._allocator = SteadySurplus(), SpareSun(), Allocator()
        self._schedule: Schedule | None = None
        self._levels: dict[str, float] = {}  # what the last commands asked for, by series
        self._counted_until: tuple[float, float] | None = None  # on both clocks
        self._knew_time_at: float | None = None
        self._has_measured = False
        self._accepted_count = 0
        self._planned_for: object = self._replan_key(0)

    def _configure(self, settings: Settings, state: dict[str, Any], is_reload: bool = False) -> None:
        self.settings, self._assets, self._stored = settings, settings.assets, state
        self.balance: Balance = Balance(settings, state.get("home", {}), self.balance if is_reload else None)
        earlier = Earlier(self.balance.assets, state, self._controls if is_reload else ())
        self._controls: list[Control] = [each for make in self._kinds for each in make(settings, earlier)]
        self._consumers = [each for each in self._controls if isinstance(each, ConsumerControl)]
        self._storage = next(each for each in self._controls if isinstance(each, StorageControl))
        self._generation = next(each for each in self._controls if isinstance(each, GenerationControl))
        self._overrides = Overrides(settings, state.get("overrides"))
        self._budget, self._limits = PeakBudget(settings, state.get("interval")), SiteLimits(settings)
        self._unmetered_storage = {
            name for name, each in settings.storage.items() if not each.power_inputs(settings)
        }

    def reconfigure(self, settings: Settings) -> None:
        """Go on under another config. The present schedule serves until there is a new one."""
        self._configure(settings, self.state(), is_reload=True)
        if not settings.has_assets:
            self._schedule = None

    def state(self) -> dict[str, Any]:
        """A control that fails to give its state keeps the one that it was made from."""
        tables: dict[str, dict[str, Any]] = {}
        for control in self._controls:
            states = self._guard.call(control, control.state)
            for name in control.assets:
                table = self._assets[name].table
                if state := (self._stored.get(table, {}) if states is None else states).get(name):
                    tables.setdefault(table, {})[name] = state
        return {
            **tables,
            "overrides": self._overrides.state(),
            "ledger": self._ledger.state(),
            "interval": self._budget.state(),
            "home": self.balance.state(),
        }

    @property
    def revision(self) -> int:
        """Changes whenever the state must be on disk before the next commands go out."""
        return self._accepted_count + sum(control.events for control in self._controls)

    # One step

    def step(
        self, snapshot: Snapshot, elapsed: float, pacing: Mapping[str, Pacing] = {}, halt: Halt | None = None
    ) -> list[Command]:
        """Estimate, propose, allocate, command. Gives a command for every asset, which is taken as sent."""
        guard, storage, lets_go = self._guard, self._storage, bool(halt and halt.lets_go)
        frame = self._estimate(snapshot, elapsed, pacing, halt)
        for control in () if lets_go else self._controls:
            guard.call(control, control.observe, frame)

        proposals = [self._proposal(control, frame, lets_go) for control in self._consumers]
        proposals = self._spare_sun.raised(frame, proposals, guard.call(storage, storage.intake_kw) or 0.0)
        proposals = [_at_its_outputs_pace(proposal, frame) for proposal in proposals]
        support = None if guard.has_failed(storage) else guard.call(storage, storage.propose, frame)

        grants, storage_grant = self._allocator.allocate(frame, proposals, support or Support())

        commands = self._storage_commands(frame, storage_grant)
        for control, proposal in zip(self._consumers, proposals, strict=True):
            commands.append(command := granted_command(proposal, grants[control.name]))
            guard.call(control, control.sent, frame, proposal, command)
        self._note_sent(frame, commands, {p.command.asset for p in proposals if p.is_release and p.wanted_kw})
        return [*commands, *self._generation_commands(frame, lets_go)]

    def pass_time(self, now: float, elapsed: float) -> None:
        """Count the time since the last call. A gap longer than a slot is a stall, and is not."""
        last_now, last_elapsed = self._counted_until or (now, elapsed)
        self._counted_until, longest_seconds = (now, elapsed), self.settings.site.step_seconds
        start = last_now if 0 <= now - last_now <= longest_seconds else now
        self._guard.pass_time(elapsed)
        self._ledger.add(self._levels, start, now)
        for device in self.balance.assets.values():
            device.pass_time(elapsed)
        self._budget.count(self.balance.import_kw, start, now)
        seconds = elapsed - last_elapsed if elapsed - last_elapsed <= longest_seconds else 0.0
        for control in self._controls:
            self._guard.call(control, control.count, now, seconds)

    def _estimate(
        self, snapshot: Snapshot, elapsed: float, pacing: Mapping[str, Pacing], halt: Halt | None
    ) -> Frame:
        site, known = self.balance, self._schedule
        now = snapshot.now if halt is None or halt.last_right_time is None else halt.last_right_time
        knows_time, lets_go = halt is None or halt.last_right_time is None, bool(halt and halt.lets_go)
        self._knew_time_at = elapsed if knows_time or self._knew_time_at is None else self._knew_time_at
        self.pass_time(now, elapsed)
        is_current = known and not halt and known.issued_at - GRACE_SECONDS <= now < known.valid_until
        schedule, slot, dark = known if is_current else None, 0, False
        if known:  # even an overdue plan knows the night
            slot = min(max(0, known.slots.index(now)), known.slots.count - 1)
            dark = slot == known.slots.index(now) and bool(known.problem.pv_kw[slot] < _DARK_KW)
        limits_kw = self._limits.configured_kw()
        for each in self._overrides.limits(now):
            if (each.start or 0) <= now + elapsed - self._knew_time_at:
                limits_kw[each.key] = min(limits_kw[each.key], each.kw)
        export_kw = limits_kw["export_limit_kw"]
        if schedule:
            export_kw = min(export_kw, float(schedule.problem.export_cap_kw[slot]))

        if lets_go:  # or the last readings would go on counting
            snapshot = replace(snapshot, live={})
        site.update(snapshot, now, elapsed, dark, limits_kw["import_limit_kw"])
        self.surplus.update(site.surplus_kw, elapsed, export_kw < PROBE_KW and (site.pv_kw or 0) > SHINES_KW)
        if site.home.is_measured and not self._has_measured:  # the wait for a first reading was no overload
            self._has_measured = True
            self._allocator.forget_waits()
        budget = self._budget.at(now, schedule, slot, site) if schedule else None
        return Frame(
            settings=self.settings,
            now=now,
            elapsed=elapsed,
            knows_time=knows_time,
            live=snapshot.live,
            site=site,
            surplus=self.surplus,
            limits=() if lets_go else self._limits.now(site, limits_kw, budget, known, now),
            export_limit_kw=export_kw,
            overrides=self._overrides.modes(now) if knows_time and not lets_go else {},
            pacing=pacing,
            schedule=schedule,
            slot=slot,
            no_plan_reason=halt.reason if halt else reasons.NO_PLAN,
        )

    def _proposal(self, control: ConsumerControl, frame: Frame, lets_go: bool) -> Proposal:
        name = control.name
        if lets_go:
            return control.handed_back(frame.no_plan_reason)
        if name in frame.overrides and frame.overrides[name].mode == "release":
            return control.handed_back(frame.override_reason(name))
        proposal = (
            None if self._guard.has_failed(control) else self._guard.call(control, control.propose, frame)
        )
        if proposal is None:
            return control.by_itself(FAILED_REASON)
        if frame.pacing.get(name, Pacing()).is_used_up and not proposal.is_locked:
            return control.by_itself(reasons.WRITES_USED_UP)
        return proposal

    def _storage_commands(self, frame: Frame, grant: StorageGrant) -> list[Command]:
        guard, storage = self._guard, self._storage
        commands = None if guard.has_failed(storage) else guard.call(storage, storage.commands, frame, grant)
        commands = storage.releases(FAILED_REASON) if commands is None else commands
        guard.call(storage, storage.sent, commands)
        return list(commands)

    def _generation_commands(self, frame: Frame, lets_go: bool) -> Sequence[Command]:
        guard, generation = self._guard, self._generation
        intake_kw = guard.call(self._storage, self._storage.intake_kw) or 0.0
        self._levels[CURTAILED_SERIES] = bool(
            guard.call(generation, generation.is_curtailed, frame, intake_kw)
        )
        commands = None if lets_go else guard.call(generation, generation.commands, frame)
        return (
            generation.releases(frame.no_plan_reason if lets_go else FAILED_REASON)
            if commands is None
            else commands
        )

    def _note_sent(self, frame: Frame, commands: Sequence[Command], set_free: set[str]) -> None:
        """`set_free` has the consumers whose release, if it goes out, was granted their full power."""
        self._levels = {}
        for command in commands:
            name, device = command.asset, self.balance.assets[command.asset]
            is_storage = device.config.is_storage
            # A consumer's command is taken out of the base load. Storage's stands in for a missing meter.
            if not is_storage or name in self._unmetered_storage:
                self._levels[commanded_series(name)] = command.told_kw
            if self.settings.site.dry_run:  # nothing is sent, so each device does as it likes
                device.tell(0.0, frame.elapsed, is_free=not is_storage and device.reading is not None)
            else:
                device.tell(command.told_kw, frame.elapsed, name in set_free and command.action == "release")

    def releases(self, reason: str) -> list[Command]:
        """The command that would hand each asset back. Nothing is taken as sent."""
        return [command for control in self._controls for command in control.releases(reason)]

    def drain(self, now: float) -> list[SlotRow]:
        return self._ledger.drain(now)

    # Plans

    def commitments(self, now: float, until: float | None = None) -> Commitments:
        """For a plan that reaches to `until`: by default, the usual horizon."""
        until, conditions = until or horizon(self.settings, now).end, self._conditions()
        standing: dict[str, object] = {}
        for control in self._controls:
            standing |= self._guard.call(control, control.for_planner, now, until, self._schedule) or {}
        return Commitments(
            standing,
            self._overrides.modes(now),
            self._overrides.limits(now),
            frozenset(name for name, each in conditions.items() if each.is_left_out),
            {name: each.derated for name, each in conditions.items() if each.derated},
        )

    def begin_plan(self, now: float) -> Commitments:
        """The same for a plan that is made now, so that only later changes ask for another."""
        self._planned_for = self._replan_key(now)
        return self.commitments(now)

    def adopt(self, schedule: Schedule, now: float) -> None:
        if now < schedule.valid_until:
            self._schedule = schedule

    def wants_replan(self, snapshot: Snapshot) -> bool:
        if self._planned_for != self._replan_key(snapshot.now):
            return True
        controls = self._controls if self._schedule else ()
        return any(self._guard.call(each, each.is_surprised, self._schedule, snapshot) for each in controls)

    def _replan_key(self, now: float) -> object:
        """What a plan rests on besides its forecasts and sensors."""
        return (
            self._accepted_count,
            self._overrides.modes(now),
            self._overrides.limits(now),
            self._conditions(),
        )

    def _conditions(self) -> dict[str, Condition]:
        found: dict[str, Condition] = {}
        for control in self._controls:
            found |= self._guard.call(control, control.conditions) or {}
        return found

    # Requests and warnings

    def request(self, load: str, request: JobRequest, now: float) -> Response:
        known = {each.name: each for each in self._consumers if isinstance(each, TakesRequests)}
        if load not in known:
            return Response(request.id, False, f'there is no load "{load}".{suggestion(load, known)}')
        control = known[load]
        answer = self._guard.call(control, self._answer, control.request, request, now)
        return answer or Response(request.id, False, "its control has failed; please report the log's trace")

    def override(self, override: Override, now: float) -> Response:
        return self._answer(self._overrides.apply, override, now)

    def _answer(self, act: Any, message: JobRequest | Override, now: float) -> Response:
        try:
            reason = act(message, now)
        except Refused as refusal:
            return Response(message.id, False, str(refusal))
        self._accepted_count += 1
        return Response(message.id, True, reason)

    def active_overrides(self, now: float) -> list[dict[str, Any]]:
        return self._overrides.describe(now)

    def warnings(self, now: float) -> list[Notice]:
        own = [
            notice for each in self._controls for notice in self._guard.call(each, each.warnings, now) or ()
        ]
        return [*self._lost_state, *self._guard.warnings(), *own, *self._overrides.warnings(now)]


def _at_its_outputs_pace(proposal: Proposal, frame: Frame) -> Proposal:
    """While its output waits between changes, a running consumer asks for no other power than it has."""
    name = proposal.command.asset
    device, is_waiting = frame.site.assets[name], frame.pacing.get(name, Pacing()).is_waiting
    if (
        not (is_waiting and device.told_kw and proposal.command.mode == "on")
        or proposal.is_start
        or proposal.is_locked
    ):
        return proposal
    return proposal._replace(
        wanted_kw=device.told_kw, command=replace(proposal.command, power_kw=device.told_kw)
    )
