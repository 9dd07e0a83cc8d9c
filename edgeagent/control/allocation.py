"""The one place that gives power. Every plan, override, release and start of a job passes through it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from edgeagent.control.allowance import WAIT_SECONDS, Allowance, rounded_down, rounded_up
from edgeagent.control.frame import Frame, Grant, Proposal, StorageGrant, Support
from edgeagent.control.limits import Limit
from edgeagent.control.phases import CHANGING, SELDOM, PhaseChoice
from edgeagent.core.commands import SwitchCommand
from edgeagent.core.series import DAY
from edgeagent.settings.assets import PowerRange, SwitchedConfig

_STAY_ON_SHARE = 0.25  # under a soft limit, one that can be turned down pauses below this share of its least
_OVERTAKING_SECONDS = 900  # by this much less slack an asset takes another's place, so that they seldom swap
_ROUNDING_KW = 0.01
_WRITE_LIMIT = "its output's daily limit of writes"


class _Headroom:
    """What is left under one limit, as the consumers take their turns."""

    def __init__(
        self, limit: Limit, support: Support, storage: Sequence[str], proposals: Sequence[Proposal]
    ) -> None:
        self.limit = limit
        self._left_kw = limit.headroom_kw - support.excess_kw - sum(map(self._kept_kw, proposals))
        self._storage_share = max((limit.shares[name] for name in storage), default=0.0)
        lowest_kw = (support.lowest_kw if limit.is_hard else support.lowest_soft_kw) * self._storage_share
        self._help_kw = -lowest_kw if lowest_kw > 0 else max(0.0, -lowest_kw - limit.helped_from_kw)
        self._released_kw = self._later_kw = 0.0

    def share(self, proposal: Proposal) -> float:
        """Of a run that ends within a soft limit's time, only the energy counts."""
        limit, name = self.limit, proposal.command.asset
        share = limit.shares.get(name, 0.0)
        if proposal.phases == 1:
            share = limit.one_phase_shares.get(name, share)
        if limit.is_hard:
            return share
        return (
            share * proposal.mean_share * min(1.0, max(proposal.seconds, WAIT_SECONDS) / limit.mean_seconds)
        )

    def headroom_kw(self, proposal: Proposal) -> float:
        if not (share := self.share(proposal)):
            return math.inf
        if not proposal.counts_on_others:
            return self._left_kw / share
        headroom_kw = self._left_kw + self._kept_kw(proposal) + self._unused_kw + self._help_kw
        if proposal.is_start and self.limit.is_hard:
            headroom_kw -= self._later_kw
        elif proposal.is_start:
            headroom_kw += self.limit.lasting_kw - self.limit.headroom_kw
        return headroom_kw / share

    def take(self, proposal: Proposal, power_kw: float, is_released: bool) -> None:
        share = self.share(proposal)
        self._left_kw -= max(share * power_kw - self._kept_kw(proposal), 0.0)
        self._released_kw += share * power_kw * is_released
        self._later_kw += share * proposal.later_kw

    def for_storage_kw(self, asked_kw: float) -> float:
        """`asked_kw` is help that storage is to give, though nobody counts on it."""
        helped_from_kw = self.limit.helped_from_kw
        left_kw = self._left_kw + self._unused_kw - (0 if helped_from_kw else asked_kw)
        if left_kw < 0:
            left_kw = left_kw - helped_from_kw if helped_from_kw < math.inf else 0.0
        return left_kw / self._storage_share if self._storage_share else math.inf

    def _kept_kw(self, proposal: Proposal) -> float:
        return 0.0 if self.limit.is_hard else proposal.expected_kw

    @property
    def _unused_kw(self) -> float:
        return min(self.limit.unused_kw, self._released_kw)


