"""The request for a series of demand, and the series with its weather as it was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import cast, get_args

from edgeagent.core.calendar import Calendar
from edgeagent.core.doubts import without_doubts
from edgeagent.core.errors import UserError
from edgeagent.core.roles import WEATHER
from edgeagent.core.series import Series
from edgeagent.forecast.types import Kind
from edgeagent.tools.backtest.slots import Recording
from edgeagent.tools.gas.totals import Totals, daily_means
from edgeagent.tools.importing import Hints, role_of
from edgeagent.tools.importing.hints import NO_HINTS

GAS_DAY_START_MINUTES = 6 * 60
PREFERRED_ROLES = ("gas", "heat", "feeder", "load")  # where no series is named


@dataclass(frozen=True)
class SeriesRequest:
    """Which series to read, and how. A config gives its own zone, country and gas day."""

    column: str | None = None
    timezone: str | None = None
    country: str | None = None
    step_seconds: int | None = None
    gas_day_start_minutes: int = GAS_DAY_START_MINUTES
    hints: Hints = NO_HINTS

    def calendar(self, path: Path) -> Calendar:
        if self.timezone is None:
            raise UserError(
                f"{path}: pass --timezone, such as Europe/Amsterdam. Only a config knows its own."
            )
        return Calendar(self.timezone, self.country)


@dataclass(frozen=True)
class DemandSource:
    """A series of demand with its weather: as slots, as period totals, or as both."""

    name: str
    calendar: Calendar
    recording: Recording | None  # None for rows of days or longer
    rows: Totals | None = None  # such rows; or for a site, the days whose slots are no longer kept
    kept_temperatures: Mapping[date, float] = field(default_factory=dict)  # a site's, or those of daily rows
    capacity: float | None = None
    row_unit: str = "the file's unit"

    @property
    def amount_unit(self) -> str:
        if self.recording is None:
            return self.row_unit
        return amount_unit_of(self.recording.kind)

    @property
    def perfect_weather(self) -> list[str]:
        """The weather for which observations stand in for forecasts."""
        if self.recording:
            return self.recording.perfect_weather
        return [
            role
            for role in WEATHER
            if role in self.totals.weather and f"{role}_forecast" not in self.totals.weather
        ]

    def slots(self) -> Recording:
        """The recording of slots. Raises UserError if the rows are days or longer."""
        if self.recording is None:
            raise UserError(
                f"The rows are {self.totals.period}s, not slots. Pass --period {self.totals.period}."
            )
        return self.recording

    @cached_property
    def weather(self) -> dict[str, Series]:
        """The weather by role. Where it was not observed, its forecast stands in."""
        if (recording := self.recording) is None:
            return {}
        found = {
            f"{role}_forecast": series for role, series in recording.forecasts.items() if role in WEATHER
        }
        found |= {role: series for role, series in recording.forecasts.items() if role in WEATHER}
        return found | {r: series.or_else(found.get(r, series)) for r, series in recording.observed.items()}

    @cached_property
    def totals(self) -> Totals:
        """The finest totals that there are."""
        if (recording := self.recording) is None:
            return cast(Totals, self.rows)
        days = Totals.of_slots(recording.demand, self.weather, self.calendar, recording.day_start_minutes)
        return days if self.rows is None else days.after(self.rows)

    @property
    def temperatures(self) -> dict[date, float]:
        """The daily mean temperatures, also from before the first reading of demand."""
        hours = self.weather.get("temperature")
        return dict(self.kept_temperatures) or (daily_means(hours, self.calendar) if hours else {})


def amount_unit_of(kind: Kind) -> str:
    return "m3" if kind == "gas" else "kWh"


def kind_named(name: str) -> Kind:
    role = role_of(name)
    return cast(Kind, role) if role in get_args(Kind) else "load"


def recording_of(
    demand: Series, kind: Kind, by_role: Mapping[str, Series], calendar: Calendar, gas_day_start_minutes: int
) -> Recording:
    by_role = {role: without_doubts(series, role) for role, series in by_role.items()}
    ahead = (*WEATHER, "pv") if kind == "pv" else WEATHER
    return Recording(
        *(demand, calendar, kind),
        observed={role: by_role[role] for role in WEATHER if role in by_role},
        forecasts={role: by_role[key] for role in ahead if (key := f"{role}_forecast") in by_role},
        day_start_minutes=gas_day_start_minutes if kind == "gas" else 0,
    )
