"""The one place that gives power. Every plan, override, release and start of a job passes through it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from edgeagent.control.allowance import WAIT_SECONDS, Allowance, rounded_down
from edgeagent.control.frame import Frame, Grant, Proposal, StorageGrant, Support
from edgeagent.control.limits import Limit
from edgeagent.core.commands import Pacing, SwitchCommand
from edgeagent.core.series import DAY
from edgeagent.settings.assets import SwitchedConfig

_STAY_ON_SHARE = 0.25  # under a soft limit, one that can be turned down pauses below this share of its least
_OVERTAKING_SECONDS = 900  # by this much less slack an asset takes another's place, so that they seldom swap
_WRITE_LIMIT = "its output's daily limit of writes"


class _Headroom:
    """What is left under one limit, as the consumers take their turns."""

    def __init__(self, limit: Limit, support: Support, storage: Sequence[str]) -> None:
        self.limit, self._is_helped = limit, limit.helped_from_kw < math.inf
        self._left_kw = limit.headroom_kw - support.excess_kw
        self._storage_share = max((limit.shares[name] for name in storage), default=0.0)
        lowest_kw = (support.lowest_kw if limit.is_hard else support.lowest_soft_kw) * self._storage_share
        self._help_kw = -lowest_kw if lowest_kw > 0 else max(0.0, -lowest_kw - limit.helped_from_kw)
        self._released_kw = self._later_kw = 0.0

    def share(self, proposal: Proposal) -> float:
        """Of a run that ends within a soft limit's time, only the energy counts."""
        limit, share = self.limit, self.limit.shares.get(proposal.command.asset, 0.0)
        if limit.is_hard:
            return share
        return (
            share * proposal.mean_share * min(1.0, max(proposal.seconds, WAIT_SECONDS) / limit.mean_seconds)
        )

    def room_kw(self, proposal: Proposal) -> float:
        if not (share := self.share(proposal)):
            return math.inf
        if not proposal.counts_on_others:
            return self._left_kw / share
        room_kw = self._left_kw + self._unused_kw + self._help_kw
        if proposal.is_start and self.limit.is_hard:
            room_kw -= self._later_kw
        elif proposal.is_start:
            room_kw += self.limit.lasting_kw - self.limit.headroom_kw
        return room_kw / share

    def take(self, proposal: Proposal, power_kw: float, is_released: bool) -> None:
        share = self.share(proposal)
        self._left_kw -= share * power_kw
        self._released_kw += share * power_kw * is_released
        self._later_kw += share * proposal.later_kw

    def for_storage_kw(self, asked_kw: float) -> float:
        """`asked_kw` is help that storage is to give, though nobody counts on it."""
        left_kw = self._left_kw + self._unused_kw - (0 if self.limit.helped_from_kw else asked_kw)
        if left_kw < 0:
            left_kw = left_kw - self.limit.helped_from_kw if self._is_helped else 0.0
        return left_kw / self._storage_share if self._storage_share else math.inf

    @property
    def _unused_kw(self) -> float:
        return min(self.limit.unused_kw, self._released_kw)


