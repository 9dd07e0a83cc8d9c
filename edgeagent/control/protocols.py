"""What the controller asks of each kind of asset. A kind's `control.py` implements one of three roles.

State changes only in `count`, `observe`, `sent` and `request`. Every other method may be called at any time,
or not at all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from edgeagent.control.asset_power import AssetPower
from edgeagent.control.frame import Frame, Proposal, StorageGrant, Support
from edgeagent.control.requests import JobRequest
from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot, live_value
from edgeagent.core.series import Floats
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

_SURPRISE_SECONDS = 15  # a sensor that jumps about causes no more than one plan in this time


class Condition(NamedTuple):
    """How an asset is to be planned. A change of it brings a new plan."""

    derated: AssetConfig | None = None  # its config with what it has been seen to reach
    is_left_out: bool = False  # it does not follow, and is not counted on
    news: object = None  # anything else that a plan rests on


class Control(ABC):
    """Controls one asset, or several that must act together. Mappings that it gives are by asset."""

    assets: Sequence[str] = ()
    events = 0  # counts changes of its state that must be on disk before the next commands go out

    def count(self, now: float, seconds: float) -> None:
        """Account for the last `seconds`."""
        return

    def observe(self, frame: Frame) -> None:
        """Take the latest readings, and judge whether its devices follow."""
        return

    @abstractmethod
    def releases(self, reason: str) -> Sequence[Command]:
        """The commands that would hand its assets back."""

    def conditions(self) -> Mapping[str, Condition]:
        return {}

    def for_planner(self, now: float, until: float, schedule: Schedule | None) -> Mapping[str, object]:
        """What its planner needs for a new plan that reaches to `until`, such as open jobs."""
        return {}

    def is_surprised(self, schedule: Schedule, snapshot: Snapshot) -> bool:
        """Whether a sensor has left the schedule's course, so that a new plan is due."""
        return False

    def warnings(self, now: float) -> Iterable[Notice]:
        return ()

    def state(self) -> Mapping[str, Any]:
        """JSON that must outlive a restart."""
        return {}


class ConsumerControl(Control):
    """For one asset that is switched. It proposes, and the allocator's grant becomes its command."""

    rank: ClassVar[int]  # the lowest is served first, and gives way last

    def __init__(
        self, name: str, device: AssetPower, pause_seconds: float, source: str | None = None
    ) -> None:
        self.name, self.assets, self.device = name, (name,), device
        self._pause_seconds, self._source_name = pause_seconds, source or name

    @abstractmethod
    def propose(self, frame: Frame) -> Proposal:
        """What the schedule or an override `on` or `off` asks for now. With neither, `by_itself`."""

    @abstractmethod
    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        """Take note of the command that goes out."""

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> SwitchCommand:
        return SwitchCommand(self.name, reason, self.device.config.topic, mode, power_kw)

    def releases(self, reason: str) -> Sequence[SwitchCommand]:
        return [self.command("release", 0, reason)]

    def proposal(self, mode: SwitchMode, power_kw: float, reason: str, **more: Any) -> Proposal:
        command = self.command(mode, power_kw if mode == "on" else 0.0, reason)
        return Proposal(command, power_kw, self.rank, self._source_name, self._pause_seconds, **more)

    def handed_back(self, reason: str) -> Proposal:
        """A release that no limit stops. What the device then draws counts as the home's own use."""
        return self.proposal("release", 0, reason, is_locked=True)

    def by_itself(self, reason: str) -> Proposal:
        """A release that is granted only where its full power fits. It is the rule after a failure, too."""
        full_kw = self.device.config.peak_kw
        return self.proposal("release", full_kw, reason, urgent_kw=full_kw, counts_on_others=False)


@runtime_checkable
class TakesRequests(Protocol):
    name: str

    def request(self, request: JobRequest, now: float) -> str:
        """Act on a request and say what was done, or raise Refused."""


class StorageControl(Control):
    """For assets that take up what the consumers leave."""

    @abstractmethod
    def propose(self, frame: Frame) -> Support: ...

    @abstractmethod
    def commands(self, frame: Frame, grant: StorageGrant) -> Sequence[Command]:
        """One for each of its assets."""

    @abstractmethod
    def sent(self, commands: Sequence[Command]) -> None:
        """Take note of the commands that go out."""

    @abstractmethod
    def intake_kw(self) -> float:
        """The surplus that it would take under the commands that were last sent."""


class GenerationControl(Control):
    """For the site's own generation."""

    @abstractmethod
    def commands(self, frame: Frame) -> Sequence[Command]: ...

    @abstractmethod
    def is_curtailed(self, frame: Frame, storage_intake_kw: float) -> bool:
        """Whether the export limit may be holding it back."""


class Earlier(NamedTuple):
    """What new controls go on from, after a restart or a reload."""

    devices: Mapping[str, AssetPower]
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
