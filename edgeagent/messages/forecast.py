"""`forecast/<name>`."""

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import HOUR
from edgeagent.forecast.types import Forecast
from edgeagent.messages.base import Message, Time, Warnings, rounded

_VALID_SECONDS = 2 * HOUR  # the longest slot, and time to fit many meters


class ForecastMessage(Message):
    """A forecast, one value for each slot from `start`."""

    issued_at: Time
    start: Time
    """Start of the first slot, which is the one that holds `issued_at`."""
    valid_until: Time | None = None
    """A newer forecast is due before then. If none has come, the agent has stopped forecasting."""
    step_minutes: int
    unit: str
    """kW, or m3/h for gas."""
    model: str
    """The method that made it. A warning says so when it stands in for the configured one."""
    mean: list[float]
    """The expected value. Add these up for totals."""
    p10: list[float]
    """Demand is below this in one slot of ten."""
    p50: list[float]
    """The median."""
    p90: list[float]
    """Demand is above this in one slot of ten."""
    warnings: Warnings


def forecast_message(forecast: Forecast, unit: str, calendar: Calendar, now: float) -> ForecastMessage:
    return ForecastMessage(
        issued_at=calendar.iso(now),
        start=calendar.iso(forecast.slots.start),
        valid_until=calendar.iso(now + _VALID_SECONDS),
        step_minutes=forecast.slots.step_seconds // 60,
        unit=unit,
        model=forecast.model,
        mean=rounded(forecast.mean),
        p10=rounded(forecast.p10),
        p50=rounded(forecast.p50),
        p90=rounded(forecast.p90),
        warnings=list(forecast.warnings),
    )