class Allocator:
    """Its state is the waits and pauses that keep each device steady, on the monotonic clock."""

    def __init__(self) -> None:
        self._allowances: dict[tuple[str, bool], Allowance] = defaultdict(Allowance)
        self._paused: dict[str, tuple[float, str]] = {}  # until when, and by which limit
        self._phase_choices: dict[str, PhaseChoice] = defaultdict(PhaseChoice)
        self._running: set[str] = set()
        self._places: dict[str, int] = {}  # in the last step's order
        self._has_measured = False

    def allocate(
        self, frame: Frame, proposals: Sequence[Proposal], support: Support
    ) -> tuple[dict[str, Grant], StorageGrant]:
        """Consumers are served in order, counting on storage's support. Storage gets what they leave."""
        if frame.site.home.is_measured and not self._has_measured:  # the wait for a first reading is over
            self._has_measured = True
            self._allowances.clear()
        storage = [name for name, each in frame.site.assets.items() if each.config.is_storage]
        headrooms = [_Headroom(limit, support, storage, proposals) for limit in frame.limits]
        grants: dict[str, Grant] = {}
        by_source_kw: dict[str, float] = defaultdict(float)
        refused_kw = 0.0
        for proposal in self._in_order(proposals):
            name, source = proposal.command.asset, proposal.source
            device = frame.site.assets[name]
            grant = Grant(proposal.wanted_kw, None, device.phases)
            if proposal.wanted_kw and not proposal.is_locked:
                grant = self._grant(
                    frame, proposal, headrooms, by_source_kw[source] + frame.site.displaced_kw(name)
                )
            grants[name], is_released = grant, proposal.is_release and not grant.held_by
            refused_kw += max(proposal.wanted_kw - grant.power_kw, 0.0) * proposal.counts_on_others
            proposal = proposal._replace(phases=grant.phases) if grant.phases else proposal
            # What it draws now is free for others only once it has been seen to fall.
            # And one that starts by itself keeps its headroom while it is idle.
            keeps_headroom = device.config.starts_by_itself
            may_rise = grant.power_kw > device.told_kw or is_released or keeps_headroom
            drawn_kw = max(device.commanded_kw, grant.power_kw * may_rise)
            for headroom in headrooms:
                headroom.take(
                    proposal, max(drawn_kw - by_source_kw[source], 0.0), is_released and not keeps_headroom
                )
            by_source_kw[source] = max(by_source_kw[source], drawn_kw)
        self._running = {each.source for each in proposals if grants[each.command.asset].power_kw}

        # Storage whose help is doubted is still asked for it, so that it can prove itself.
        left = [
            (headroom.for_storage_kw(refused_kw * support.is_in_doubt), headroom.limit)
            for headroom in headrooms
        ]
        hard, soft = self._lasting("/storage", left, frame.elapsed)
        unhelped = [each for each in left if each[1].helped_from_kw == math.inf]
        ceiling_kw = self._lasting("/surplus", unhelped, frame.elapsed)[0][0]
        return grants, StorageGrant(hard[0], soft[0], min(hard, soft)[1], ceiling_kw)

    def _in_order(self, proposals: Sequence[Proposal]) -> list[Proposal]:
        """First those that cannot give way; then by rank, and within a rank the least slack first."""

        def place(proposal: Proposal) -> tuple[bool, int, float]:
            behind = self._places.get(proposal.command.asset, 0)
            slack_seconds = min(proposal.slack_seconds, 30 * DAY) + _OVERTAKING_SECONDS * behind
            return bool(proposal.wanted_kw) and not proposal.is_locked, proposal.rank, slack_seconds

        ordered = sorted(proposals, key=place)
        self._places = {each.command.asset: index for index, each in enumerate(ordered)}
        return ordered

    def _grant(self, frame: Frame, proposal: Proposal, headrooms: list[_Headroom], shared_kw: float) -> Grant:
        """What a proposal gets. `shared_kw` has been counted already for the device that it shares."""
        name, source = proposal.command.asset, proposal.source
        device = frame.site.assets[name]
        if power_ranges := device.config.power_ranges:
            fitting = {
                n: self._fitting(frame, proposal._replace(phases=n), headrooms, shared_kw)
                for n in power_ranges
            }
            present = fitting.pop(device.phases or max(power_ranges))
            (other,) = fitting.values()
            grant = self._phase_choices[name].choose(
                proposal.wanted_kw, present, other, device, frame.elapsed
            )
        else:
            grant = self._fitting(frame, proposal, headrooms, shared_kw)
        paused_until, paused_by = self._paused.get(source, (-math.inf, ""))
        if frame.elapsed < paused_until:
            return Grant(0.0, paused_by, device.phases)
        is_stopped = not grant.power_kw and source in self._running and not proposal.is_start
        if is_stopped and grant.held_by and grant.held_by != CHANGING:
            self._paused[source] = frame.elapsed + proposal.pause_seconds, grant.held_by
        return grant

    def _fitting(
        self, frame: Frame, proposal: Proposal, headrooms: list[_Headroom], shared_kw: float
    ) -> Grant:
        """What fits of a proposal, on its phases."""
        name, source, phases = proposal.command.asset, proposal.source, proposal.phases
        device, pacing, wanted_kw = frame.site.assets[name], frame.pacing(name), proposal.wanted_kw
        config = device.config
        assert isinstance(config, SwitchedConfig)
        step_kw, least_kw, short_by = config.step_kw, config.least_kw, None
        if phases:
            least_kw, _, step_kw = power_range = config.power_ranges[phases]
            wanted_kw = _settable_kw(proposal, power_range)
            short_by = SELDOM if proposal.wanted_kw > power_range.most_kw + _ROUNDING_KW else None
        least_kw = max(least_kw, step_kw, device.obedience.floor_kw or 0) if step_kw else math.inf

        left = [(headroom.headroom_kw(proposal) + shared_kw, headroom.limit) for headroom in headrooms]
        hard, (soft_kw, soft_name) = self._lasting(f"{source}/{phases}", left, frame.elapsed)
        soft_kw = max(soft_kw, proposal.urgent_kw)
        if step_kw and source in self._running and soft_kw >= _STAY_ON_SHARE * least_kw:
            soft_kw = max(soft_kw, least_kw)  # a pause later in the interval can still make up for it
        headroom_kw, held_by = min(hard, (soft_kw, soft_name))

        # An output that spares its device holds back every change but a fall that a limit needs.
        # An asset that sets its own power asks only to go on, which is no rise.
        if pacing.is_used_up and not (pacing.may_rise or device.is_free or config.sets_own_power):
            headroom_kw, held_by = min((headroom_kw, held_by), (device.told_kw, _WRITE_LIMIT))
        elif pacing.is_waiting and device.told_kw and step_kw and phases == device.phases:
            if not proposal.is_release:
                wanted_kw = device.told_kw
            elif wanted_kw > headroom_kw + _ROUNDING_KW:
                headroom_kw = min(headroom_kw, device.told_kw)

        if wanted_kw <= headroom_kw + _ROUNDING_KW:
            return Grant(wanted_kw, short_by, phases)
        if step_kw and least_kw <= headroom_kw + _ROUNDING_KW:
            power_kw = max(rounded_down(headroom_kw + _ROUNDING_KW, step_kw), least_kw)
            return Grant(round(power_kw, 3), held_by, phases)
        return Grant(0.0, held_by, phases)

    def _lasting(self, key: str, left: list[tuple[float, Limit]], elapsed: float) -> list[tuple[float, str]]:
        """The headroom under the tightest hard and soft limits, less what has just come free."""
        found = []
        for is_hard in (True, False):
            of_kind = ((kw, limit.name) for kw, limit in left if limit.is_hard == is_hard)
            headroom_kw, name = min(of_kind, default=(math.inf, "a limit"))
            found.append((self._allowances[key, is_hard].update(headroom_kw, elapsed), name))
        return found


