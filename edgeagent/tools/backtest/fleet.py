"""Backtests over many consumers: the result for each, and the ranking of methods across them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import HOUR, Floats
from edgeagent.forecast.days import DayGrid, DayType
from edgeagent.forecast.errors import Errors
from edgeagent.forecast.methods import hybrid
from edgeagent.forecast.methods.tables import mean_of_known
from edgeagent.forecast.types import CannotForecast
from edgeagent.tools.backtest.periods import PeriodStudy
from edgeagent.tools.backtest.slots import Recording, backtest, days_to_test
from edgeagent.tools.gas.totals import Period
from edgeagent.tools.sources import DemandSource, SeriesRequest, load

_SAMPLE_DAYS = 365


@dataclass(frozen=True)
class BacktestTask:
    """The backtest to run on each consumer. It and the result are passed between processes."""

    request: SeriesRequest
    models: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)  # of the one model; never of the baseline
    first: date | None = None
    last: date | None = None
    period: Period | None = None
    horizon: int = 1
    calibrate: bool = False

    @property
    def baseline(self) -> str:
        """The method to whose errors the others' are taken relative, since consumers differ in size."""
        return "naive" if self.period else "yesterday"


@dataclass(frozen=True)
class MethodScore:
    errors: Errors  # of the mean
    mae: float  # of the median, where there is one
    cpu_seconds: float


@dataclass(frozen=True, eq=False)
class ConsumerResult:
    """One consumer's scores and daily profile. With a `fault`, the other fields are empty."""

    scores: dict[str, MethodScore] = field(
        default_factory=dict
    )  # of the methods that mostly needed no stand-in
    profile: Floats | None = None  # 24 hours of working days and 24 of the others, over the mean
    sample: hybrid.CalibrationSample | None = None
    perfect_weather: bool = False
    fault: str | None = None


@dataclass(frozen=True)
class Standing:
    """One method's row in the ranking across consumers."""

    model: str
    consumers: int
    mae_ratio: float  # to the baseline's: the geometric mean over the consumers
    rmse_ratio: float
    median_mape_pct: float
    wins: int
    cpu_seconds: float


@dataclass(frozen=True)
class HybridCandidate:
    name: str
    weeks: int
    weights: hybrid.Weights
    calibration_mape_pct: float
    validation_mape_pct: float


def backtest_consumer(path: Path, task: BacktestTask) -> ConsumerResult:
    """The result for one file. An error becomes its `fault`, so that one bad file does not stop the run."""
    try:
        return _backtest_source(load(path, task.request), task)
    except (UserError, CannotForecast, OSError) as fault:
        return ConsumerResult(fault=str(fault).removeprefix(str(path)).lstrip(":, "))
    except Exception as fault:
        return ConsumerResult(fault=f"failed with {type(fault).__name__}: {fault}")


def _backtest_source(source: DemandSource, task: BacktestTask) -> ConsumerResult:
    recording, scores = source.recording, {}
    if task.models:
        score = _period_scores if task.period else _slot_scores
        scores = score(source, task)
        if task.baseline not in scores:
            scores = score(source, replace(task, models=(task.baseline,), options={})) | scores
    if task.models and not (task.baseline in scores and scores[task.baseline].mae > 0):
        raise UserError(f"{task.baseline} has no error here to compare with: demand is missing or constant")
    sample = _sample(source.slots(), task) if task.calibrate else None
    profile = _profile(recording) if recording else None
    return ConsumerResult(scores, profile, sample, bool(source.perfect_weather))


def _slot_scores(source: DemandSource, task: BacktestTask) -> dict[str, MethodScore]:
    results = (
        backtest(source.slots(), m, task.options, task.first, task.last, source.capacity) for m in task.models
    )
    return {
        result.model: MethodScore(result.errors, result.median_errors.mae, result.cpu_seconds)
        for result in results
        if result.is_ranked
    }


