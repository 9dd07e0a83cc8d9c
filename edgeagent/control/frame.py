"""What passes between the stages of one step of control: the frame, proposals and grants."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgeagent.control.balance import Balance
from edgeagent.control.limits import Limit
from edgeagent.control.surplus import SteadySurplus
from edgeagent.core.commands import Pacing, SwitchCommand
from edgeagent.core.records import Reading
from edgeagent.plan import reasons
from edgeagent.plan.problem import ActiveOverride
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

LAST_RANK = 9  # for power that is taken only if no other consumer wants it


class Halt(NamedTuple):
    """Why the plan must not be followed now."""

    reason: str = ""
    last_right_time: float | None = None  # while the wall clock is wrong
    lets_go: bool = False  # the agent is stopping or cannot reach the devices, so it keeps no limit


NO_HALT, _UNPACED = Halt(), Pacing()


@dataclass(frozen=True)
class Frame:
    """All that a decision may read."""

    settings: Settings
    now: float  # the wall clock, for the schedule and deadlines. It stands still while it is wrong
    elapsed: float  # the monotonic clock, for every timer
    halt: Halt
    live: Mapping[str, Reading]
    site: Balance
    surplus: SteadySurplus
    limits: Sequence[Limit]
    export_limit_kw: float
    overrides: Mapping[str, ActiveOverride]
    outputs: Mapping[str, Pacing]
    schedule: Schedule | None  # None unless it is to be followed
    slot: int
    away_until: float | None = None  # the time of the return. None while somebody is home

    @property
    def knows_time(self) -> bool:
        return self.halt.last_right_time is None

    @property
    def no_plan_reason(self) -> str:
        return self.halt.reason or reasons.NO_PLAN

    def pacing(self, asset: str) -> Pacing:
        return self.outputs.get(asset, _UNPACED)

    def override_reason(self, asset: str) -> str:
        return reasons.for_override(self.settings, self.overrides[asset].until)


class SpareWish(NamedTuple):
    """What a consumer would take of the surplus, beyond what the schedule asks."""

    worth_per_kwh: float  # the highest is served first
    least_kw: float
    ahead_of_storage_kw: float  # what the plan gives it, having weighed it against storing
    reason: str
    on_seconds: float = 0.0  # its least times
    off_seconds: float = 0.0
    is_taken: bool = True  # False while it leaves unused what it is offered


class Proposal(NamedTuple):
    """What a consumer would do if there were no limits, and how it can give way."""

    command: SwitchCommand
    wanted_kw: float  # for a release, its full power
    rank: int  # the lowest is served first
    source: str  # names its device. Assets that share one, as a heat pump's stores do, draw only once
    pause_seconds: float  # the least length of a pause
    slack_seconds: float = math.inf  # how long it could wait and still meet its goal
    urgent_kw: float = 0.0  # this much outranks soft limits
    seconds: float = math.inf  # for which it wants the power
    mean_share: float = 1.0  # of `wanted_kw`, what counts against a soft limit
    expected_kw: float = 0.0  # the mean that it will need. Soft limits keep that for it, even while it is off
    is_locked: bool = False  # it cannot give way: a programme that is running, or a person's release
    counts_on_others: bool = True  # on storage's help, and on headroom that released assets leave unused
    is_start: bool = False  # once granted, it will be locked
    later_kw: float = 0.0  # what a locked programme will still add to its power
    spare: SpareWish | None = None
    is_spare: bool = False  # the power is only an offer, beyond any job
    phases: int | None = None  # for a charger that switches them: set by the allocator, which tries both
    job: Any = None  # for the asset's own control: what the power is for

    @property
    def is_release(self) -> bool:
        return self.command.mode == "release"


class Support(NamedTuple):
    """Storage's proposal: what it can do to keep import down."""

    lowest_kw: float = 0.0  # the least that it can be made to draw for a hard limit
    lowest_soft_kw: float = 0.0  # and for a soft one, which its overrides outrank
    excess_kw: float = 0.0  # how much more it draws, or less it gives, than it is told
    is_in_doubt: bool = False  # it has lately fallen short, and is not counted on in full


class Grant(NamedTuple):
    power_kw: float
    held_by: str | None = None  # the limit that gave it less than it wanted
    phases: int | None = None  # for a charger that switches them


class StorageGrant(NamedTuple):
    """The most that storage may draw together. Under zero, it has to give that much."""

    highest_kw: float
    highest_soft_kw: float
    held_by: str  # the tightest limit
    ceiling_kw: float  # holds even for a surplus, which can overload a phase though it adds no import
