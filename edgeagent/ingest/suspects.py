"""Holds back single implausible readings, before they are averaged into a slot or acted on."""

import math

from edgeagent.core.doubts import is_error_code, is_lost_sign, wild_above
from edgeagent.core.errors import Notice
from edgeagent.core.records import doubted_series
from edgeagent.core.roles import ROLES
from edgeagent.core.series import HOUR, SlotRow, slot_start
from edgeagent.ingest.values import Doubted
from edgeagent.settings import Settings
from edgeagent.settings.reach import reach_of

_LEAST_CODE_KW = 9  # a smaller power that looks like an error code is far more often a true reading
_SENSOR_RESET_C = 85.0  # what a DS18B20 gives after a loss of power


class Suspects:
    """One input's plausibility check.

    The last rejected reading of each slot is stored in a series of its own.
    """

    def __init__(self, name: str, settings: Settings) -> None:
        self._name, self._step_seconds = name, settings.site.step_seconds
        self._role = settings.inputs[name].role
        self.reach = reach_of(settings, name)
        self._least_code = _LEAST_CODE_KW if ROLES[self._role].quantity == "power" else 0.0
        self.largest = 0.0  # the largest absolute value accepted
        self._last_believed, self._limit_kw = 0.0, settings.grid.import_limit_kw or 0.0
        self._rows: dict[int, SlotRow] = {}
        self._latest: tuple[str, float] | None = None  # the last rejection's cause and time

    def check(self, value: float) -> None:
        """Raise Doubted if the value is implausible."""
        size = abs(value)
        is_reset = self._role == "store_temperature" and value == _SENSOR_RESET_C > self._last_believed + 10
        if is_reset or (size > max(3 * self.largest, self._least_code) and is_error_code(value)):
            raise Doubted(
                value, f"{value:g} {ROLES[self._role].unit} looks like an error code", "an error code"
            )
        if not self.reach[0] <= value <= self.reach[1]:
            reason = f"{value:g} {ROLES[self._role].unit} is beyond the connection or the device"
            raise Doubted(value, reason, "a value that the connection or device could not reach")
        is_wild = size > self.largest > 0 and size > max(wild_above(self._role, self.largest), self._limit_kw)
        if is_wild and is_lost_sign(size):
            reason = f"{value:g} {ROLES[self._role].unit} looks like a negative value that has lost its sign"
            raise Doubted(value, reason, "a value just under a full register, as when a sign is lost")
        self.largest, self._last_believed = max(self.largest, size), value

    def keep(self, doubted: Doubted, now: float) -> None:
        self._latest = doubted.cause, now
        if math.isfinite(doubted.value):
            start = slot_start(now, self._step_seconds)
            self._rows[start] = SlotRow(doubted_series(self._name), start, doubted.value)

    def drain(self) -> list[SlotRow]:
        rows, self._rows = list(self._rows.values()), {}
        return rows

    def warnings(self, now: float) -> list[Notice]:
        if self._latest is None or abs(now - self._latest[1]) > HOUR:
            return []
        message = (
            f"Within the last hour it has sent {self._latest[0]}. That is stored apart, and not used. "
            "Check the device, and the input's unit and scale."
        )
        return [Notice("input_doubted", self._name, message)]
