"""The interface of methods that forecast the totals of days or longer periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from edgeagent.core.series import Floats, Ints
from edgeagent.forecast.types import CannotForecast, Coefficients


@dataclass(frozen=True)
class PeriodHistory:
    """Demand by period up to the time of issue. NaN is missing.

    `weather` (period means) and `day_types` start with `values` and run on through the horizon.
    """

    values: Floats
    season: int
    weather: Mapping[str, Floats] = field(default_factory=dict)
    day_types: Ints | None = None  # only where the periods are days

    def require_days(self) -> Ints:
        """The day types. Raises CannotForecast if the periods are not days."""
        if self.day_types is None:
            raise CannotForecast("needs days, not longer periods")
        return self.day_types


@runtime_checkable
class PeriodMethod(Protocol):
    """A method that forecasts period totals, not floored at 0. Both calls may raise CannotForecast."""

    def fit_periods(self, past: PeriodHistory) -> Coefficients: ...

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        """The next `horizon` periods. `past` starts where it did at the fit, and may be longer."""
        ...
