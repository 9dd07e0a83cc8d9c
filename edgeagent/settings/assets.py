"""The tables of batteries, loads and heat stores."""

from typing import Literal

from edgeagent.settings.base import ClockMinutes, Positive, Table
from edgeagent.settings.outputs import Output


class Battery(Table):
    capacity_kwh: Positive
    """Energy between 0 and 100 %."""
    charge_kw: Positive
    """Highest charging power, AC side."""
    discharge_kw: Positive
    """Highest discharging power, AC side."""
    soc_input: str | None = None
    """The input with its state of charge. Needed with several batteries."""
    power_input: str | None = None
    """The input with its power. Needed with several batteries."""
    output: Output | None = None


class Load(Table):
    power_kw: Positive | None = None
    """Power while it runs."""
    duration_minutes: Positive | None = None
    """Length of one run."""
    window: tuple[ClockMinutes, ClockMinutes] | None = None
    """One run in each such window of local time. Without it, the load runs on request only."""
    power_input: str | None = None
    """Its sub-meter."""
    failsafe: Literal["on", "off"] = "off"
    """What a bare relay does when the agent lets go."""
    output: Output | None = None


class HeatStore(Table):
    temperature_input: str
    """The input with its temperature."""
    power_input: str | None = None
    """Its sub-meter."""
    failsafe: Literal["on", "off"] = "on"
    """What a bare relay does when the agent lets go."""
    output: Output | None = None
