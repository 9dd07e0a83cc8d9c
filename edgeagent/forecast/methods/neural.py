"""A perceptron with one hidden layer, trained by resilient backpropagation (iRPROP-).

It follows a specification of gas demand forecasting for Zagreb.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from edgeagent.core.series import Floats, Slots
from edgeagent.forecast.days import DayType
from edgeagent.forecast.methods import tables
from edgeagent.forecast.methods.hourly import HourlyInputs
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_TRAINING_DAYS = 120
_RECENT_DAYS = 35
_EPOCHS = 80
_DECAY = 4.0  # the penalty on squared weights, against the sum of squared errors in standard units
_ANGLES = 2 * np.pi * np.arange(24)[:, None] / 24 * np.array([1, 2])
_CLOCK = np.hstack([np.sin(_ANGLES), np.cos(_ANGLES)])


@dataclass(frozen=True)
class Neural:
    roles: ClassVar[tuple[str, ...]] = ("temperature",)
    hidden: int = 6
    direct: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.hidden <= 64 or self.seed < 0:
            raise ValueError("hidden must be from 1 to 64, and seed not negative")

    def fit(self, known: Known) -> Coefficients:
        hours = HourlyInputs.of(known, _TRAINING_DAYS + 7)
        sun = _irradiance(known, hours)
        sunlit = sun is not None and np.isfinite(sun[np.isfinite(hours.demand)]).mean() > 0.5
        inputs = _inputs(hours, tables.gap_filled(hours.demand), sun if sunlit else None)
        use = np.isfinite(hours.demand[7:])
        if use.sum() < 7 * 12:
            raise CannotForecast("needs two weeks of demand with temperature")
        columns = np.column_stack([inputs[use], hours.demand[7:][use]])
        centre, spread = columns.mean(axis=0), columns.std(axis=0)
        spread[spread <= 1e-9 * np.abs(centre)] = 1
        spread[2:-1] = np.maximum(spread[2:-1], 1)  # flags keep their size, and calm weather is not magnified
        spread[:2] = spread[-1]
        scaled = (columns - centre) / spread
        size = (self.hidden + 1) * columns.shape[1] + self.hidden
        weights = np.random.default_rng(self.seed).normal(0, 0.2, size)
        weights = rprop(partial(self.gradient, _with_bias(scaled[:, :-1]), scaled[:, -1]), weights, _EPOCHS)
        return {"weights": weights, "centre": centre, "spread": spread, "sunlit": np.array([float(sunlit)])}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        """The forecast, made a day at a time so that each day builds on the one before."""
        hours = HourlyInputs.of(known, _RECENT_DAYS, slots)
        sun = (
            tables.weather_table(known, "irradiance", hours.grid, slots)
            if coefficients["sunlit"][0]
            else None
        )
        today = hours.grid.row_of(known.demand.end)
        if today < 7 or np.isnan(hours.demand).all():
            raise CannotForecast("needs a week of recent history")
        centre, spread = coefficients["centre"], coefficients["spread"]
        demand, ahead = tables.gap_filled(hours.demand).copy(), []
        for row in range(today, hours.grid.count):
            scaled = (_inputs(hours, demand, sun)[row - 7] - centre[:-1]) / spread[:-1]
            output = self.output(_with_bias(scaled), coefficients["weights"])[0]
            ahead.append(np.maximum(centre[-1] + spread[-1] * output, 0))
            demand[row] = np.where(np.isnan(hours.demand[row]), ahead[-1], hours.demand[row])
        return Prediction(tables.on_slots(hours.grid, np.array(ahead), slots))

    def output(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The output and the hidden units. Weights: input to hidden, hidden to output, input to output."""
        inner, outer, direct = self._layers(inputs, weights)
        units = np.tanh(inputs @ inner)
        return units @ outer + inputs @ (direct * self._links(inputs)), units

    def gradient(self, inputs: Floats, target: Floats, weights: Floats) -> Floats:
        """The gradient of half the sum of squared errors, with the weight decay."""
        output, units = self.output(inputs, weights)
        errors, outer = output - target, self._layers(inputs, weights)[1]
        inner = inputs.T @ ((1 - units * units) * errors[:, None]) * outer
        direct = errors @ inputs * self._links(inputs)
        return np.concatenate([inner.ravel(), errors @ units, direct]) + _DECAY * weights

    def _layers(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        cut = inputs.shape[1] * self.hidden
        return (
            weights[:cut].reshape(-1, self.hidden),
            weights[cut : cut + self.hidden],
            weights[cut + self.hidden :],
        )

    def _links(self, inputs: Floats) -> Floats:
        """Which inputs reach the output directly. The bias, which comes last, always does."""
        return np.append(np.full(inputs.shape[1] - 1, float(self.direct)), 1.0)


def rprop(gradient: Callable[[Floats], Floats], weights: Floats, epochs: int) -> Floats:
    """The trained weights.

    Each weight's step grows while its gradient keeps its sign, and halves when the sign changes.
    """
    steps, before = np.full(len(weights), 0.02), np.zeros(len(weights))
    for _ in range(epochs):
        signs = np.sign(gradient(weights))
        agreement = signs * before
        steps = (steps * np.where(agreement > 0, 1.2, np.where(agreement < 0, 0.5, 1))).clip(1e-9, 1)
        before = np.where(agreement < 0, 0, signs)
        weights = weights - before * steps
    return weights


def _irradiance(known: Known, hours: HourlyInputs) -> Floats | None:
    try:
        return tables.weather_table(known, "irradiance", hours.grid)
    except CannotForecast:
        return None


def _inputs(hours: HourlyInputs, demand: Floats, sun: Floats | None) -> Floats:
    """The network's inputs by (day, hour, input), from the eighth day on."""
    air, shape = hours.temperature, (len(demand) - 7, 24)
    parts = [
        demand[6:-1],
        demand[:-7],
        air[7:],
        air[6:-1],
        *([] if sun is None else [tables.gap_filled(sun)[7:]]),
    ]
    types = np.broadcast_to(np.eye(len(DayType))[hours.types[7:], None], (*shape, len(DayType)))
    return np.dstack([*parts, types, np.broadcast_to(_CLOCK, (*shape, _CLOCK.shape[1]))])


def _with_bias(inputs: Floats) -> Floats:
    return np.column_stack([inputs, np.ones(len(inputs))])