class Allocator:
    """Its state is the waits and pauses that keep commands steady, on the monotonic clock."""

    def __init__(self) -> None:
        self._allowances: dict[tuple[str, bool], Allowance] = defaultdict(Allowance)
        self._paused: dict[str, tuple[float, str]] = {}  # until when, and by which limit
        self._running: set[str] = set()
        self._places: dict[str, int] = {}  # in the last step's order

    def forget_waits(self) -> None:
        self._allowances.clear()

    def allocate(
        self, frame: Frame, proposals: Sequence[Proposal], support: Support
    ) -> tuple[dict[str, Grant], StorageGrant]:
        """Consumers are served in order, counting on storage's support. Storage gets what they leave."""
        storage = [name for name, each in frame.site.assets.items() if each.config.is_storage]
        rooms = [_Headroom(limit, support, storage) for limit in frame.limits]
        grants: dict[str, Grant] = {}
        by_source_kw: dict[str, float] = defaultdict(float)
        for proposal in self._in_order(proposals):
            name, grant = proposal.command.asset, Grant(proposal.wanted_kw)
            device, source = frame.site.assets[name], proposal.source or name
            if proposal.wanted_kw and not proposal.is_locked:
                grant = self._grant(frame, proposal, rooms, by_source_kw[source])
            grants[name], is_released = grant, proposal.is_release and not grant.held_by
            # What it draws now is free for others only once it has been seen to fall.
            drawn_kw = max(
                device.commanded_kw, grant.power_kw if grant.power_kw > device.told_kw or is_released else 0
            )
            for room in rooms:
                room.take(proposal, max(drawn_kw - by_source_kw[source], 0.0), is_released)
            by_source_kw[source] = max(by_source_kw[source], drawn_kw)
        self._running = {name for name, grant in grants.items() if grant.power_kw}
        # Storage whose help is doubted is still asked for it, so that it can prove itself.
        refused_kw = sum(
            p.wanted_kw - grants[p.command.asset].power_kw for p in proposals if not p.is_release
        )
        asked_kw = refused_kw if support.is_in_doubt else 0.0
        highest_kw = (
            min(
                (room.for_storage_kw(asked_kw) for room in rooms if room.limit.is_hard == is_hard),
                default=math.inf,
            )
            for is_hard in (True, False)
        )
        lasting_kw = (
            self._allowances["", not i].update(kw, frame.elapsed) for i, kw in enumerate(highest_kw)
        )
        return grants, StorageGrant(*lasting_kw)

    def _in_order(self, proposals: Sequence[Proposal]) -> list[Proposal]:
        """First those that cannot give way; then by rank, and within a rank the least slack first."""

        def place(proposal: Proposal) -> tuple[bool, int, float]:
            behind = self._places.get(proposal.command.asset, 0)
            slack_seconds = min(proposal.slack_seconds, 30 * DAY) + _OVERTAKING_SECONDS * behind
            return bool(proposal.wanted_kw) and not proposal.is_locked, proposal.rank, slack_seconds

        ordered = sorted(proposals, key=place)
        if [each.command.asset for each in ordered] != list(self._places):
            self._places = {each.command.asset: index for index, each in enumerate(ordered)}
        return ordered

    def _grant(self, frame: Frame, proposal: Proposal, rooms: list[_Headroom], shared_kw: float) -> Grant:
        """What fits of a proposal. `shared_kw` has been counted already for the device that it shares."""
        name, elapsed = proposal.command.asset, frame.elapsed
        device = frame.site.assets[name]
        config = device.config
        assert isinstance(config, SwitchedConfig)
        step_kw, pacing = config.step_kw, frame.pacing.get(name, Pacing())
        least_kw = max(config.least_kw, step_kw, device.obedience.floor_kw or 0) if step_kw else math.inf
        (hard_kw, hard_name), (soft_kw, soft_name) = (
            self._lasting_room(proposal, rooms, is_hard, shared_kw, elapsed) for is_hard in (True, False)
        )
        soft_kw = max(soft_kw, proposal.urgent_kw)
        if name in self._running and soft_kw >= _STAY_ON_SHARE * least_kw and step_kw:
            soft_kw = max(soft_kw, least_kw)  # a pause later in the interval can still make up for it
        room_kw, held_by = min((hard_kw, hard_name), (soft_kw, soft_name))
        fits = proposal.wanted_kw <= room_kw + 0.01
        if pacing.is_used_up and not device.is_free and not (fits and pacing.has_write_left):
            room_kw, held_by = min((room_kw, held_by), (device.told_kw, _WRITE_LIMIT))
            fits = False
        elif pacing.is_waiting and device.told_kw and proposal.is_release and not fits:
            room_kw = min(room_kw, device.told_kw)
        until, paused_by = self._paused.get(name, (-math.inf, ""))
        if elapsed < until:
            return Grant(0.0, paused_by)
        if fits:
            return Grant(proposal.wanted_kw)
        if step_kw and room_kw + 0.01 >= least_kw:
            return Grant(round(max(rounded_down(room_kw + 0.01, step_kw), least_kw), 3), held_by)
        if name in self._running and not proposal.is_start:
            self._paused[name] = elapsed + proposal.pause_seconds, held_by
        return Grant(0.0, held_by)

    def _lasting_room(
        self, proposal: Proposal, rooms: list[_Headroom], is_hard: bool, shared_kw: float, elapsed: float
    ) -> tuple[float, str]:
        """The tightest of the hard or the soft limits, without the room that has only just come free."""
        found = ((room.room_kw(proposal), room.limit.name) for room in rooms if room.limit.is_hard == is_hard)
        room_kw, name = min(found, default=(math.inf, "a limit"))
        return self._allowances[proposal.command.asset, is_hard].update(room_kw + shared_kw, elapsed), name


def granted_command(proposal: Proposal, grant: Grant) -> SwitchCommand:
    """A consumer's command. No control makes its own, so none can exceed its grant."""
    if grant.held_by is None:
        return proposal.command
    doing = "Turned down" if grant.power_kw else "Waiting to start," if proposal.is_start else "Paused"
    reason = f"{doing} to keep {grant.held_by}"
    return replace(
        proposal.command,
        mode="on" if grant.power_kw else "off",
        power_kw=grant.power_kw,
        reason=f"{proposal.command.reason}. {reason}" if proposal.is_release else reason,
        is_held=True,
    )
