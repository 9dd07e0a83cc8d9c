"""The first stage of a step: from readings, overrides and the schedule to the frame that decisions read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edgeagent.control.balance import Balance
from edgeagent.control.budget import PeakBudget
from edgeagent.control.frame import Frame, Halt
from edgeagent.control.limits import SiteLimits, overload_kw
from edgeagent.control.overload import OverloadWatch
from edgeagent.control.overrides import Overrides
from edgeagent.control.surplus import PROBE_KW, SHINES_KW, SteadySurplus
from edgeagent.control.wiring import WiringWatch
from edgeagent.core.commands import Pacing
from edgeagent.core.records import Snapshot
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_DARK_KW = 0.02


class Estimator:
    """After a reload, it goes on from the `earlier` one."""

    def __init__(self, settings: Settings, state: Mapping[str, Any], earlier: "Estimator | None") -> None:
        self._settings, self._limits = settings, SiteLimits(settings)
        self.site: Balance = Balance(settings, state.get("home", {}), earlier.site if earlier else None)
        self.surplus: SteadySurplus = earlier.surplus if earlier else SteadySurplus()
        self.overrides = Overrides(settings, state.get("overrides"))
        self.wiring = WiringWatch(settings, state.get("disputed", {}))
        self.overloads: OverloadWatch = OverloadWatch(settings, earlier.overloads if earlier else None)
        self._budget = PeakBudget(settings, state.get("interval"))
        self._knew_time_at: float | None = earlier._knew_time_at if earlier else None

    def state(self) -> dict[str, Any]:
        return {
            "overrides": self.overrides.state(),
            "interval": self._budget.state(),
            "home": self.site.state(),
            "disputed": self.wiring.verdicts.state(),
        }

    def pass_time(self, start: float, now: float, elapsed: float) -> None:
        for device in self.site.assets.values():
            device.pass_time(elapsed)
        self._budget.count(self.site.import_kw, start, now)

    def frame(
        self,
        snapshot: Snapshot,
        now: float,
        elapsed: float,
        latest: Schedule | None,
        pacing: Mapping[str, Pacing],
        halt: Halt,
    ) -> Frame:
        """The `latest` schedule is followed only if it is current, but it always gives the forecast."""
        site, knows_time = self.site, halt.last_right_time is None
        is_current = (
            latest and not halt.reason and latest.issued_at - GRACE_SECONDS <= now < latest.valid_until
        )
        schedule, slot, is_dark = latest if is_current else None, 0, False
        if latest:
            slot = min(max(0, latest.slots.index(now)), latest.slots.count - 1)
            is_dark = slot == latest.slots.index(now) and bool(latest.problem.pv_kw[slot] < _DARK_KW)

        # While the clock is wrong no limit ends, and announced ones begin by the monotonic clock.
        self._knew_time_at = elapsed if knows_time or self._knew_time_at is None else self._knew_time_at
        limits_kw = self.overrides.limits_kw(now, begun_by=now + elapsed - self._knew_time_at)
        export_kw = limits_kw["export_limit_kw"]
        if schedule:
            export_kw = min(export_kw, float(schedule.problem.export_cap_kw[slot]))

        if halt.lets_go:  # or the last readings would go on counting
            snapshot = replace(snapshot, live={})
        elif knows_time:
            self.wiring.observe(snapshot.live, site.assets, now, elapsed)
        snapshot = self.wiring.believed(snapshot)
        self.overloads.observe(snapshot.live, elapsed)
        site.update(snapshot, now, elapsed, is_dark, overload_kw(site, limits_kw))
        self.surplus.update(site.surplus_kw, elapsed, export_kw < PROBE_KW and (site.pv_kw or 0) > SHINES_KW)
        budget = self._budget.at(now, schedule, slot, site) if schedule else None
        return Frame(
            settings=self._settings,
            now=now,
            elapsed=elapsed,
            halt=halt,
            live=snapshot.live,
            site=site,
            surplus=self.surplus,
            limits=() if halt.lets_go else self._limits.now(site, limits_kw, budget, latest, now),
            export_limit_kw=export_kw,
            overrides=self.overrides.modes(now) if knows_time and not halt.lets_go else {},
            outputs=pacing,
            schedule=schedule,
            slot=slot,
            away_until=self.overrides.away_until(now),
        )
