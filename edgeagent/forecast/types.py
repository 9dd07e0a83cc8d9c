"""What goes into a forecasting method, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats, Series, Slots

Kind = Literal["load", "pv", "heat", "gas", "feeder"]
Coefficients = dict[str, Floats]


class CannotForecast(Exception):
    """A method lacks what it needs. The message says what, such as "needs two weeks of history"."""


@dataclass(frozen=True)
class Known:
    """All that is known at the time of issue, which is where `demand` ends.

    `weather` has the keys that the site can supply, of "temperature", "irradiance", "wind", "humidity"
    and "pv" (a PV forecast feed). Each is observed in the past and forecast ahead. Any series may have
    gaps, and `demand` may be empty. All have the step of `demand`, but `auto` takes weather of up to an hour.

    `issued` has the weather for which there is a feed, with each past day as it was forecast a day ahead.
    """

    demand: Series
    calendar: Calendar
    kind: Kind = "load"
    weather: Mapping[str, Series] = field(default_factory=dict)
    day_start_minutes: int = 0  # where daily models cut the day: the gas day's start for gas
    stale_weather: bool = False  # the temperature ahead is from an old forecast
    issued: Mapping[str, Series] = field(default_factory=dict)
    total_seconds: int = 0  # between the readings of a meter that gives only totals
    curtailed: Series | None = None  # above 0 where PV was curtailed, so that `demand` is only an estimate

    def as_on(self, at: int) -> "Known":
        """What was known at the earlier instant `at`.

        The weather after that instant is as it was forecast.
        """
        weather = dict(self.weather)
        for name in weather.keys() & self.issued.keys():
            seen, slots = weather[name], weather[name].slots
            weather[name] = seen.before(at).on(slots).or_else(self.issued[name].on(slots)).or_else(seen)
        return replace(self, demand=self.demand.before(at), weather=weather)


@dataclass(frozen=True)
class Prediction:
    """A method's forecast. Without `quantiles` (rows p10, p50, p90), they come from its recent errors."""

    mean: Floats
    quantiles: Floats | None = None
    warnings: tuple[Notice, ...] = ()
    weather_share: Floats | None = None  # as in `Forecast`


class Method(Protocol):
    """The interface of a forecasting method: a frozen dataclass whose fields are its options.

    Both calls may raise CannotForecast.
    """

    def fit(self, known: Known) -> Coefficients:
        """The fitted coefficients. This is the slow part, done about once a day."""
        ...

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        """The forecast for `slots`, which start at or after the end of `known`.

        It must be quick. `known` may be days newer than at the fit.
        """
        ...


@dataclass(frozen=True)
class Forecast:
    """A finished forecast: finite, with ordered quantiles, and negative only where power is fed back."""

    slots: Slots
    model: str  # the method that made it, which may be a stand-in for the one asked for
    mean: Floats
    p10: Floats
    p50: Floats
    p90: Floats
    warnings: tuple[Notice, ...] = ()
    weather_share: Floats | None = None  # for PV: the weight, from 0 to 1, of a weather forecast in each slot
