"""Keeps the import limit between plans, by turning down what may be interrupted. It is no fuse."""

from dataclasses import replace

from edgeagent.core.commands import SwitchCommand
from edgeagent.core.records import Snapshot
from edgeagent.cycle.live import live_value
from edgeagent.settings import Settings

_SETTLE_SECONDS = 15  # after a change, meters need this long to show it
_REST_SECONDS = 120


class Shedder:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._caps_kw: dict[str, float] = {}
        self._sent_kw: dict[str, float] = {}
        self._off_since: dict[str, float] = {}
        self._changed_at = 0.0

    def apply(self, wanted: list[SwitchCommand], spare_kw: float, snapshot: Snapshot) -> list[SwitchCommand]:
        """`spare_kw` is how far the site is under its limit. The first in the list is served first."""
        now, movable = snapshot.now, [c for c in wanted if c.mode != "release" and self._may_shed(c.asset)]
        if abs(now - self._changed_at) >= _SETTLE_SECONDS:
            room_kw = spare_kw + sum(self._drawn_kw(command.asset, snapshot) for command in movable)
            caps_kw = self._share(movable, room_kw, now)
            if caps_kw != self._caps_kw:
                self._caps_kw, self._changed_at = caps_kw, now
        commands = [self._capped(command) for command in wanted]
        self._sent_kw = {command.asset: command.power_kw for command in commands}
        return commands

    def _may_shed(self, asset: str) -> bool:
        load = self._settings.loads.get(asset)
        return not load.one_piece if load else self._settings.heat_stores[asset].electric

    def _drawn_kw(self, asset: str, snapshot: Snapshot) -> float:
        config = self._settings.loads.get(asset) or self._settings.heat_stores[asset]
        metered_kw = live_value(snapshot.live, config.power_input)
        return self._sent_kw.get(asset, 0) if metered_kw is None else metered_kw

    def _share(self, wanted: list[SwitchCommand], room_kw: float, now: float) -> dict[str, float]:
        caps_kw = {}
        for command in wanted:
            name, load = command.asset, self._settings.loads.get(command.asset)
            if command.mode != "on":
                continue
            rest_seconds = max(_REST_SECONDS, 60 * load.min_off_minutes if load else 0)
            least_kw = max(load.min_power_kw, 0.1) if load and load.modulates else command.power_kw
            if 0 <= now - self._off_since.get(name, -rest_seconds) < rest_seconds:
                caps_kw[name] = 0.0
            elif room_kw + 0.01 < min(least_kw, command.power_kw):
                caps_kw[name], self._off_since[name] = 0.0, now
            elif room_kw + 0.01 < command.power_kw:
                caps_kw[name] = max(least_kw, int(room_kw * 10) / 10)
            room_kw -= caps_kw.get(name, command.power_kw)
        return caps_kw

    def _capped(self, command: SwitchCommand) -> SwitchCommand:
        cap_kw = self._caps_kw.get(command.asset, command.power_kw)
        if command.mode != "on" or cap_kw >= command.power_kw:
            return command
        reason = f"{'Turned down' if cap_kw else 'Paused'} to keep the import limit"
        return replace(command, mode="on" if cap_kw else "off", power_kw=cap_kw, reason=reason)
