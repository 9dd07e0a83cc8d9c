"""One battery's live state: its charge, and whether doing less than it is told is normal or a fault."""

import math
from typing import Any

from edgeagent.assets.battery import physics
from edgeagent.assets.battery.bands import Band
from edgeagent.assets.battery.charge_check import STALE_PCT
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.course import lowest_pct
from edgeagent.assets.battery.types import BatteryCommand
from edgeagent.control.asset_power import AssetPower
from edgeagent.control.frame import Frame
from edgeagent.control.obedience import is_near
from edgeagent.control.protocols import Condition
from edgeagent.control.surplus import PROBE_KW
from edgeagent.core.series import HOUR

_REOPEN_PCT = 1.1  # hysteresis: a battery stays empty or full until this far from the limit
_TAPER_PCT = 80  # from here on, a battery may charge more slowly than it is told
_NEARLY_EMPTY_PCT = 3  # above its floor
_SUN_STEP_KW = 1.0
_CLOUD_SECONDS = 1200


class BatteryState:
    def __init__(self, name: str, config: Battery, device: AssetPower, stored: Any) -> None:
        self.name, self.config, self.device = name, config, device
        self.ceiling_pct, self.floor_pct = config.max_soc_pct, config.floor_pct
        self.command: BatteryCommand | None = None
        self.soc_pct: float | None = None  # None unless it is fresh
        # The last reported state of charge, and the percentage points that metered power has added since it
        # changed.
        reported_pct, moved_pct = stored or (None, 0)
        self._reported_pct, self._moved_pct = reported_pct and float(reported_pct), float(moved_pct)
        # Charged since the battery was found empty; None if it is not empty.
        self._refilled_pct: float | None = None
        self._full = self._still_over = self._left_its_band = False
        self._own_floor_pct: float | None = None
        self._near_inverter_limit_at = -math.inf

    def state(self) -> list[Any] | None:
        return None if self._reported_pct is None else [self._reported_pct, round(self._moved_pct, 2)]

    def count(self, seconds: float) -> None:
        power_kw = self.device.told_kw if self.device.reading is None else self.device.reading.value
        change_pct = physics.moved_pct(self.config, power_kw, seconds / HOUR)
        self._moved_pct += change_pct
        if self._refilled_pct is not None:
            self._refilled_pct = max(0.0, self._refilled_pct + change_pct)

    def observe(self, frame: Frame, soc_pct: float | None, is_being_filled: bool) -> None:
        config, override = self.config, frame.overrides.get(self.name)
        self.soc_pct, self.ceiling_pct = soc_pct, 100 if is_being_filled else config.max_soc_pct
        self.floor_pct = lowest_pct(config, override is not None and override.mode != "release")
        if soc_pct is not None and soc_pct != self._reported_pct:
            self._reported_pct, self._moved_pct = soc_pct, 0.0
        if self._reported_pct is not None:
            self._note_limits(self._reported_pct + self._moved_pct if soc_pct is None else soc_pct)
        if config.inverter_kw and (frame.site.pv_kw or 0) > config.inverter_kw - PROBE_KW:
            self._near_inverter_limit_at = frame.elapsed
        if not frame.settings.site.dry_run:
            self._judge(frame)

    def _note_limits(self, soc_pct: float) -> None:
        """Update the empty and full flags, with hysteresis.

        The state of charge reads higher at rest than under load, so a small rise clears "empty" only after
        real charging.
        """
        above_pct = soc_pct - self.floor_pct
        if above_pct <= 0.01:
            self._refilled_pct = self._refilled_pct or 0.0
        elif above_pct > (_REOPEN_PCT if (self._refilled_pct or 0) > _REOPEN_PCT / 2 else STALE_PCT):
            self._refilled_pct = None
        self._full = self.ceiling_pct - soc_pct <= (_REOPEN_PCT if self._full else 0.01)

    @property
    def available_band(self) -> Band:
        """The powers that the state of charge allows.

        Without a reading, the charge is estimated from the power.
        """
        is_empty = self._refilled_pct is not None
        return Band(0 if is_empty else -self.config.discharge_kw, 0 if self._full else self.config.charge_kw)

    def sun_kw(self, frame: Frame) -> float:
        """The PV that a hybrid inverter must allow for. At its limit, there may be more than is metered."""
        pv_kw, inverter_kw = frame.site.pv_kw, self.config.inverter_kw
        forecast_kw = float(frame.schedule.problem.pv_kw[frame.slot]) if frame.schedule else 0.0
        if pv_kw is None or inverter_kw is None:
            return forecast_kw
        if pv_kw <= inverter_kw - PROBE_KW:
            return pv_kw
        is_clipped = pv_kw - self.device.now.low_kw > inverter_kw - 0.05
        return max(forecast_kw, pv_kw + _SUN_STEP_KW) if is_clipped else pv_kw + PROBE_KW

    def lately_had_more_sun(self, elapsed: float) -> bool:
        """Whether a cloud may be all that keeps PV under a hybrid inverter's limit."""
        return elapsed - self._near_inverter_limit_at < _CLOUD_SECONDS

    def least_kw(self, available: Band) -> float:
        """The lowest power to count on.

        After the battery has discharged less than told, that is what it gave.
        """
        floor_kw = self.device.now.high_kw if self._still_over else self.device.obedience.floor_kw
        return available.min_kw if floor_kw is None else max(available.min_kw, floor_kw)

    @property
    def has_to_prove_itself(self) -> bool:
        """Whether the battery's discharge is not counted on in full, though it may only have been slow."""
        return self.device.obedience.floor_kw is not None and self.device.obedience.failure is None

    @property
    def may_refuse_charge(self) -> bool:
        """Whether the battery's own limit, and not its band, may be what leaves a surplus untaken."""
        return self.device.obedience.failure is not None or (self.soc_pct or 0) >= min(self.ceiling_pct, 98)

    def condition(self, news: object) -> Condition:
        """How to plan the battery, from what was measured: derated, with a higher floor, or not at all."""
        obedience, seen = self.device.obedience, {}
        if (reached_kw := obedience.reached_kw) is not None:
            seen = {"charge_kw" if reached_kw > 0 else "discharge_kw": abs(reached_kw)}
        elif self._own_floor_pct is not None and obedience.did_nothing:
            seen = {"min_soc_pct": self._own_floor_pct}
        return Condition(
            self.config.model_copy(update=seen) if seen else None, obedience.did_nothing and not seen, news
        )

    def _judge(self, frame: Frame) -> None:
        device, obedience = self.device, self.device.obedience
        self._still_over = frame.site.is_still_over and not device.is_on_its_way(frame.elapsed)
        self._judge_following(frame)
        if obedience.judge_help(device.told_kw, device.measured_kw, self._still_over, frame.elapsed):
            device.distrust()

    def _judge_following(self, frame: Frame) -> None:
        command, answer, obedience, site = self.command, self.device.answer, self.device.obedience, frame.site
        if command is None or answer is None:
            obedience.judge(None, frame.elapsed)
            return
        told_kw, measured_kw, _ = answer
        in_band = is_near(measured_kw, Band(command.min_kw, command.max_kw).clamp(measured_kw))
        # Within its band the battery follows its own meter, which is quicker than ours. So a deviation is a
        # fault only if the grid power confirms it.
        grid_kw = site.grid_kw
        grid_shows_it = abs(measured_kw) < 0.1 if grid_kw is None else grid_kw * (measured_kw - told_kw) > 0.1
        confirmed = grid_shows_it and site.read_at > (obedience.far_since or -math.inf)
        if in_band and grid_shows_it and not confirmed and not is_near(measured_kw, told_kw):
            return  # wait for the site's next reading
        is_excused = self._is_at_a_limit(told_kw, measured_kw) or (in_band and not grid_shows_it)
        is_forced = not command.released and not is_near(site.surplus_kw or 0.0, command.setpoint_kw)
        obedience.judge(
            answer,
            frame.elapsed,
            is_excused=is_excused or command.released,
            can_clear=is_forced or not self._left_its_band,
        )
        if obedience.is_failing:
            self._left_its_band = not in_band and abs(measured_kw) > 0.1
            # A battery that will not discharge may keep a reserve of its own, and is still planned above
            # that.
            soc_pct, stops = self.soc_pct or 0.0, told_kw < 0 and not self._left_its_band
            has_headroom = soc_pct < self.config.max_soc_pct - STALE_PCT
            self._own_floor_pct = math.floor(soc_pct) if stops and has_headroom else None

    def _is_at_a_limit(self, told_kw: float, measured_kw: float) -> bool:
        if self.soc_pct is None:
            return True
        if told_kw > measured_kw > -0.1:
            return self.soc_pct >= min(_TAPER_PCT, self.config.max_soc_pct - _NEARLY_EMPTY_PCT)
        return told_kw < measured_kw < 0.1 and self.soc_pct <= self.config.floor_pct + _NEARLY_EMPTY_PCT
