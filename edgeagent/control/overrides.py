"""The overrides in force."""

from typing import Any

from edgeagent.control.requests import Override, Refused
from edgeagent.core.errors import suggestion
from edgeagent.core.series import DAY
from edgeagent.plan.problem import ActiveOverride
from edgeagent.settings import Settings

MAX_DAYS = 31  # so that a forgotten override ends
AUTO = "auto"


class Overrides:
    def __init__(self, settings: Settings, state: dict[str, Any] | None) -> None:
        self._settings = settings
        self._modes = {
            asset: ActiveOverride(str(mode), float(until))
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

    def modes(self, now: float) -> dict[str, ActiveOverride]:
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

    def apply(self, override: Override, now: float) -> str:
        """Take all of an override, or raise Refused and take none of it."""
        if override.asset is not None and not self._allowed(override.asset):
            known = list(self._settings.assets)
            hint = f"{suggestion(override.asset, known)} Known: {', '.join(known)}"
            raise Refused(f'there is no asset "{override.asset}".{hint}')
        if override.mode == AUTO and override.import_limit_kw is None:
            if override.asset is None:
                self._modes, self._import = {}, None
            self._modes.pop(override.asset or "", None)
            return "back to the plan"
        until = self._checked(override, now)
        if override.asset and override.mode:
            self._modes[override.asset] = ActiveOverride(override.mode, until)
        if override.import_limit_kw is not None:
            self._import = override.import_limit_kw, until
        return f"in force until {self._settings.site.calendar.iso(until)}"

    def _checked(self, override: Override, now: float) -> float:
        if (override.asset is None) != (override.mode is None) or (
            not override.asset and override.import_limit_kw is None
        ):
            raise Refused("give an asset with a mode, or import_limit_kw")
        if override.until is None or not now < override.until <= now + MAX_DAYS * DAY:
            raise Refused(f"until must be a time within the next {MAX_DAYS} days")
        if override.asset and override.mode not in (allowed := self._allowed(override.asset)):
            raise Refused(f"the config allows {override.asset} these modes: {', '.join([*allowed, AUTO])}")
        configured_kw = self._settings.grid.import_limit_kw
        if configured_kw is not None and (override.import_limit_kw or 0) > configured_kw:
            raise Refused(f"import_limit_kw can only be lowered, and the config has {configured_kw:g}")
        return override.until

    def _allowed(self, asset: str) -> list[str]:
        config = self._settings.assets.get(asset)
        return config.override_modes if config else []
