"""The outlook for demand up to a year ahead: the daily model, run on the weather of each past year."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from edgeagent.core.calendar import Calendar, day_number
from edgeagent.core.errors import Notice, UserError
from edgeagent.core.series import Floats, interpolated
from edgeagent.forecast.days import day_types
from edgeagent.forecast.methods.gas_day import DailyMean
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.types import CannotForecast, Coefficients
from edgeagent.tools.gas.totals import Totals

LONGEST_DAYS = 366
_WARM_UP_DAYS = 14
_MOST_YEARS = 30
_LEAST_COVER = 0.9
_ERROR_YEARS = 3
_ERROR_PATHS = 24
_SCALE_FLOOR = 0.25  # errors grow with demand, but do not vanish with it: this share of its mean is added


@dataclass(frozen=True)
class Spread:
    """An expected amount and its standard deviation."""

    mean: float
    deviation: float

    @property
    def bands(self) -> tuple[float, ...]:
        """Two and one deviations below the mean, and one and two above it."""
        return tuple(max(0.0, self.mean + times * self.deviation) for times in (-2, -1, 1, 2))


@dataclass(frozen=True)
class OutlookDay:
    day: date
    temperature_c: float  # the mean over the years
    total: Spread


@dataclass(frozen=True)
class OutlookMonth:
    first: date
    days: int  # fewer than the month has, where the outlook begins or ends within it
    total: Spread
    highest_day: Spread


@dataclass(frozen=True)
class Outlook:
    days: list[OutlookDay]
    months: list[OutlookMonth]
    total: Spread
    weather_years: int
    warnings: tuple[Notice, ...]


def outlook(
    history: Totals,
    temperatures: Mapping[date, float],
    calendar: Calendar,
    first: date,
    last: date | None = None,
) -> Outlook:
    """The expected demand and its spread from `first` to `last`, or for a year without `last`.

    `history` has days with their temperature, and `temperatures` the daily means of past years.
    """
    if not 1900 <= first.year < 9999:
        raise UserError(f"An outlook cannot start in the year {first.year}.")
    last = last or first.replace(year=first.year + 1, day=1) + timedelta(days=first.day - 2)
    if not 0 <= (last - first).days < LONGEST_DAYS:
        raise UserError(f"An outlook covers 1 to {LONGEST_DAYS} days, not {first} to {last}.")
    if history.are_means:
        raise UserError("An outlook adds days up, so daily rows must be amounts such as kWh, not mean rates.")
    if history.period != "day":
        raise UserError(f"An outlook needs demand by the day or more often, not by the {history.period}.")
    past = history.past(len(history.amounts), 0, calendar)
    try:
        coefficients = DailyMean().fit_periods(past)
    except CannotForecast as lack:
        no_air = not np.isfinite(history.weather.get("temperature", np.zeros(0))).any()
        advice = " There are no temperatures: `import` them, or give the file a temperature_c column."
        raise UserError(f"An outlook {lack}.{advice if no_air else ''}") from None
    dates = [first + timedelta(days=lead) for lead in range(-_WARM_UP_DAYS, (last - first).days + 1)]
    years = _weather_years(temperatures, dates)
    types = day_types(calendar, np.array([day_number(day) for day in dates]))
    runs = np.array(
        [_run(coefficients, PeriodHistory(np.zeros(0), 7, {"temperature": air}, types)) for air in years]
    )
    runs, years, dates = runs[:, _WARM_UP_DAYS:], years[:, _WARM_UP_DAYS:], dates[_WARM_UP_DAYS:]
    errors, floor, is_out_of_sample = _model_errors(coefficients, past)
    scenarios = _scenarios(runs, errors, floor)
    return Outlook(
        [
            OutlookDay(day, float(years[:, n].mean()), _spread(scenarios[..., n]))
            for n, day in enumerate(dates)
        ],
        _months(dates, scenarios),
        _spread(scenarios.sum(axis=2)),
        len(years),
        _warnings(past, years, is_out_of_sample),
    )


def _weather_years(temperatures: Mapping[date, float], dates: list[date]) -> Floats:
    """Temperatures for `dates`, a row for each twelve months of the record, counted back from its end."""
    end, years = max(temperatures, default=dates[0]), []
    same_days = [(day.month, 28 if (day.month, day.day) == (2, 29) else day.day) for day in dates]
    for year in range(end.year, end.year - _MOST_YEARS, -1):
        then = (date(year - 1 if same > (end.month, end.day) else year, *same) for same in same_days)
        air = np.array([temperatures.get(day, np.nan) for day in then])
        if np.isfinite(air[_WARM_UP_DAYS:]).mean() >= _LEAST_COVER:
            years.append(interpolated(air))
    if not years:
        raise UserError(
            f"No past year has temperatures for the days from {dates[_WARM_UP_DAYS]:%d %B} to "
            f"{dates[-1]:%d %B}. Give a longer record with --weather, or a shorter span with --from and --to."
        )
    return np.array(years)


def _run(coefficients: Coefficients, days: PeriodHistory) -> Floats:
    air = interpolated(days.weather["temperature"])
    ahead = PeriodHistory(np.zeros(0), 7, {"temperature": air}, days.day_types)
    return np.maximum(DailyMean().predict_periods(coefficients, ahead, len(air)), 0)


def _model_errors(coefficients: Coefficients, past: PeriodHistory) -> tuple[Floats, float, bool]:
    """The daily errors over (forecast + floor), the floor, and whether the errors are out of sample."""
    usable = np.isfinite(past.values + past.weather["temperature"])
    predicted = np.full(len(usable), np.nan)
    for cut in range(len(usable) - 365, 0, -365)[:_ERROR_YEARS]:
        if usable[max(0, cut - 365) : cut].sum() >= 300:
            earlier = DailyMean().fit_periods(
                PeriodHistory(past.values[:cut], 7, past.weather, past.day_types)
            )
            predicted[cut : cut + 365] = _run(earlier, past)[cut : cut + 365]
    is_out_of_sample = bool((usable & np.isfinite(predicted)).sum() >= 180)
    if not is_out_of_sample:
        predicted = _run(coefficients, past)
    use = usable & np.isfinite(predicted)
    floor = _SCALE_FLOOR * float(np.abs(past.values[use]).mean()) or 1.0
    return ((past.values - predicted) / (predicted + floor))[use], floor, is_out_of_sample


def _scenarios(runs: Floats, errors: Floats, floor: float) -> Floats:
    """Demand by (year, path, day): each weather year's run, plus stretches of past errors.

    The errors keep their order, so that they last for weeks as they did.
    """
    starts = np.arange(_ERROR_PATHS)[:, None] * len(errors) // _ERROR_PATHS
    paths = errors[(starts + np.arange(runs.shape[1])) % len(errors)]
    scenarios: Floats = runs[:, None] + np.vstack([paths, -paths]) * (runs + floor)[:, None]
    return scenarios


def _spread(amounts: Floats) -> Spread:
    """The mean and standard deviation of amounts by (year, path).

    The variance between years is enlarged, since a new year lies further from the mean of a few than they do.
    """
    years = len(amounts)
    between = amounts.mean(axis=1).var() * (years + 1) / max(years - 1, 1)
    return Spread(max(0.0, float(amounts.mean())), float(np.sqrt(between + amounts.var(axis=1).mean())))


def _months(dates: list[date], scenarios: Floats) -> list[OutlookMonth]:
    firsts = [index for index, day in enumerate(dates) if index == 0 or day.day == 1]
    return [
        OutlookMonth(dates[first], part.shape[2], _spread(part.sum(axis=2)), _spread(part.max(axis=2)))
        for first, part in zip(firsts, np.split(scenarios, firsts[1:], axis=2), strict=True)
    ]


def _warnings(past: PeriodHistory, years: Floats, is_out_of_sample: bool) -> tuple[Notice, ...]:
    seen = past.weather["temperature"][np.isfinite(past.values)][-365:]
    low, high = np.nanmin(seen), np.nanmax(seen)
    found = {}
    if len(years) < 3:
        found["few_weather_years"] = (
            f"With under three years of weather ({len(years)}), the bands are too narrow. "
            "Give a longer record with --weather."
        )
    if not is_out_of_sample:
        found["errors_untried"] = (
            "With under two years of demand, the bands hold only the model's error on the days that it "
            "was fitted to. Allow for more."
        )
    if ((years < low - 3) | (years > high + 3)).mean() > 0.05:
        found["weather_unseen"] = (
            f"Demand is known only for days of {low:.0f} to {high:.0f} degC. Do not rely on the figures "
            "for colder or warmer months."
        )
    return tuple(Notice(code, "outlook", message) for code, message in found.items())
