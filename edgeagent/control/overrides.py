"""The overrides in force: modes of assets, limits for now or for later, and the owners' absence."""

import math
from dataclasses import replace
from typing import Any, get_args

from edgeagent.control.requests import Override, Refused
from edgeagent.core.errors import Notice, suggestion
from edgeagent.core.series import DAY
from edgeagent.plan.problem import ActiveOverride, LimitKey, LoweredLimit
from edgeagent.settings import Settings

MAX_DAYS = 31  # so that a forgotten override ends
MAX_LIMITS = 200
AUTO = "auto"
_LIMITED = {"import_limit_kw": "import", "controlled_limit_kw": "asset power", "export_limit_kw": "export"}


class Overrides:
    def __init__(self, settings: Settings, state: dict[str, Any] | None) -> None:
        self._settings, state = settings, state or {}
        self._modes = {
            asset: ActiveOverride(str(mode), float(until))
            for asset, (mode, until) in state.get("modes", {}).items()
            if mode in self._allowed(asset)  # the config may have changed since
        }
        configured = {key: getattr(settings.grid, key, None) for key in get_args(LimitKey)}
        self._configured_kw = {key: math.inf if kw is None else kw for key, kw in configured.items()}
        # Earlier releases stored one limit, under "import".
        stored = [["import_limit_kw", *state["import"], None]] if state.get("import") else []
        self._limits = [
            LoweredLimit(key, float(kw), float(until), start and float(start))
            for key, kw, until, start in state.get("limits", stored)
        ]
        self._away_until = float(state.get("away_until", 0))  # past once they are back. 0 if they never left

    def state(self) -> dict[str, Any]:
        return {
            "modes": {asset: list(forced) for asset, forced in self._modes.items()},
            "limits": [list(limit) for limit in self._limits],
            "away_until": self._away_until,
        }

    def take_earlier(self, earlier: "Overrides") -> None:
        """Add overrides that were accepted before these, unless these have replaced them."""
        replaced = {(limit.key, limit.start) for limit in self._limits}
        self._modes = earlier._modes | self._modes
        self._away_until = self._away_until or earlier._away_until
        self._limits[:0] = [limit for limit in earlier._limits if (limit.key, limit.start) not in replaced]

    def modes(self, now: float) -> dict[str, ActiveOverride]:
        return {asset: forced for asset, forced in self._modes.items() if now < forced.until}

    def away_until(self, now: float) -> float | None:
        """The time of the return. None while somebody is home."""
        return self._away_until if now < self._away_until else None

    def limits(self, now: float) -> tuple[LoweredLimit, ...]:
        """Those that are in force, or announced."""
        return tuple(limit for limit in self._limits if now < limit.until)

    def limits_kw(self, now: float, begun_by: float) -> dict[LimitKey, float]:
        """The lowest of each kind that is in force, the config's included."""
        found_kw = dict(self._configured_kw)
        for limit in self.limits(now):
            if (limit.start or 0) <= begun_by:
                found_kw[limit.key] = min(found_kw[limit.key], limit.kw)
        return found_kw

    def describe(self, now: float) -> list[dict[str, Any]]:
        iso = self._settings.site.calendar.iso
        found: list[dict[str, Any]] = [
            {"asset": asset, "mode": mode, "until": iso(until)}
            for asset, (mode, until) in self.modes(now).items()
        ]
        for key, kw, until, start in self.limits(now):
            found.append({key: kw, **({"from": iso(start)} if start else {}), "until": iso(until)})
        if back_at := self.away_until(now):
            found.append({"away": True, "until": iso(back_at)})
        return found

    def warnings(self, now: float) -> list[Notice]:
        """An absence raises none: `health` should stay `ok` through a holiday, so that a fault stands out."""
        found = []
        for each in (each for each in self.describe(now) if "away" not in each):
            limits = (f"{what} of at most {each[key]} kW" for key, what in _LIMITED.items() if key in each)
            when = (f"from {each['from']} " if "from" in each else "") + f"until {each['until']}"
            what = next(limits, each.get("mode"))
            message = f'An override ({what}) holds {when}. To end it, send the mode "auto".'
            found.append(Notice("override", each.get("asset", "grid"), message))
        return found

    def apply(self, override: Override, now: float) -> str:
        """Take all of an override and say what now holds, or raise Refused and take none of it."""
        if override.away is not None:
            return self._set_away(override, now)
        limits_kw = {key: kw for key in get_args(LimitKey) if (kw := getattr(override, key)) is not None}
        if override.asset is not None and not self._allowed(override.asset):
            known = list(self._settings.assets)
            hint = f"{suggestion(override.asset, known)} Known: {', '.join(known)}"
            raise Refused(f'there is no asset "{override.asset}".{hint}')
        if override.start is not None and override.asset is not None:
            raise Refused("from is for limits, and does not go with an asset")
        if override.start is not None and abs(override.start - now) > MAX_DAYS * DAY:
            raise Refused(f"from must be a time within {MAX_DAYS} days of now")
        if override.mode == AUTO and not limits_kw:
            return self._end(override, now)
        until = self._checked(override, limits_kw, now)
        kept = [
            each for each in self.limits(now) if each.key not in limits_kw or each.start != override.start
        ]
        if len(kept) + len(limits_kw) > MAX_LIMITS:
            raise Refused(f"{MAX_LIMITS} limits are announced already; withdraw one first")
        self._limits = kept + [LoweredLimit(key, kw, until, override.start) for key, kw in limits_kw.items()]
        if override.asset and override.mode:
            self._modes[override.asset] = ActiveOverride(override.mode, until)
        iso = self._settings.site.calendar.iso
        done = (
            "in force " + (f"from {iso(override.start)} " if override.start else "") + f"until {iso(until)}"
        )
        if "export_limit_kw" in limits_kw and not self._settings.grid.curtail_pv:
            return f"{done}, for batteries alone: PV is commanded only with grid.curtail_pv"
        return done

    def _set_away(self, override: Override, now: float) -> str:
        if replace(override, until=None, id=None, away=None) != Override():
            raise Refused("away goes only with until; send a mode or a limit in a message of its own")
        if not override.away:
            self._come_home()
            return "somebody is home"
        self._away_until = _checked_end(override, now)
        return f"away until {self._settings.site.calendar.iso(self._away_until)}"

    def _come_home(self) -> None:
        self._away_until = 1.0  # not 0, or `take_earlier` would bring back an absence that this has ended

    def _end(self, override: Override, now: float) -> str:
        if override.start is not None:
            kept = [each for each in self.limits(now) if each.start != override.start]
            if len(kept) == len(self.limits(now)):
                raise Refused(f"no limit begins at {self._settings.site.calendar.iso(override.start)}")
            self._limits = kept
            return "withdrawn"
        if override.asset is None:
            self._modes, self._limits = {}, []
            self._come_home()
        self._modes.pop(override.asset or "", None)
        return "back to the plan"

    def _checked(self, override: Override, limits_kw: dict[LimitKey, float], now: float) -> float:
        """When the override ends."""
        if (override.asset is None) != (override.mode is None) or not (override.asset or limits_kw):
            raise Refused(f"give an asset with a mode, or one of {', '.join(_LIMITED)}, away")
        until = _checked_end(override, now)
        if (override.start or 0) >= until:
            raise Refused("from must be before until")
        if override.asset and override.mode not in (allowed := self._allowed(override.asset)):
            raise Refused(f"the config allows {override.asset} these modes: {', '.join([*allowed, AUTO])}")
        for key, kw in limits_kw.items():
            if kw > self._configured_kw[key]:
                raise Refused(f"{key} can only be lowered, and the config has {self._configured_kw[key]:g}")
        return until

    def _allowed(self, asset: str) -> list[str]:
        config = self._settings.assets.get(asset)
        return config.override_modes if config else []


def _checked_end(override: Override, now: float) -> float:
    if override.until is None or not now < override.until <= now + MAX_DAYS * DAY:
        raise Refused(f"until must be a time within the next {MAX_DAYS} days")
    return override.until
