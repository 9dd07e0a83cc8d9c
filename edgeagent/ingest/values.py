"""Reads the number in a message, checks its range, and converts it to the stored unit."""

import math
import re
from contextlib import suppress
from typing import Any

from edgeagent.core.jsonpath import to_float
from edgeagent.core.roles import ROLES
from edgeagent.core.units import PLAUSIBLE, Unit
from edgeagent.ingest.decoding import excerpt
from edgeagent.settings.inputs import Input

_NO_VALUE = {"", "unavailable", "unknown", "nan", "-nan", "null", "none", "undefined", "n/a"}
# The letters are a charger's states in IEC 61851: A is no car, and B to D are a connected one.
_YES = ["true", "on", "yes", "connected", "plugged", "plugged_in", "charging", "b", "c", "d"]
_NO = [
    "false",
    "off",
    "no",
    "disconnected",
    "not_connected",
    "unplugged",
    "not_plugged",
    "not_plugged_in",
    "plugged_out",
    "a",
]
_MAX_TOTAL = 1e13  # kWh or m3
_MAX_NUMBER_BYTES = 64
_SITE_KW = (-1e5, 1e5)
_OUTDOOR_C = (-70, 65)  # leaves out the 85 and -127 of a failed DS18B20
_WATER_C = (1, 200)  # leaves out the 0 of a heat meter's failed sensor
_RANGE_BY_ROLE = {
    **dict.fromkeys(("load", "grid", "pv", "battery_power", "submeter", "pv_forecast"), _SITE_KW),
    **dict.fromkeys(("temperature", "temperature_forecast"), _OUTDOOR_C),
    **dict.fromkeys(("supply_temperature", "return_temperature"), _WATER_C),
    **dict.fromkeys(("battery_soc", "car_soc"), (0, 100)),
}


class NoValue(ValueError):
    """The source itself says that it has no value, so its last one no longer holds."""


class Doubted(ValueError):
    """An implausible number. `cause` says in general what it is, such as "an error code"."""

    def __init__(self, value: float, reason: str, cause: str) -> None:
        super().__init__(reason)
        self.value, self.cause = value, cause


class NotANumber(ValueError):
    """The payload has a value, but not a number."""


def bare_number(payload: bytes) -> Any:
    """A plain payload as a float if it is one, and otherwise as text."""
    if len(payload) > _MAX_NUMBER_BYTES or payload[:1] in (b"{", b"["):
        raise ValueError("the payload is not a bare number; if it is JSON, set `field`")
    try:
        if b"_" not in payload:
            return float(payload)
    except ValueError:
        pass
    return payload.decode(errors="replace").strip(' \t\r\n\0\ufeff"')


def number(found: Any) -> float:
    """The value as a float.

    Raises NoValue for "unavailable" and the like, else ValueError if not a number.
    """
    value = to_float(found)
    if value is not None and not math.isnan(value):
        return value
    if found is None or value is not None or (type(found) is str and found.strip().lower() in _NO_VALUE):
        said = "nan" if value is not None else "an empty payload" if found == "" else excerpt(found)
        raise NoValue(f"the source has no value ({said})")
    raise NotANumber(f"{excerpt(found)} is not a number")


def yes_or_no(found: Any) -> float:
    """1 or 0, for the usual spellings of each. Raises as `number` does."""
    word = re.sub(r"[\s-]+", "_", str(found).strip().lower())
    if word in _YES or word in _NO:
        return float(word in _YES)
    if (value := to_float(found)) in (0, 1):
        return float(value or 0)
    with suppress(NotANumber):
        number(found)
    raise ValueError(
        f"{excerpt(found)} is neither true nor false; a `field` such as status == `3` can decide"
    )


class Converter:
    """Applies an input's unit, scale and limits to its raw values."""

    def __init__(self, source: Input, unit: Unit) -> None:
        role = ROLES[source.role]
        self._stored_unit = role.unit
        self._factor, self._offset = unit.factor * source.scale, unit.offset
        self._low, self._high = _RANGE_BY_ROLE.get(source.role) or PLAUSIBLE[role.quantity]
        self._valid = source.valid_range

    def value(self, raw: float, hours: float = 1) -> float:
        """The value in the stored unit. For an amount, `hours` is the time that it covers."""
        self._check_valid_range(raw)
        value = (raw * self._factor + self._offset) / hours
        if not self._low <= value <= self._high:
            reason = f"{value:g} {self._stored_unit} cannot be true; check unit and scale"
            raise Doubted(value, reason, "a value that no such sensor could measure")
        return value

    def total(self, raw: float) -> float:
        """A counter's reading, checked but left in its own unit, where its digits and rollover show."""
        self._check_valid_range(raw)
        if not 0 <= raw * abs(self._factor) <= _MAX_TOTAL:
            raise ValueError(f"a counter cannot read {raw:g}; for samples, give a unit of power")
        return raw

    def _check_valid_range(self, raw: float) -> None:
        if self._valid and not self._valid[0] <= raw <= self._valid[1]:
            raise NoValue(f"{raw:g} is outside valid_range")
