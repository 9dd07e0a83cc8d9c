"""Shares the import budget among the assets that can give way. It is no fuse."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from edgeagent.control.asset_power import AssetPower
from edgeagent.control.balance import Balance
from edgeagent.control.budget import Budget
from edgeagent.core.commands import SwitchCommand

WAIT_SECONDS = 60  # room has to last this long before it is used
_GRAIN_KW = 0.05
_LEAST_RISE_KW = 0.2
_STAY_ON_SHARE = 0.25  # under a peak budget, one that can be turned down pauses below this share of its least


@dataclass(frozen=True)
class Claim:
    """The power that an asset asks for, and how it can give way."""

    asset: str
    rank: int  # the lowest is served first
    wanted_kw: float
    least_kw: float  # under this it is paused
    pause_seconds: float  # the least length of a pause
    step_kw: float | None = None  # in which it can be turned down. None if it is either on or off
    needed_kw: float = 0.0  # this much outranks the demand charge: for an override, or a goal at stake
    seconds: float = math.inf  # for which it wants the power
    takes_over: tuple[str, ...] = ()  # assets on the same device, whose draw becomes its own


class Room(NamedTuple):
    """What is left under the connection's limit, and under the peak budget."""

    limit_kw: float
    peak_kw: float

    def less(self, limit_kw: float, peak_kw: float) -> "Room":
        return Room(self.limit_kw - limit_kw, self.peak_kw - peak_kw)


class Grant(NamedTuple):
    power_kw: float
    for_peak: bool  # it is the demand charge, and not the connection, that holds it down


class Allowance:
    """A power that falls at once, and rises only to what has been there for a while."""

    def __init__(self) -> None:
        self._lowest: deque[tuple[float, float]] = deque()  # times and powers, both rising
        self._kw = 0.0

    def update(self, room_kw: float, now: float) -> float:
        lowest = self._lowest
        while lowest and not 0 <= now - lowest[0][0] < WAIT_SECONDS:
            lowest.popleft()
        if not lowest:
            self._kw = room_kw
        while lowest and lowest[-1][1] >= room_kw:
            lowest.pop()
        lowest.append((now, room_kw))
        lasting_kw = lowest[0][1]
        if not self._kw - 1e-6 <= lasting_kw < self._kw + _LEAST_RISE_KW:
            self._kw = rounded_down(lasting_kw, _GRAIN_KW)
        return self._kw


class Sharing:
    def __init__(self) -> None:
        self._allowances: dict[tuple[str, bool], Allowance] = defaultdict(Allowance)
        self._paused_at: dict[str, float] = {}
        self._running: set[str] = set()

    def allowed(self, key: str, room: Room, now: float) -> Room:
        """The room, without what has only just come free."""
        return Room(*(self._allowances[key, i == 1].update(kw, now) for i, kw in enumerate(room)))

    def share(
        self,
        wanted: list[tuple[SwitchCommand, Claim | None]],
        balance: Balance,
        room: Room,
        budget: Budget,
        now: float,
    ) -> tuple[list[SwitchCommand], Room, float]:
        """The commands that fit the room, what they leave of it, and the power that they were refused.

        A command that comes with no claim cannot give way, and is served first.
        """
        commands, withheld_kw = {command.asset: command for command, _ in wanted}, 0.0
        taken_over = {asset for _, claim in wanted if claim for asset in claim.takes_over}
        for command, claim in wanted:
            if claim is None and command.asset in balance.electric and command.asset not in taken_over:
                drawn_kw = _drawn_kw(balance.assets[command.asset], command.power_kw)
                room = room.less(drawn_kw, drawn_kw)
        for claim in sorted((claim for _, claim in wanted if claim), key=lambda claim: claim.rank):
            power = balance.assets[claim.asset]
            power_kw, for_peak = self._grant(
                replace(claim, least_kw=max(claim.least_kw, power.floor_kw)),
                room.less(power.overdraw_kw, power.overdraw_kw),
                budget,
                now,
            )
            command = replace(commands[claim.asset], power_kw=power_kw)
            if power_kw < claim.wanted_kw:
                what = "the month's peak" if for_peak else "the import limit"
                reason = f"{'Turned down' if power_kw else 'Paused'} to keep {what}"
                command = replace(command, mode="on" if power_kw else "off", reason=reason)
                withheld_kw += claim.wanted_kw - power_kw
            commands[claim.asset], drawn_kw = command, _drawn_kw(power, power_kw)
            room = room.less(drawn_kw, drawn_kw * _interval_share(claim, budget))
        return list(commands.values()), room, withheld_kw

    def _grant(self, claim: Claim, room: Room, budget: Budget, now: float) -> Grant:
        """What fits of a claim. Of a run that ends within the billing interval, only the energy has to."""
        limit_kw, peak_kw = self.allowed(claim.asset, room, now)
        peak_kw = max(peak_kw / _interval_share(claim, budget), claim.needed_kw)
        if claim.asset in self._running and claim.step_kw and peak_kw >= _STAY_ON_SHARE * claim.least_kw:
            peak_kw = max(peak_kw, claim.least_kw)  # a pause later in the interval can still make up for it
        power_kw = claim.wanted_kw
        if (fits_kw := min(limit_kw, peak_kw) + 0.01) < max(power_kw, claim.least_kw):
            power_kw = 0
            if claim.step_kw and fits_kw >= claim.least_kw:
                power_kw = max(rounded_down(fits_kw, claim.step_kw), claim.least_kw)
        if not power_kw and claim.asset in self._running:
            self._paused_at[claim.asset] = now
        if 0 <= now - self._paused_at.get(claim.asset, -math.inf) < claim.pause_seconds:
            power_kw = 0
        return Grant(round(power_kw, 3), for_peak=peak_kw < limit_kw)

    def note_running(self, assets: Iterable[str]) -> None:
        self._running = set(assets)


def _drawn_kw(power: AssetPower, told_kw: float) -> float:
    """The most that an asset will draw in the next moments, if it is told this."""
    return max(power.now.high_kw, told_kw if told_kw > power.told_kw else 0.0)


def _interval_share(claim: Claim, budget: Budget) -> float:
    """The share of the rest of the billing interval for which the power is wanted."""
    return min(1.0, max(claim.seconds, WAIT_SECONDS) / budget.seconds_left)


def rounded_down(power_kw: float, step_kw: float) -> float:
    return math.floor(power_kw / step_kw + 1e-6) * step_kw if math.isfinite(power_kw) else power_kw
