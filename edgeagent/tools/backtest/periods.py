"""Backtests of daily, weekly, monthly and quarterly totals, and the forecast past their end."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from edgeagent import forecast
from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.series import Floats, Slots
from edgeagent.forecast.errors import Errors, measure
from edgeagent.forecast.methods.periodic import PeriodHistory, PeriodMethod
from edgeagent.forecast.methods.regression import Temperature
from edgeagent.forecast.registry import MODELS, make_method
from edgeagent.forecast.types import CannotForecast
from edgeagent.tools.backtest.slots import Recording
from edgeagent.tools.gas.totals import Totals

_REFIT_EVERY = {"day": 14, "week": 2, "month": 1, "quarter": 1}  # twice a month, where the periods allow
_SLOT_HORIZON_DAYS = 2  # what the methods that work on slots are made for
_DAYS_ONLY = ("yesterday", "last_week", "weekday_mean", "daily_mean")

Predict = Callable[[int], Floats]


@dataclass(frozen=True, eq=False)
class PeriodScore:
    model: str
    forecasts: Floats
    errors: Errors
    stand_ins: int  # periods that it could not forecast, in which the last known total stood in
    cpu_seconds: float


@dataclass(frozen=True, eq=False)
class PeriodBacktest:
    starts: list[date]
    actual: Floats
    ranking: list[PeriodScore]  # by MAE, best first
    unranked: dict[str, str]  # what each other method lacks


@dataclass(frozen=True, eq=False)
class PeriodForecast:
    model: str
    starts: list[date]
    amounts: Floats
    passed_over: dict[str, str]  # better methods, and what they lack to go past the end


@dataclass(frozen=True)
class PeriodStudy:
    """Backtests and forecasts totals, `horizon` periods ahead.

    With a recording, methods that need slots can take part.
    """

    totals: Totals
    calendar: Calendar
    horizon: int = 1
    recording: Recording | None = None

    def chosen(self, models: Sequence[str]) -> list[str]:
        """The methods to test: those asked for, or else all that suit these periods.

        The second applies if all methods were asked for, or only `auto` while there are no slots to run it
        on.
        """
        if set(models) != set(MODELS) and (self.recording or list(models) != ["auto"]):
            return list(models)
        by_slot = self.recording and self.totals.period == "day" and self.horizon <= _SLOT_HORIZON_DAYS
        usable = [name for name in MODELS if by_slot or isinstance(make_method(name), PeriodMethod)]
        return [name for name in usable if self.totals.period == "day" or name not in _DAYS_ONLY]

    def tested(self, first: date | None = None, last: date | None = None) -> range:
        """The periods to test: by default the last third, or fewer to leave two seasons to learn from."""
        totals, count = self.totals, len(self.totals.amounts)
        if count < 2:
            raise UserError(f"A backtest needs two whole {totals.period}s or more, and there are {count}.")
        end = min(count, totals.index(last) + 1) if last else count
        begin = end - max(1, end // 3)
        if end >= 2 * totals.season + 3:
            begin = max(begin, 2 * totals.season)
        span = range(max(1, totals.index(first) if first else begin), end)
        if not span or np.isnan(totals.amounts[span.start : end]).all():
            covered = f"{totals.first} to {totals.start(count - 1)}"
            raise UserError(f"There is nothing to test between those dates. The data covers {covered}.")
        return span

    def backtest(
        self,
        models: Sequence[str],
        tested: range,
        options: Mapping[str, Any] | None = None,
        capacity: float | None = None,
        on_model: Callable[[], None] = lambda: None,
    ) -> PeriodBacktest:
        """The methods ranked by their errors on the tested periods.

        Forecasts are issued every `horizon` periods from earlier ones only, so each period is forecast once.
        """
        actual = self.totals.amounts[tested.start : tested.stop]
        capacity = capacity or float(np.nanmax(self.totals.amounts))
        ranking, unranked = [], {}
        for model in models:
            began = time.process_time()
            try:
                forecasts, stand_ins = self._replayed(model, options, tested)
            except CannotForecast as lack:
                unranked[model] = str(lack)
            else:
                errors = measure(actual, forecasts, capacity)
                ranking.append(PeriodScore(model, forecasts, errors, stand_ins, time.process_time() - began))
            on_model()
        ranking.sort(key=lambda score: score.errors.mae)
        return PeriodBacktest([self.totals.start(index) for index in tested], actual, ranking, unranked)

    def beyond(self, models: Sequence[str], options: Mapping[str, Any] | None = None) -> PeriodForecast:
        """The forecast past the last period, by the first method that can make it.

        It is empty if none can.
        """
        count = len(self.totals.amounts)
        passed_over: dict[str, str] = {}
        starts = [self.totals.start(count + lead) for lead in range(self.horizon)]
        for model in models:
            try:
                return PeriodForecast(model, starts, self._fitted(model, options, count)(count), passed_over)
            except CannotForecast as lack:
                passed_over[model] = str(lack)
        return PeriodForecast("", [], np.zeros(0), passed_over)

    def _replayed(self, model: str, options: Mapping[str, Any] | None, tested: range) -> tuple[Floats, int]:
        """The forecasts of the tested periods, and in how many the last known total had to stand in."""
        parts, stand_ins, lacks = [], 0, []
        predict, refit_at = None, 0
        for origin in tested[:: self.horizon]:
            study = replace(self, horizon=min(self.horizon, tested.stop - origin))
            try:
                if predict is None or origin >= refit_at or study.horizon < self.horizon:
                    predict = study._fitted(model, options, origin)
                    refit_at = origin + _REFIT_EVERY[self.totals.period]
                parts.append(predict(origin))
            except CannotForecast as lack:
                earlier = self.totals.amounts[:origin]
                parts.append(np.full(study.horizon, max(0, earlier[np.isfinite(earlier)][-1])))
                stand_ins += study.horizon
                lacks.append(lack)
        if 2 * stand_ins > len(tested):
            raise lacks[-1]
        return np.concatenate(parts), stand_ins

    def _fitted(self, model: str, options: Mapping[str, Any] | None, count: int) -> Predict:
        """A function that forecasts after any later number of periods, from a fit on the first `count`."""
        method = make_method(model, options)
        if not isinstance(method, PeriodMethod):
            return self._fitted_on_slots(model, options, count)

        def view(count: int) -> tuple[PeriodHistory, Floats]:
            """The history after `count` periods, and the factors that turn its forecasts into totals.

            The regressions work on daily means, because the weather does not explain a month's length.
            """
            past, days = self.totals.past(count, self.horizon, self.calendar), np.ones(count + self.horizon)
            if isinstance(method, Temperature) and not self.totals.are_means:
                days *= np.diff(self.totals.edges(len(days)))
            return replace(past, values=past.values / days[:count]), days[count:]

        coefficients = method.fit_periods(view(count)[0])

        def predict(count: int) -> Floats:
            past, days = view(count)
            return np.maximum(method.predict_periods(coefficients, past, self.horizon) * days, 0)

        return predict

    def _fitted_on_slots(self, model: str, options: Mapping[str, Any] | None, count: int) -> Predict:
        if (recording := self.recording) is None:
            raise CannotForecast("needs readings by the hour or more often")

        def edges(count: int) -> list[int]:
            starts = map(self.totals.start, range(count, count + self.horizon + 1))
            return [self.calendar.instant(start, recording.day_start_minutes) for start in starts]

        fitted = forecast.fit(recording.known_at(edges(count)[0], edges(count)[-1]), model, options)

        def predict(count: int) -> Floats:
            start, *_, end = instants = edges(count)
            slots = Slots.covering(start, end, recording.demand.step_seconds)
            made = forecast.predict(fitted, recording.known_at(slots.start, slots.end), slots)
            if made.model != model:
                raise CannotForecast(f"could not be used: {made.warnings[0].message.rstrip('.')}")
            if count == len(self.totals.amounts) and made.warnings and recording.observed:
                raise CannotForecast("needs weather for the periods ahead")
            return np.add.reduceat(made.mean, [slots.index(at) for at in instants[:-1]]) * slots.step_hours

        return predict
