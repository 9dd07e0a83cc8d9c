"""Shares the live surplus among the consumers that want it, with few starts and stops."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from edgeagent.control.balance import Balance
from edgeagent.control.sharing import Allowance, rounded_down

_START_SECONDS = 60  # for which the surplus has to be there
_REST_SECONDS = 300  # the least pause
_RIDE_SECONDS = 150  # a cloud is ridden out until it has cost this long at the least power,
_LONGEST_RIDE_SECONDS = 300  # or has lasted this long
_PROBE_KW = 0.3
_SETTLE_SECONDS = 30  # in which PV follows a rise, and the meters show that
_NEAR_KW = 0.1


class SpareWish(NamedTuple):
    worth_per_kwh: float  # the highest is served first
    least_kw: float
    most_kw: float
    step_kw: float | None  # None if it is either on or off
    ahead_of_storage_kw: float  # what the plan gives it, having weighed it against storing
    on_seconds: float = 0.0  # its least times
    off_seconds: float = 0.0
    is_taken: bool = True  # False while it leaves unused what it is offered


class Sun(NamedTuple):
    """What the plan has for the present slot."""

    forecast_kw: float
    export_limit_kw: float


class SunFollower:
    """One consumer's power. It falls with the surplus at once, but starts, rises and stops after a wait."""

    def __init__(self) -> None:
        self.kw = 0.0
        self._allowance = Allowance()
        self._switched_at = self._guessed_at = -math.inf
        self._enough_since: float | None = None
        self._short_seconds = self._lacking_kw_seconds = self._updated_at = 0.0

    def update(self, wish: SpareWish, available_kw: float, is_guess: bool, now: float) -> float:
        """`is_guess` says that the meters cannot show `available_kw` until it is drawn."""
        if abs(now - self._guessed_at) < _SETTLE_SECONDS:
            available_kw = max(available_kw, self.kw)
        seconds, self._updated_at = min(max(now - self._updated_at, 0.0), _START_SECONDS), now
        lasting_kw, held_seconds = self._allowance.update(available_kw, now), abs(now - self._switched_at)
        if available_kw >= wish.least_kw - _NEAR_KW / 2:
            self._enough_since = self._enough_since or now
        else:
            self._enough_since = None
            self._short_seconds += seconds
            self._lacking_kw_seconds += (wish.least_kw - max(available_kw, 0)) * seconds
        has_lasted = self._enough_since is not None and abs(now - self._enough_since) >= _START_SECONDS
        if has_lasted:
            self._short_seconds = self._lacking_kw_seconds = 0.0
        if self.kw:
            too_dear = self._lacking_kw_seconds >= wish.least_kw * _RIDE_SECONDS
            runs = held_seconds < wish.on_seconds or not (
                too_dear or self._short_seconds >= _LONGEST_RIDE_SECONDS
            )
        else:
            runs = has_lasted and held_seconds >= max(_REST_SECONDS, wish.off_seconds)
        if runs != bool(self.kw):
            self._switched_at = now
        fitting_kw = rounded_down(lasting_kw, wish.step_kw) if wish.step_kw else wish.most_kw
        power_kw = round(min(max(fitting_kw, wish.least_kw), wish.most_kw), 3) if runs else 0.0
        if is_guess and power_kw > self.kw:
            self._guessed_at = now
        self.kw = power_kw
        return power_kw


class SpareSun:
    def __init__(self) -> None:
        self._followers: dict[str, SunFollower] = {}

    def share(
        self,
        wishes: Mapping[str, SpareWish],
        planned_kw: Mapping[str, float],
        balance: Balance,
        storage_intake_kw: float,
        sun: Sun,
        now: float,
    ) -> dict[str, float]:
        """The power for each wish. It includes what the schedule gives that consumer, in `planned_kw`."""
        self._followers = {name: self._followers.get(name) or SunFollower() for name in wishes}
        if not wishes:
            return {}
        storage_intake_kw, held_back_kw = _at_the_meter(balance, storage_intake_kw, sun)
        left_kw = -math.inf if balance.fixed_kw is None else -balance.fixed_kw
        for name in balance.electric:
            left_kw -= planned_kw[name] if name in wishes else balance.assets[name].now.high_kw
        found = {}
        for name, wish in sorted(wishes.items(), key=lambda item: -item[1].worth_per_kwh):
            follower = self._followers[name]
            hidden_kw = min(held_back_kw, max(_PROBE_KW, wish.step_kw or 0)) if follower.kw else held_back_kw
            offered_kw = left_kw + planned_kw[name] + hidden_kw
            available_kw = max(offered_kw - storage_intake_kw, min(offered_kw, wish.ahead_of_storage_kw), 0.0)
            found[name] = follower.update(wish, available_kw, hidden_kw > 0, now)
            if wish.is_taken:
                left_kw -= max(found[name] - planned_kw[name], 0.0)
        return found


def _at_the_meter(balance: Balance, storage_intake_kw: float, sun: Sun) -> tuple[float, float]:
    """The surplus that storage would really take, and the PV that an export limit may be holding back."""
    stored_kw, export_kw = (
        sum(max(power.now.high_kw, 0) for power in balance.storage),
        -(balance.import_kw or 0.0),
    )
    if export_kw > 2 * _NEAR_KW:  # it leaves a surplus, as when it is nearly full
        storage_intake_kw = min(storage_intake_kw, stored_kw)
    is_held_back = export_kw > sun.export_limit_kw - _NEAR_KW and stored_kw > storage_intake_kw - _NEAR_KW
    shines = (balance.pv_kw or 0) > _NEAR_KW
    return storage_intake_kw, max(
        sun.forecast_kw - (balance.pv_kw or 0), 0.0
    ) if is_held_back and shines else 0.0