def _settable_kw(proposal: Proposal, power_range: PowerRange) -> float:
    """In whole amperes: down for spare sun, and otherwise up, or a job would fall behind."""
    wanted_kw, step_kw = proposal.wanted_kw, power_range.step_kw
    down_kw = math.floor(wanted_kw / step_kw + 0.01) * step_kw
    power_kw = down_kw if proposal.is_spare else rounded_up(wanted_kw, step_kw)
    return round(min(max(power_kw, power_range.least_kw), power_range.most_kw), 3)


def granted_command(proposal: Proposal, grant: Grant) -> SwitchCommand:
    """A consumer's command. No control makes its own, so none can exceed its grant."""
    phases = grant.phases if grant.power_kw else None
    if grant.held_by is None:
        if proposal.is_release or (grant.power_kw == proposal.wanted_kw and not phases):
            return proposal.command
        return replace(proposal.command, power_kw=grant.power_kw, phases=phases)
    doing = "Turned down" if grant.power_kw else "Waiting to start," if proposal.is_start else "Paused"
    reason = f"{doing} to keep {grant.held_by}"
    return replace(
        proposal.command,
        mode="on" if grant.power_kw else "off",
        power_kw=grant.power_kw,
        phases=phases,
        reason=f"{proposal.command.reason}. {reason}" if proposal.is_release else reason,
        allowed_kw=(0.0, grant.power_kw),
    )
