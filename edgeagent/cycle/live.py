"""What live readings say about the site."""

import math
from collections.abc import Mapping

import numpy as np

from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import Floats
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

CHANGE_SECONDS = 5
DEAD_BAND_KW = 0.05
PROBE_KW = 0.25
_PROBE_SECONDS, _PROBE_REST_SECONDS = 60, 240
_SURPRISE_PCT = 5  # of a battery's capacity
_SURPRISE_SHARE = 0.2  # of a heat store's range
_SURPRISE_SECONDS = 15  # a sensor that jumps about causes no more than one plan in this time


def live_value(live: Mapping[str, Reading], name: str | None) -> float | None:
    return live[name].value if name is not None and name in live else None


def live_total(settings: Settings, live: Mapping[str, Reading], role: str) -> float | None:
    """The sum of a role's inputs: 0 if there are none, and None if one is stale."""
    names = settings.inputs_of(role)
    return sum(live[name].value for name in names) if all(name in live for name in names) else None


class Surplus:
    """PV less consumption: raw, and steadied for commands.

    Where nothing may be exported, PV gives only what is drawn, so a set point that followed the meter would
    never start to charge. `probe_kw` asks for a little more, for as long as PV keeps up.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.raw_kw: float | None = None
        self.steady_kw: float | None = None
        self._smooth_kw = self._read_at = self._changed_at = 0.0
        self.probe_kw = self._probe_from_kw = self._probed_at = 0.0

    def update(self, live: Mapping[str, Reading], now: float, dark: bool, no_export: bool = False) -> None:
        self.raw_kw, lag_seconds = self._read(live, dark)
        if self.raw_kw is None or self.steady_kw is None or now < self._read_at:
            self.steady_kw, self._smooth_kw, self._changed_at = self.raw_kw, self.raw_kw or 0.0, now
        else:
            self._smooth_kw += (self.raw_kw - self._smooth_kw) * -math.expm1(
                (self._read_at - now) / lag_seconds
            )
            if (
                now - self._changed_at >= CHANGE_SECONDS
                and abs(self._smooth_kw - self.steady_kw) > DEAD_BAND_KW
            ):
                self.steady_kw, self._changed_at = self._smooth_kw, now
        self._read_at = now
        shines = (live_total(self._settings, live, "pv") or 0) > 0.1
        self._probe(now, no_export and shines and self.steady_kw is not None and self.steady_kw > -PROBE_KW)

    def _probe(self, now: float, may_be_held_back: bool) -> None:
        steady_kw = self.steady_kw or 0.0
        if self.probe_kw and steady_kw > self._probe_from_kw + PROBE_KW / 2:
            self._probe_from_kw, self._probed_at = steady_kw, now
        waited = abs(now - self._probed_at)
        probes = waited < _PROBE_SECONDS if self.probe_kw else waited > _PROBE_REST_SECONDS
        wanted_kw = PROBE_KW * (probes and may_be_held_back)
        if wanted_kw != self.probe_kw and not 0 < now - self._changed_at < CHANGE_SECONDS:
            self.probe_kw, self._probe_from_kw = wanted_kw, steady_kw
            self._probed_at = self._changed_at = now

    def _read(self, live: Mapping[str, Reading], dark: bool) -> tuple[float | None, float]:
        """The surplus, and the time constant with which to smooth it."""
        settings = self._settings
        load, pv, grid, battery = (
            live_total(settings, live, r) for r in ("load", "pv", "grid", "battery_power")
        )
        if pv is None and dark:  # many inverters sleep at night
            pv = 0.0
        if settings.inputs_of("load") and load is not None and pv is not None:
            return pv - load, 5
        metered = settings.inputs_of("battery_power") or not settings.batteries
        if settings.inputs_of("grid") and metered and grid is not None and battery is not None:
            # Both readings hold the battery's own answer, at different delays. Smoothing that is slower
            # than the gap between them keeps this loop from ringing.
            return battery - grid, 20
        return None, 0


def is_surprising(schedule: Schedule, snapshot: Snapshot) -> bool:
    """Whether a sensor has come or gone, or is far from where the schedule has it by now."""
    problem, settings, now = schedule.problem, schedule.problem.settings, snapshot.now

    def strays(sensor: str | None, course: Floats | None, tolerance: float) -> bool:
        value = live_value(snapshot.live, sensor)
        if value is None or course is None:
            return (value is None) != (course is None)
        settled = abs(now - schedule.issued_at) >= _SURPRISE_SECONDS
        return settled and bool(abs(value - np.interp(now, problem.edges, course)) > tolerance)

    charges = {name: np.r_[problem.soc_pct[name], plan.soc_pct] for name, plan in schedule.batteries.items()}
    degrees = {
        name: np.r_[problem.stores[name].temperature_c, plan.temperature_c]
        for name, plan in schedule.demand.heat_stores.items()
    }
    return any(
        strays(settings.soc_input(name), charges.get(name), _SURPRISE_PCT) for name in settings.batteries
    ) or any(
        strays(store.temperature_input, degrees.get(name), _SURPRISE_SHARE * (store.max_c - store.min_c))
        for name, store in settings.heat_stores.items()
    )


def is_curtailing(
    schedule: Schedule, slot: int, live: Mapping[str, Reading], surplus_kw: float | None, charge_kw: float
) -> bool:
    """Whether the export limit may be holding PV back: it shines, and the surplus has nowhere to go."""
    problem, export_kw = schedule.problem, schedule.problem.export_cap_kw[slot]
    if export_kw == math.inf or not problem.settings.inputs_of("pv"):
        return False
    if surplus_kw is None:
        return bool(schedule.curtail_kw[slot] > 0.05)
    shines = max(live_total(problem.settings, live, "pv") or 0, problem.pv_kw[slot]) > 0.1
    return bool(shines and surplus_kw > export_kw + charge_kw - 0.1)
