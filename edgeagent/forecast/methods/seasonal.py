"""What Holt-Winters and ETS share: a sequence without gaps, the choice of season, and forecasting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import DAY, Bools, Floats, Ints, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.methods import tables
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.methods.recursion import Recursion, SmoothingRates, SmoothingState
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_WINDOW_DAYS = 49
_DAYS_FOR_WEEKLY = 21
_WINDOW_SEASONS = 52
_CELLS_AT_ONCE = 250_000  # bounds the memory of a fit


@dataclass(frozen=True)
class TrainingSequence:
    """The values that a model is fitted to. The first season sets the starting state, and is not scored."""

    values: Floats  # gaps repeat the season before
    scored: Bools  # which of the values after the first season count
    season: int
    issue_every: int = 1  # forecasts are issued every so many steps

    @property
    def later(self) -> Floats:
        return self.values[self.season :]

    def forecasts(self, recursion: Recursion, rates: SmoothingRates, start: SmoothingState) -> Floats:
        """The forecasts of the scored values, with a row for each parameter set."""
        return recursion.run(self.later, rates, start, self.issue_every)[0].compress(self.scored, axis=1)

    def in_chunks(self, loss: Callable[[Floats], Floats], sets: Floats) -> Floats:
        size = max(1, _CELLS_AT_ONCE // len(self.values))
        return np.concatenate([loss(sets[first : first + size]) for first in range(0, len(sets), size)])


@dataclass(frozen=True)
class SeasonalFit:
    recursion: Recursion
    rates: SmoothingRates
    start: SmoothingState
    loss: float
    choices: Coefficients | None = None  # reported to the user, and not used to forecast

    def coefficients(self, since: int, step_seconds: int = 0) -> Coefficients:
        named = self.rates._asdict() | self.start._asdict() | (self.choices or {})
        form = [self.recursion.multiplicative, self.recursion.state_space]
        named |= {"form": form, "since": since, "step_seconds": step_seconds}
        return {name: np.asarray(value, float).ravel() for name, value in named.items()}


class Seasonal:
    """The base of Holt-Winters and ETS.

    The coefficients hold the starting state, and each forecast runs the recursion from there to the present.
    """

    def fit_sequence(self, sequence: TrainingSequence) -> SeasonalFit:
        raise NotImplementedError

    def fit(self, known: Known) -> Coefficients:
        step = known.demand.step_seconds
        width, now = DAY // step, _cell(known, known.demand.end)
        recent = known.demand.between(known.demand.end - _WINDOW_DAYS * DAY, known.demand.end)
        days = (now - _cell(known, recent.trimmed().start) + width // 12) // width
        if days < 2 or np.isfinite(recent.without_filled().values).sum() < width:
            raise CannotForecast("needs two days of recent history")
        since, fits = now - days * width, []
        measured = np.isfinite(_values(known, since))
        weekly = days >= _DAYS_FOR_WEEKLY and measured[7 * width :].sum() >= 7 * width
        measured[: (7 if weekly else 1) * width] = False  # both seasons are scored on the same days
        for length in (1, 7) if weekly else (1,):
            values, season = _values(known, since, length), length * width
            fits.append(self._fit(TrainingSequence(values, measured[season:], season, width)))
        return min(fits, key=lambda fit: fit.loss).coefficients(since, step)

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        step, season = known.demand.step_seconds, len(coefficients["season"])
        since, now = int(coefficients["since"][0]), _cell(known, known.demand.end)
        if coefficients["step_seconds"][0] != step or now < since + season:
            raise CannotForecast("needs to be fitted again")
        values = _values(known, since, season * step // DAY)
        leads = known.calendar.wall_seconds(slots.starts) // step - now + 1
        return Prediction(np.maximum(_forecast(coefficients, values, leads), 0))

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        since, sequence = self.sequence_of(past)
        return self._fit(sequence).coefficients(since)

    def sequence_of(self, past: PeriodHistory) -> tuple[int, TrainingSequence]:
        """The position of the first period to fit, and the periods from there on."""
        since = max(0, len(past.values) - _WINDOW_SEASONS * past.season)
        since += int(np.isfinite(past.values[since:]).argmax()) if len(past.values) else 0
        values = past.values[since:]
        season = self.season_for(int(np.isfinite(values).sum()), past.season)
        return since, TrainingSequence(
            _gap_filled_periods(values, season), np.isfinite(values[season:]), season
        )

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        values = _gap_filled_periods(
            past.values[int(coefficients["since"][0]) :], len(coefficients["season"])
        )
        return _forecast(coefficients, values, np.arange(1, horizon + 1))

    def season_for(self, periods: int, season: int) -> int:
        if periods < 2 * season:
            raise CannotForecast(f"needs two seasons of history ({2 * season} periods)")
        return season

    def _fit(self, sequence: TrainingSequence) -> SeasonalFit:
        if not sequence.scored.any():
            raise CannotForecast("needs two seasons of history")
        with np.errstate(all="ignore"):
            fitted = self.fit_sequence(sequence)
        if not np.isfinite(fitted.loss):
            raise CannotForecast("found no parameters that do not diverge")
        return fitted


def require_positive(values: Floats) -> None:
    if (values <= 0).any():
        raise CannotForecast("needs demand above zero in every period")


def _forecast(coefficients: Coefficients, values: Floats, leads: Ints) -> Floats:
    recursion = Recursion(*map(bool, coefficients["form"]))
    rates = SmoothingRates(*(coefficients[name][None] for name in SmoothingRates._fields))
    start = SmoothingState(*(coefficients[name][None] for name in SmoothingState._fields))
    if recursion.multiplicative:
        require_positive(values)
    with np.errstate(all="ignore"):
        state = recursion.run(values[start.season.shape[1] :], rates, start)[1]
        forecasts = recursion.ahead(rates, state, leads)
    if not np.isfinite(forecasts).all():
        raise CannotForecast("diverged, or has no recent history")
    return forecasts


def _cell(known: Known, at: int) -> int:
    """An instant in steps of the local clock since 1970, so a season keeps its length at a clock change."""
    return int(known.calendar.wall_seconds(np.array([at]))[0]) // known.demand.step_seconds


def _values(known: Known, since: int, season_days: int = 0) -> Floats:
    """Demand from step `since` of the local clock to the present. With `season_days`, gaps are filled."""
    step, now = known.demand.step_seconds, _cell(known, known.demand.end)
    width = DAY // step
    table = tables.demand_table(
        known, DayGrid(known.calendar, since // width, now // width - since // width + 1, step)
    )
    span = slice(since % width, since % width + now - since)
    if season_days and np.isnan(table.ravel()[span]).any():
        for phase in range(season_days):
            table[phase::season_days] = tables.forward_filled(table[phase::season_days])
        table = tables.gap_filled(table)
    return table.ravel()[span]


def _gap_filled_periods(values: Floats, season: int) -> Floats:
    table = np.append(values, np.full(-len(values) % season, np.nan)).reshape(-1, season)
    return tables.gap_filled(table).ravel()[: len(values)]
