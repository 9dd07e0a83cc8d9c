"""The `[forecasts.<name>]` tables."""

from pydantic import Field

from edgeagent.settings.base import Positive, Table


class ForecastSettings(Table):
    model: str = "auto"
    """The forecasting method."""
    options: dict[str, bool | int | float | str | list[float]] = Field(default_factory=dict)
    """The method's own options."""
    capacity: Positive | None = None
    """The highest possible demand in the stored unit, for MARNE. Default: the highest seen."""
