"""The list of limits that every asset passes through, each with what it leaves to the assets now."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from edgeagent.control.allowance import GRAIN_KW
from edgeagent.control.balance import Balance, HomeUse
from edgeagent.control.budget import Budget
from edgeagent.core.series import HOUR
from edgeagent.plan.problem import LimitKey
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import SwitchedConfig

_LAST_READING_SECONDS = HOUR  # for which a silent meter's last reading stands in for it
_NO_HELP = math.inf


class Limit(NamedTuple):
    name: str  # for a command's reason: "Paused to keep ..."
    headroom_kw: float  # what the assets may draw together, with no help from storage
    shares: Mapping[str, float]  # how much of each asset's power counts against it
    helped_from_kw: float = 0.0  # storage adds to the headroom what it gives beyond this
    unused_kw: float = 0.0  # what released assets could draw, and are measured not to
    mean_seconds: float = 0.0  # a soft limit is on the mean over this time. A hard one is on each moment
    one_phase_shares: Mapping[str, float] = {}  # where they differ for a charger that has switched to one
    lasting_kw: float = math.inf  # the headroom for a run that cannot be stopped, if that is less

    @property
    def is_hard(self) -> bool:
        return not self.mean_seconds


class SiteLimits:
    """Makes the list. A limit says which assets count against it, so no asset can leave itself out."""

    def __init__(self, settings: Settings) -> None:
        self._grid, phases = settings.grid, len(settings.grid.phase_inputs or ())
        electric = {name: each for name, each in settings.assets.items() if each.electric}
        self._whole = dict.fromkeys(electric, 1.0)
        self._phase_shares = [
            {name: each.phase_share(phase, phases) for name, each in electric.items()}
            for phase in range(1, phases + 1)
        ]
        self._one_phase_shares = [
            {name: each.phase_share(phase, phases, 1) for name, each in electric.items() if each.power_ranges}
            for phase in range(1, phases + 1)
        ]
        meters = (settings.inputs[name] for name in settings.inputs_of("grid", "load"))
        self._has_meter = any(meter.topic or meter.url for meter in meters)
        self._least_kw = max(
            (a.least_kw for a in electric.values() if isinstance(a, SwitchedConfig)), default=0
        )

    def now(
        self,
        site: Balance,
        limits_kw: Mapping[LimitKey, float],
        budget: Budget | None,
        schedule: Schedule | None,
        now: float,
    ) -> list[Limit]:
        """`limits_kw` are those in force. `schedule` gives the forecast, and need not be current."""
        import_kw, dimmed_kw, home = limits_kw["import_limit_kw"], limits_kw["controlled_limit_kw"], site.home
        is_silent, high_kw = self._has_meter and not home.is_measured, _forecast_kw(schedule, now, high=True)
        if home.is_measured or is_silent:
            home_kw = _assumed_kw(home, high_kw, _own_kw(site, self._whole), now)
        else:  # a site with no such meter is not blind, and keeps to the forecast
            home_kw = _forecast_kw(schedule, now, high=False) or 0.0
            home_kw += _own_kw(site, self._whole)
        found = []
        if import_kw < math.inf:
            helped_from_kw = _NO_HELP if is_silent else 0.0
            found.append(
                Limit("the import limit", import_kw - home_kw, self._whole, helped_from_kw, home.unused_kw)
            )
        unplaced_kw = max(home_kw - sum(use.kw or 0.0 for use in site.phases if use.is_measured), 0.0)
        for phase, (use, shares) in enumerate(zip(site.phases, self._phase_shares, strict=False), 1):
            headroom_kw = self._grid.phase_limit_kw - _assumed_kw(
                use, unplaced_kw, _own_kw(site, shares), now
            )
            fuse = Limit(f"the fuse of phase {phase}", headroom_kw, shares, _NO_HELP, use.unused_kw)
            found.append(fuse._replace(one_phase_shares=self._one_phase_shares[phase - 1]))
        if dimmed_kw < math.inf:
            found.append(self._dimming(dimmed_kw, site))
        if (is_silent and import_kw < math.inf) or not all(use.is_measured for use in site.phases):
            found.append(self._blind(import_kw, site))
        if budget:
            peak = Limit("the month's peak", budget.mean_kw - home_kw, self._whole, 0.0, home.unused_kw)
            found.append(
                peak._replace(mean_seconds=budget.seconds_left, lasting_kw=budget.lasting_kw - home_kw)
            )
        return found

    def _blind(self, import_kw: float, site: Balance) -> Limit:
        usual_kw = max(min(import_kw, self._grid.connection_kw) / 2, self._least_kw)
        limit_kw = usual_kw if self._grid.blind_limit_kw is None else self._grid.blind_limit_kw
        return Limit(
            "the blind limit of a silent meter", limit_kw - _unbidden_kw(site), self._whole, _NO_HELP
        )

    def _dimming(self, limit_kw: float, site: Balance) -> Limit:
        """Assets may add what PV and storage give beyond the household's use, if that is measured."""
        name, unbidden_kw = "the limit on the assets", _unbidden_kw(site)
        if site.fixed_kw is None:
            return Limit(name, limit_kw - unbidden_kw, self._whole, _NO_HELP)
        # An asset with no meter may draw less than it is told, and that must not pass for sun.
        household_kw = max(site.fixed_kw - unbidden_kw, -(site.pv_kw or 0.0))
        return Limit(name, limit_kw - unbidden_kw - min(household_kw, 0), self._whole, max(household_kw, 0))


def overload_kw(site: Balance, limits_kw: Mapping[LimitKey, float]) -> float:
    """The import over which a hard limit is broken. Assets may exceed a dimming if import does not."""
    dimmed_kw = limits_kw["controlled_limit_kw"]
    drawn_kw = sum(each.commanded_kw for each in site.consumers.values())
    return min(limits_kw["import_limit_kw"], dimmed_kw if drawn_kw > dimmed_kw + GRAIN_KW else math.inf)


def _assumed_kw(use: HomeUse, stand_in_kw: float | None, own_kw: float, now: float) -> float:
    """The last reading while it is fresh or recent, and else the stand-in if there is one.

    Unless it is fresh, `own_kw` is added: the present draw of the assets that set their own power.
    """
    if use.kw is not None and use.is_measured:
        return use.kw
    if use.kw is not None and (abs(now - use.read_at) < _LAST_READING_SECONDS or stand_in_kw is None):
        return use.kw - use.own_kw + own_kw
    return (stand_in_kw or 0.0) + own_kw


def _own_kw(site: Balance, shares: Mapping[str, float]) -> float:
    return sum(shares[name] * each.own_kw for name, each in site.consumers.items())


def _forecast_kw(schedule: Schedule | None, now: float, high: bool) -> float | None:
    if schedule is None or not 0 <= (slot := schedule.slots.index(now)) < schedule.slots.count:
        return None
    problem = schedule.problem
    return float((problem.high_net_kw if high and problem.high_net_kw is not None else problem.net_kw)[slot])


def _unbidden_kw(site: Balance) -> float:
    """What consumers may draw beyond their commands. It is part of the home's use, and so no more."""
    home_kw = math.inf if site.fixed_kw is None else max(site.fixed_kw, 0.0) + (site.pv_kw or 0.0)
    return min(sum(each.unbidden_kw for each in site.consumers.values()), home_kw)
