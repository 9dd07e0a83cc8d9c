"""The controller: from the schedule and live readings to a command for every asset. `step` has the stages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from edgeagent.control.allocation import Allocator, granted_command
from edgeagent.control.estimator import Estimator
from edgeagent.control.frame import NO_HALT, Frame, Halt, Proposal, Support
from edgeagent.control.guard import FAILED_REASON, Guard
from edgeagent.control.ledger import Ledger
from edgeagent.control.limits import Limit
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
from edgeagent.core.commands import Command, Pacing
from edgeagent.core.errors import Notice, suggestion
from edgeagent.core.records import AWAY_SERIES, CURTAILED_SERIES, Snapshot
from edgeagent.core.series import SlotRow, slot_start
from edgeagent.plan import reasons
from edgeagent.plan.problem import ActiveOverride, LoweredLimit, horizon
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig


@dataclass(frozen=True)
class Commitments:
    """What a new plan has to honour. The mappings are by asset."""

    planner_inputs: Mapping[str, object] = field(default_factory=dict)  # from each control, for its planner
    overrides: Mapping[str, ActiveOverride] = field(default_factory=dict)
    lowered_limits: tuple[LoweredLimit, ...] = ()
    left_out: frozenset[str] = frozenset()  # assets that do not follow, and are not counted on
    derated: Mapping[str, AssetConfig] = field(default_factory=dict)  # with the power that they reach
    away_until: float | None = None


class Controller:
    """Holds all state of jobs, requests and overrides. For use from one thread.

    `now` is the wall clock, and `elapsed` the monotonic one.
    """

    def __init__(self, settings: Settings, kinds: Sequence[MakeControls], state: Any = None) -> None:
        self._kinds, self._guard = kinds, Guard()
        self._lost_state: list[Notice] = []
        try:
            self._configure(settings, state or {})
        except (AttributeError, KeyError, TypeError, ValueError):
            self._configure(settings, {})
            message = "The stored jobs and overrides could not be read. Send any that are still wanted again."
            self._lost_state = [Notice("state_lost", "controller", message)]
        self._spare_sun, self._allocator = SpareSun(), Allocator()
        self._schedule: Schedule | None = None
        self._levels: dict[str, float] = {}  # what the last commands asked for, by series
        self._counted_until: tuple[float, float] | None = None  # on both clocks
        self._accepted_count = 0
        self.limits: Sequence[Limit] = ()  # of the last step, for the record
        self._planned_for: object = self._replan_key(0)

    def _configure(self, settings: Settings, state: dict[str, Any], is_reload: bool = False) -> None:
        self.settings, self._stored = settings, state
        self._ledger: Ledger = (
            self._ledger if is_reload else Ledger(settings.site.step_seconds, state.get("ledger"))
        )
        self._estimator: Estimator = Estimator(settings, state, self._estimator if is_reload else None)
        self._devices, self._overrides = self._estimator.site.assets, self._estimator.overrides
        earlier = Earlier(self._devices, state, self._controls if is_reload else ())
        self._controls: list[Control] = [each for make in self._kinds for each in make(settings, earlier)]
        self._consumers = [each for each in self._controls if isinstance(each, ConsumerControl)]
        self._storage = next(each for each in self._controls if isinstance(each, StorageControl))
        self._generation = next(each for each in self._controls if isinstance(each, GenerationControl))
        # A consumer's command is taken out of the base load. Storage's stands in for a missing meter.
        assets = settings.assets.items()
        self._recorded = {
            name for name, each in assets if not (each.is_storage and each.power_inputs(settings))
        }

    def reconfigure(self, settings: Settings) -> None:
        """Go on under another config. The present schedule serves until there is a new one."""
        self._configure(settings, self.state(), is_reload=True)
        if not settings.has_assets:
            self._schedule = None

    def resumed(self, stored: Any) -> "Controller":
        """A controller on the state that could not be read at the start, with what has been decided since."""
        earlier = Controller(self.settings, self._kinds, stored)
        self._overrides.take_earlier(earlier._overrides)
        state, earlier_state = self.state(), earlier.state()
        for name in (name for control in self._controls if not control.events for name in control.assets):
            table = self._devices[name].config.table
            if found := earlier_state.get(table, {}).get(name):
                state.setdefault(table, {})[name] = found
        return Controller(self.settings, self._kinds, state)

    def state(self) -> dict[str, Any]:
        """A control that fails to give its state keeps the one that it was made from."""
        tables: dict[str, dict[str, Any]] = {}
        for control in self._controls:
            states = self._guard.call(control, control.state)
            for name in control.assets:
                table = self._devices[name].config.table
                if state := (self._stored.get(table, {}) if states is None else states).get(name):
                    tables.setdefault(table, {})[name] = state
        return {**tables, **self._estimator.state(), "ledger": self._ledger.state()}

    @property
    def revision(self) -> int:
        """Changes whenever the state must be on disk before the next commands go out."""
        return self._accepted_count + sum(control.events for control in self._controls)

    @property
    def surplus_kw(self) -> float | None:
        """PV less consumption, as set points follow it."""
        return self._estimator.surplus.kw

    # One step

    def step(
        self, snapshot: Snapshot, elapsed: float, pacing: Mapping[str, Pacing] = {}, halt: Halt = NO_HALT
    ) -> list[Command]:
        """A command for every asset, which is taken as sent."""
        guard, storage, generation = self._guard, self._storage, self._generation

        # 1. Estimate.
        now = halt.last_right_time or snapshot.now
        self.pass_time(now, elapsed)
        frame = self._estimator.frame(snapshot, now, elapsed, self._schedule, pacing, halt)
        self.limits = frame.limits
        for control in () if halt.lets_go else self._controls:
            guard.call(control, control.observe, frame)

        # 2. Propose.
        intake_kw = guard.call(storage, storage.intake_kw) or 0.0
        proposals = [self._proposal(control, frame) for control in self._consumers]
        proposals = self._spare_sun.raised(frame, proposals, intake_kw)
        support = guard.decide(storage, storage.propose, frame) or Support()

        # 3. Allocate.
        grants, storage_grant = self._allocator.allocate(frame, proposals, support)

        # 4. Command.
        self._levels = {AWAY_SERIES: 1.0} if frame.away_until else {}
        stored = guard.decide(storage, storage.commands, frame, storage_grant) or storage.releases(
            FAILED_REASON
        )
        guard.call(storage, storage.sent, stored)
        commands = [self._sent(frame, command, is_free=False) for command in stored]
        for control, proposal in zip(self._consumers, proposals, strict=True):
            command = granted_command(proposal, grants[control.name])
            guard.call(control, control.sent, frame, proposal, command)
            commands.append(self._sent(frame, command, command.mode == "release" and not proposal.is_locked))
            control.device.phases = grants[control.name].phases
            is_handed_back = proposal.is_release and control.name in frame.overrides and proposal.is_locked
            control.device.note_handed_back(is_handed_back, elapsed)
        intake_kw = guard.call(storage, storage.intake_kw) or 0.0
        self._levels[CURTAILED_SERIES] = bool(
            guard.call(generation, generation.is_curtailed, frame, intake_kw)
        )
        commands += guard.call(generation, generation.commands, frame) or generation.releases(FAILED_REASON)
        return commands

    def pass_time(self, now: float, elapsed: float) -> None:
        """Count the time since the last call, unless it is longer than a slot, as after a stall."""
        last_now, last_elapsed = self._counted_until or (now, elapsed)
        self._counted_until, longest_seconds = (now, elapsed), self.settings.site.step_seconds
        start = last_now if 0 <= now - last_now <= longest_seconds else now
        self._guard.pass_time(elapsed)
        self._ledger.add(self._levels, start, now)
        self._estimator.pass_time(start, now, elapsed)
        seconds = elapsed - last_elapsed if elapsed - last_elapsed <= longest_seconds else 0.0
        for control in self._controls:
            self._guard.call(control, control.count, now, seconds)

    def _proposal(self, control: ConsumerControl, frame: Frame) -> Proposal:
        name = control.name
        if frame.halt.lets_go:
            return control.handed_back(frame.no_plan_reason)
        if name in frame.overrides and frame.overrides[name].mode == "release":
            return control.handed_back(frame.override_reason(name))
        if (proposal := self._guard.decide(control, control.propose, frame)) is None:
            return control.by_itself(FAILED_REASON)
        if frame.pacing(name).is_used_up and not proposal.is_locked:
            return control.by_itself(reasons.WRITES_USED_UP)
        return proposal

    def _sent(self, frame: Frame, command: Command, is_free: bool) -> Command:
        """Take note of a command that goes out. `is_free`: its device may now draw its full power."""
        device = self._devices[command.asset]
        if command.asset in self._recorded:
            self._levels |= command.recorded
        if self.settings.site.dry_run:  # nothing is sent, so each device does as it likes
            device.tell(0.0, frame.elapsed, device.reading is not None and not device.config.is_storage)
        else:
            is_allowed = device.config.starts_by_itself and command.told_kw > 0
            device.tell(command.told_kw, frame.elapsed, is_free or is_allowed)
        return command

    def releases(self, reason: str) -> list[Command]:
        """The command that would hand each asset back. Nothing is taken as sent."""
        return [command for control in self._controls for command in control.releases(reason)]

    def drain(self, now: float) -> list[SlotRow]:
        return self._ledger.drain(now)

    def drain_disputes(self) -> list[SlotRow]:
        """Marks on the slots of inputs that are wired wrongly. They hold in a dry run too."""
        return self._estimator.wiring.verdicts.drain()

    def believed(self, snapshot: Snapshot) -> Snapshot:
        """The snapshot without the inputs that are wired wrongly."""
        return self._estimator.wiring.believed(snapshot)

    # Plans

    def commitments(self, now: float, until: float | None = None) -> Commitments:
        """For a plan that reaches to `until`: by default, the usual horizon."""
        until, conditions = until or horizon(self.settings, now).end, self._conditions()
        planner_inputs: dict[str, object] = {}
        for control in self._controls:
            planner_inputs |= self._guard.call(control, control.for_planner, now, until, self._schedule) or {}
        return Commitments(
            planner_inputs,
            self._overrides.modes(now),
            self._overrides.limits(now),
            frozenset(name for name, each in conditions.items() if each.is_left_out),
            {name: each.derated for name, each in conditions.items() if each.derated},
            self._overrides.away_until(now),
        )

    def begin_plan(self, now: float) -> Commitments:
        """The same for a plan that is made now, so that only later changes ask for another."""
        self._planned_for = self._replan_key(now)
        return self.commitments(now)

    def adopt(self, schedule: Schedule, now: float) -> None:
        if now < schedule.valid_until:
            self._schedule = schedule

    def wants_replan(self, snapshot: Snapshot) -> bool:
        """Whether a plan is due: at a new slot, after news, or since a sensor has left the planned course."""
        if self._planned_for != self._replan_key(snapshot.now):
            return True
        controls = self._controls if self._schedule else ()
        return any(self._guard.call(each, each.is_surprised, self._schedule, snapshot) for each in controls)

    def _replan_key(self, now: float) -> object:
        """What a plan rests on besides its forecasts and sensors."""
        return (
            slot_start(now, self.settings.site.step_seconds),
            self._accepted_count,
            self._overrides.modes(now),
            self._overrides.limits(now),
            self._overrides.away_until(now),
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

    def _answer(
        self, act: Callable[[Any, float], str], message: JobRequest | Override, now: float
    ) -> Response:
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
        disputes = self._estimator.wiring.verdicts.warnings()
        disputed = {each.subject for each in disputes}
        return [
            *self._lost_state,
            *self._guard.warnings(),
            *disputes,
            *self._estimator.overloads.warnings(),
            *(each for each in self._estimator.site.warnings() if each.subject not in disputed),
            *own,
            *self._overrides.warnings(now),
        ]
