"""What the controller asks of each kind of asset. A kind's `control.py` implements one of three roles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from edgeagent.control.balance import Balance, live_value
from edgeagent.control.budget import Budget
from edgeagent.control.requests import JobRequest
from edgeagent.control.sharing import Claim, Room
from edgeagent.control.spare_sun import SpareWish
from edgeagent.control.surplus import SteadySurplus
from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import Floats
from edgeagent.plan import reasons
from edgeagent.plan.problem import ActiveOverride
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

_SURPRISE_SECONDS = 15  # a sensor that jumps about causes no more than one plan in this time


@dataclass(frozen=True)
class ControlStep:
    """What commands are made from, while there is a current schedule."""

    now: float
    schedule: Schedule
    slot: int
    overrides: Mapping[str, ActiveOverride]
    balance: Balance
    surplus: SteadySurplus

    def override_reason(self, asset: str) -> str:
        return reasons.for_override(self.schedule.problem, self.overrides[asset].until)


class Control(ABC):
    """Commands one asset, or several that must act together. Mappings that it gives are by asset."""

    events = 0  # counts changes of its state that must be on disk before the next commands go out

    @abstractmethod
    def releases(self, reason: str, surplus_kw: float | None) -> Sequence[Command]:
        """The commands that would hand its assets back."""

    def state(self) -> Mapping[str, Any]:
        """JSON that must outlive a restart."""
        return {}

    def standing(self, now: float, until: float, schedule: Schedule | None) -> Mapping[str, object]:
        """What its planner needs for a new plan that reaches to `until`, such as open jobs."""
        return {}

    def left_out(self, now: float) -> Iterable[str]:
        """Its assets that do not follow their commands, and are not to be planned."""
        return ()

    def weakened(self, now: float) -> Mapping[str, AssetConfig]:
        """The config of each asset that does less than it is told, with what it reaches."""
        return {}

    def circumstances(self, now: float) -> object:
        """Anything else that a plan rests on. A change of it brings a new plan."""
        return None

    def is_surprised(self, schedule: Schedule | None, snapshot: Snapshot) -> bool:
        """Whether an asset has left the schedule's course, so that a new plan is due."""
        return False

    def count(self, now: float, seconds: float) -> None:
        """Account for the last `seconds`."""
        return

    def observe(self, live: Mapping[str, Reading], now: float) -> None:
        """Take the latest readings."""
        return

    def observe_released(self, live: Mapping[str, Reading], now: float) -> None:
        """The same, while the agent cannot command anything."""
        self.observe(live, now)

    def check_following(self, balance: Balance, budget: Budget, now: float) -> None:
        """Compare what its devices do with what they were told."""
        return

    def sent(self, commands: Mapping[str, Command], now: float) -> None:
        """Take note of the commands that go out."""
        return

    def warnings(self, now: float) -> Iterable[Notice]:
        return ()


class ConsumerControl(Control):
    """For one asset that is switched, and shares the import budget with the others."""

    rank: ClassVar[int]  # the lowest is served first, and gives way last

    def __init__(self, name: str, topic: str) -> None:
        self.name, self._topic = name, topic

    @abstractmethod
    def wanted(self, step: ControlStep) -> SwitchCommand:
        """What the schedule asks for now."""

    @abstractmethod
    def overridden(self, mode: SwitchMode, reason: str, now: float) -> SwitchCommand:
        """What it does under an override."""

    def beside_others(self, command: SwitchCommand) -> SwitchCommand:
        """Its command once all consumers have said what they want, for assets that share a device."""
        return command

    @abstractmethod
    def claim(self, command: SwitchCommand, now: float, overridden: bool) -> Claim | None:
        """Its claim on the import budget. None if it draws nothing, or must not be interrupted."""

    def spare_wish(self, step: ControlStep) -> SpareWish | None:
        """What it would take of the surplus, beyond what the schedule asks."""
        return None

    def on_spare(self, power_kw: float) -> SwitchCommand:
        """The command for the surplus that its wish has been given."""
        return self.command("on", power_kw, "Running on spare sun")

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> SwitchCommand:
        return SwitchCommand(self.name, reason, self._topic, mode, power_kw)

    def releases(self, reason: str, surplus_kw: float | None) -> Sequence[Command]:
        return [self.command("release", 0, reason)]


@runtime_checkable
class TakesRequests(Protocol):
    name: str

    def request(self, request: JobRequest, now: float) -> str:
        """Act on a request and say what was done, or raise Refused."""


class Support(NamedTuple):
    """What storage can do to keep import down."""

    least: Room  # the least that it can be made to draw: for the connection's limit, and for a demand charge
    excess_kw: float  # how much more it draws, or less it gives, than it is told
    in_doubt: bool  # it has lately fallen short, and is not counted on in full


class StorageControl(Control):
    """For assets that take up what the consumers leave."""

    @abstractmethod
    def support(self, step: ControlStep) -> Support: ...

    @abstractmethod
    def commands(self, step: ControlStep, room: Room) -> Sequence[Command]:
        """One for each of its assets. Together they may draw `room`."""

    @abstractmethod
    def intake_kw(self) -> float:
        """The surplus that it would take under the commands that were last sent."""


class GenerationControl(Control):
    """For the site's own generation."""

    @abstractmethod
    def commands(self, step: ControlStep) -> Sequence[Command]: ...

    @abstractmethod
    def is_curtailed(self, step: ControlStep, storage_intake_kw: float) -> bool:
        """Whether the export limit may be holding it back."""


class Earlier(NamedTuple):
    """What new controls go on from, after a restart or a reload."""

    state: Mapping[str, Any]  # as stored: by config table, then by asset
    controls: Sequence[Control] = ()  # after a reload


MakeControls = Callable[[Settings, Earlier], Sequence[Control]]


def strays(
    schedule: Schedule, snapshot: Snapshot, sensor: str | None, course: Floats | None, tolerance: float
) -> bool:
    """Whether a sensor has come or gone, or is far from its planned `course`, which is by slot edge."""
    value, now = live_value(snapshot.live, sensor), snapshot.now
    if value is None or course is None:
        return (value is None) != (course is None)
    settled = abs(now - schedule.issued_at) >= _SURPRISE_SECONDS
    return settled and bool(abs(value - np.interp(now, schedule.problem.edges, course)) > tolerance)