def period_study(source: DemandSource, task: BacktestTask) -> PeriodStudy:
    """The study of a source's totals by the task's period."""
    return PeriodStudy(
        source.totals.by(task.period or "day"), source.calendar, task.horizon, source.recording
    )


def _period_scores(source: DemandSource, task: BacktestTask) -> dict[str, MethodScore]:
    periods = period_study(source, task)
    result = periods.backtest(
        periods.chosen(task.models), periods.tested(task.first, task.last), task.options
    )
    return {
        found.model: MethodScore(found.errors, found.errors.mae, found.cpu_seconds)
        for found in result.ranking
    }


def _sample(recording: Recording, task: BacktestTask) -> hybrid.CalibrationSample:
    days = days_to_test(recording, task.first, task.last)[-_SAMPLE_DAYS:]
    end = recording.calendar.instant(days[-1] + timedelta(days=1))
    return hybrid.calibration_sample(recording.known_at(end, end), len(days))


def _profile(recording: Recording) -> Floats | None:
    demand = recording.demand.without_filled()
    grid = DayGrid.covering(recording.calendar, demand.start, demand.end, HOUR)
    table, working = grid.fold(demand), grid.types < DayType.SATURDAY
    profile = np.concatenate([mean_of_known(table[days], axis=0) for days in (working, ~working)])
    return profile / profile.mean() if profile.mean() > 0 else None


def standings(consumers: Sequence[ConsumerResult], baseline: str) -> list[Standing]:
    """The methods, best first. Those that could not be used on every consumer follow those that could."""
    scored = [consumer.scores for consumer in consumers if consumer.scores]
    winners = [min(scores, key=lambda model: scores[model].mae) for scores in scored]
    table = []
    for model in dict.fromkeys(model for scores in scored for model in scores):
        pairs = [(scores[model], scores[baseline]) for scores in scored if model in scores]
        ratios = np.array([(own.mae / base.mae, own.errors.rmse / base.errors.rmse) for own, base in pairs])
        mae, rmse = np.exp(np.log(np.maximum(ratios, 1e-3)).mean(axis=0)).tolist()
        mapes = [own.errors.mape_pct for own, _ in pairs if np.isfinite(own.errors.mape_pct)]
        seconds = sum(own.cpu_seconds for own, _ in pairs)
        mape = float(np.median(mapes)) if mapes else np.nan
        table.append(Standing(model, len(pairs), mae, rmse, mape, winners.count(model), seconds))
    return sorted(table, key=lambda row: (row.consumers < len(scored), row.mae_ratio))


def split_for_validation(
    consumers: Mapping[Path, ConsumerResult], held_out: Sequence[Path]
) -> tuple[list[ConsumerResult], list[ConsumerResult]]:
    """The consumers to calibrate on, and those to validate on: the held out ones, or else every second."""
    validation = [consumers[path] for path in held_out or list(consumers)[1::2] if path in consumers]
    return [consumer for consumer in consumers.values() if consumer not in validation], validation


def validate_hybrid(
    calibration: Sequence[ConsumerResult], validation: Sequence[ConsumerResult]
) -> list[HybridCandidate]:
    """The hybrid as calibrated on one group, beside the usual settings, with their MAPE on both groups."""
    groups = [
        [consumer.sample for consumer in group if consumer.sample] for group in (calibration, validation)
    ]
    if not all(groups):
        raise UserError("Calibration needs a usable consumer to calibrate on, and another to validate on.")
    usual = hybrid.Hybrid()
    settings = {
        "calibrated": hybrid.calibrated(groups[0]),
        "published": (usual.weeks, usual.weights),
        "weekday_mean": (usual.weeks, (1.0, 0.0, 0.0)),
    }
    return [
        HybridCandidate(
            name, *setting, *(float(np.mean([one.mape_pct(*setting) for one in group])) for group in groups)
        )
        for name, setting in settings.items()
    ]
