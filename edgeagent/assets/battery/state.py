"""One battery as it is measured: its charge, and how far it does as it is told."""

import math

from edgeagent.assets.battery.bands import Band, full_band
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.course import lowest_pct
from edgeagent.assets.battery.types import BatteryCommand
from edgeagent.control.asset_power import AssetPower, is_near
from edgeagent.control.balance import Balance
from edgeagent.control.following import Following
from edgeagent.control.surplus import PROBE_KW

_REOPEN_PCT = 1.1  # a battery that was found empty or full stays so until it is this far from the limit
_TAPER_PCT = 80  # from here on, a battery may charge more slowly than it is told
_NEARLY_EMPTY_PCT = 3  # above its floor
_DOUBT_SECONDS = 600  # for which the help of a battery with no meter is doubted
_SHORT_SECONDS = 15
_MORE_HELP_KW = 0.3
_LEAST_RANGE_PCT = 5
_SUN_STEP_KW = 1.0
_CLOUD_SECONDS = 1200


class BatteryState:
    def __init__(self, name: str, config: Battery) -> None:
        self.name, self.config = name, config
        self.ceiling_pct = config.max_soc_pct
        self.following = Following(name, max(config.charge_kw, config.discharge_kw))
        self.command: BatteryCommand | None = None
        self.soc_pct: float | None = None
        self._empty = self._full = False
        self._falls_short = self._still_over = False
        self._help_kw: float | None = None  # what it gave when it last fell short, until it has given more
        self._fell_short_at = 0.0
        self._left_its_band = False
        self._own_floor_pct: float | None = None
        self._near_inverter_limit_at = -math.inf

    def check(self, balance: Balance, now: float, still_over: bool) -> None:
        """Compare what it does with what it was told."""
        power = balance.assets[self.name]
        self._still_over = still_over = still_over and not power.is_on_its_way(now)
        self._check_following(power, balance, now)
        measured_kw, far_since = power.reading.value if power.reading else None, self.following.far_since
        gives_less = measured_kw is None or (
            measured_kw > power.told_kw and not is_near(measured_kw, power.told_kw)
        )
        self._falls_short = gives_less and (
            still_over or (far_since is not None and now - far_since >= _SHORT_SECONDS)
        )
        if self._falls_short:
            self._help_kw, self._fell_short_at = min(measured_kw or 0.0, 0.0), now
            power.distrust()
        elif measured_kw is None:
            self._help_kw = self._help_kw if abs(now - self._fell_short_at) < _DOUBT_SECONDS else None
        elif self._help_kw is not None and measured_kw < self._help_kw - _MORE_HELP_KW and not gives_less:
            self._help_kw = None

    def available_band(self, overridden: bool) -> Band:
        """The powers that its charge allows. With no fresh charge, its own limits have to do."""
        config = self.config
        if self.soc_pct is None:
            return full_band(config, "self_consume")
        self._empty = _at_limit(self._empty, self.soc_pct - lowest_pct(config, overridden))
        self._full = _at_limit(self._full, self.ceiling_pct - self.soc_pct)
        return Band(0 if self._empty else -config.discharge_kw, 0 if self._full else config.charge_kw)

    def sun_kw(self, balance: Balance, forecast_kw: float, now: float) -> float:
        """The PV for a hybrid inverter to allow for. At its limit, there may be more than is metered."""
        pv_kw, inverter_kw = balance.pv_kw, self.config.inverter_kw
        if pv_kw is None or inverter_kw is None:
            return forecast_kw
        if pv_kw > inverter_kw - PROBE_KW:
            self._near_inverter_limit_at = now
        if (
            pv_kw - balance.assets[self.name].now.low_kw > inverter_kw - 0.05
            and pv_kw > inverter_kw - PROBE_KW
        ):
            return max(forecast_kw, pv_kw + _SUN_STEP_KW)
        return pv_kw + PROBE_KW if pv_kw > inverter_kw - PROBE_KW else pv_kw

    def lately_had_more_sun(self, now: float) -> bool:
        """Whether a cloud may be all that keeps PV under a hybrid inverter's limit."""
        return 0 <= now - self._near_inverter_limit_at < _CLOUD_SECONDS

    def least_kw(self, available: Band, power: AssetPower) -> float:
        """The lowest power to count on. Once it has given less than it was told, that is what it gave."""
        if self._still_over and power.reading:
            return max(available.min_kw, power.now.high_kw)
        if self._falls_short and power.reading:
            return max(available.min_kw, power.reading.value)
        return available.min_kw if self._help_kw is None else max(available.min_kw, self._help_kw)

    @property
    def has_to_prove_itself(self) -> bool:
        """Its help is not counted on in full, though it may only have been slow."""
        return self._help_kw is not None and self.following.failure is None

    @property
    def may_refuse_charge(self) -> bool:
        """Whether its own limit, and not its band, may be what leaves a surplus untaken."""
        return self.following.failure is not None or (self.soc_pct or 0) >= min(self.ceiling_pct, 98)

    def weakened(self, now: float) -> Battery | None:
        """Its config as it has been seen to be, if that is less: with a lower power, or a higher floor."""
        if (reached_kw := self.following.reached_kw) is not None:
            key = "charge_kw" if reached_kw > 0 else "discharge_kw"
            return self.config.model_copy(update={key: abs(reached_kw)})
        if self._own_floor_pct is not None and self.following.did_nothing(now):
            return self.config.model_copy(update={"min_soc_pct": self._own_floor_pct})
        return None

    def is_left_out(self, now: float) -> bool:
        return self._own_floor_pct is None and self.following.did_nothing(now)

    def _check_following(self, power: AssetPower, balance: Balance, now: float) -> None:
        command, answer = self.command, power.answer
        if command is None or answer is None:
            self.following.observe(None, now)
            return
        told_kw, measured_kw, _ = answer
        in_band = is_near(measured_kw, Band(command.min_kw, command.max_kw).clamp(measured_kw))
        # In its band it follows its own meter, which is quicker than ours. So the grid has to show a fault.
        grid_kw = balance.grid_kw
        grid_shows_it = abs(measured_kw) < 0.1 if grid_kw is None else grid_kw * (measured_kw - told_kw) > 0.1
        confirmed = grid_shows_it and balance.read_at > (self.following.far_since or -math.inf)
        if in_band and grid_shows_it and not confirmed and not is_near(measured_kw, told_kw):
            return  # wait for the site's next reading
        excused = self._is_at_a_limit(told_kw, measured_kw) or (in_band and not grid_shows_it)
        is_forced = not command.released and not is_near(balance.surplus_kw or 0.0, command.setpoint_kw)
        self.following.observe(
            answer,
            now,
            excused=excused or command.released,
            proves=is_forced or not self._left_its_band,
        )
        if self.following.failing:
            self._left_its_band = not in_band and abs(measured_kw) > 0.1
            # One that will not discharge may keep a reserve of its own. It is still planned above that.
            soc_pct, stops = self.soc_pct or 0.0, told_kw < 0 and not self._left_its_band
            has_room = soc_pct < self.config.max_soc_pct - _LEAST_RANGE_PCT
            self._own_floor_pct = math.floor(soc_pct) if stops and has_room else None

    def _is_at_a_limit(self, told_kw: float, measured_kw: float) -> bool:
        if self.soc_pct is None:
            return True
        if told_kw > measured_kw > -0.1:
            return self.soc_pct >= min(_TAPER_PCT, self.config.max_soc_pct - _NEARLY_EMPTY_PCT)
        return told_kw < measured_kw < 0.1 and self.soc_pct <= self.config.floor_pct + _NEARLY_EMPTY_PCT


def _at_limit(was_at_limit: bool, distance_pct: float) -> bool:
    return distance_pct <= (_REOPEN_PCT if was_at_limit else 0.01)
