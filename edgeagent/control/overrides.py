"""The overrides in force."""

from typing import Any

from edgeagent.control.requests import Override, Refused
from edgeagent.core.errors import suggestion
from edgeagent.core.series import DAY
from edgeagent.plan.bands import allowed_modes
from edgeagent.plan.problem import Forced
from edgeagent.settings import Settings

MAX_DAYS = 31  # so that a forgotten override ends
AUTO = "auto"


class Overrides:
    def __init__(self, settings: Settings, state: dict[str, Any] | None) -> None:
        self._settings = settings
        self._modes = {
            asset: Forced(str(mode), float(until))
            for asset, (mode, until) in (state or {}).get("modes", {}).items()
            if mode in self._allowed(asset)  # the config may have changed since
        }
        limit = (state or {}).get("import")
        self._import = (float(limit[0]), float(limit[1])) if limit else None

    def state(self) -> dict[str, Any]:
        return {
            "modes": {asset: list(forced) for asset, forced in self._modes.items()},
            "import": self._import,
        }

    def modes(self, now: float) -> dict[str, Forced]:
        return {asset: forced for asset, forced in self._modes.items() if now < forced.until}

    def lowered_import(self, now: float) -> tuple[float, float] | None:
        return self._import if self._import and now < self._import[1] else None

    def describe(self, now: float) -> list[dict[str, Any]]:
        iso = self._settings.site.calendar.iso
        found: list[dict[str, Any]] = [
            {"asset": asset, "mode": mode, "until": iso(until)}
            for asset, (mode, until) in self.modes(now).items()
        ]
        if limit := self.lowered_import(now):
            found.append({"import_limit_kw": limit[0], "until": iso(limit[1])})
        return found

    def apply(self, order: Override, now: float) -> str:
        """Take all of an override, or raise Refused and take none of it."""
        if order.asset is not None and not self._allowed(order.asset):
            known = [*self._settings.batteries, *self._settings.loads, *self._settings.heat_stores]
            hint = f"{suggestion(order.asset, known)} Known: {', '.join(known)}"
            raise Refused(f'there is no asset "{order.asset}".{hint}')
        if order.mode == AUTO and order.import_limit_kw is None:
            if order.asset is None:
                self._modes, self._import = {}, None
            self._modes.pop(order.asset or "", None)
            return "back to the plan"
        until = self._checked(order, now)
        if order.asset and order.mode:
            self._modes[order.asset] = Forced(order.mode, until)
        if order.import_limit_kw is not None:
            self._import = order.import_limit_kw, until
        return f"in force until {self._settings.site.calendar.iso(until)}"

    def _checked(self, order: Override, now: float) -> float:
        if (order.asset is None) != (order.mode is None) or (
            not order.asset and order.import_limit_kw is None
        ):
            raise Refused("give an asset with a mode, or import_limit_kw")
        if order.until is None or not now < order.until <= now + MAX_DAYS * DAY:
            raise Refused(f"until must be a time within the next {MAX_DAYS} days")
        if order.asset and order.mode not in (allowed := self._allowed(order.asset)):
            raise Refused(f"the config allows {order.asset} these modes: {', '.join([*allowed, AUTO])}")
        configured_kw = self._settings.grid.import_limit_kw
        if configured_kw is not None and (order.import_limit_kw or 0) > configured_kw:
            raise Refused(f"import_limit_kw can only be lowered, and the config has {configured_kw:g}")
        return order.until

    def _allowed(self, asset: str) -> list[str]:
        if asset in self._settings.batteries:
            return [*allowed_modes(self._settings.batteries[asset]), "release"]
        switched = asset in self._settings.loads or asset in self._settings.heat_stores
        return ["on", "off", "release"] if switched else []
