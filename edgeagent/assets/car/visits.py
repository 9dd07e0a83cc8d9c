"""When a car is expected to be plugged in, and how much it takes on a day, from its past."""

import numpy as np

from edgeagent.assets.car.config import Car
from edgeagent.core.calendar import weekdays
from edgeagent.core.series import DAY, Bools, Floats, Ints, Slots, as_indices
from edgeagent.plan.protocols import PlanInputs

_PAST_DAYS = 28
_SOONEST_SECONDS = 1800  # a car that is away is not expected before this
_GONE_SECONDS = 2 * DAY  # one that has been away this long is not expected at all


def expected_presence(car: Car, inputs: PlanInputs, is_connected: bool, away_seconds: float) -> Bools:
    """For each slot, whether the car is plugged in. A data file's column is known ahead."""
    slots = inputs.slots
    known = inputs.records.read(car.plugged_input or "", slots).values
    if len(known) > 1 and not np.isnan(known).any():
        return np.asarray(known >= 0.5)
    usual = _usual_presence(car, inputs, is_connected, away_seconds)
    # While nobody is home, it stays where it is.
    return np.where(slots.starts < (inputs.away_until or 0), is_connected, usual)


def _usual_presence(car: Car, inputs: PlanInputs, is_connected: bool, away_seconds: float) -> Bools:
    slots = inputs.slots
    usual = _usually(inputs, _past(inputs, car.plugged_input))
    if is_connected:
        if usual is None:
            return np.ones(slots.count, bool)
        has_left = np.logical_or.accumulate(np.r_[False, usual[:-1] & ~usual[1:]])
        return np.asarray(usual | ~has_left)
    if usual is None:  # a new plug input has no past, but the charger's meter may show when the car came
        drawn_kw = _past(inputs, car.power_input)
        usual = _usually(inputs, np.where(np.isnan(drawn_kw), np.nan, drawn_kw > 0.1 * car.peak_kw))
        usual = np.logical_or.accumulate(usual) if usual is not None and usual.any() else None
    could_be_back = (slots.starts >= inputs.now + _SOONEST_SECONDS) & (away_seconds < _GONE_SECONDS)
    return could_be_back if usual is None else could_be_back & usual


def usual_charge_kwh(car: Car, inputs: PlanInputs) -> float | None:
    """The median energy of the days on which it charged. None if there are too few."""
    daily_kwh = (
        np.nansum(_past(inputs, car.power_input).reshape(_PAST_DAYS, -1), axis=1) * inputs.slots.step_hours
    )
    charges_kwh = np.sort(daily_kwh[daily_kwh > 1])
    return float(charges_kwh[len(charges_kwh) // 2]) if len(charges_kwh) >= 3 else None


def _past_slots(inputs: PlanInputs) -> Slots:
    return Slots.covering(
        inputs.slots.start - _PAST_DAYS * DAY, inputs.slots.start, inputs.slots.step_seconds
    )


def _past(inputs: PlanInputs, name: str | None) -> Floats:
    return inputs.records.read(name or "", _past_slots(inputs)).values


def _usually(inputs: PlanInputs, shares: Floats) -> Bools | None:
    """For each slot ahead, whether the past `shares` averaged a half or more at that time and kind of day.

    The kinds are weekdays and weekends. None without a whole day of past.
    """
    step, calendar = inputs.slots.step_seconds, inputs.settings.site.calendar
    per_day, known = DAY // step, ~np.isnan(shares)
    if known.sum() < per_day:
        return None

    def places(slots: Slots) -> Ints:
        day, into = np.divmod(calendar.wall_seconds(slots.starts), DAY)
        return as_indices(np.where(weekdays(day) >= 5, per_day, 0) + into // step)

    past = places(_past_slots(inputs))[known]
    counts = np.bincount(past, minlength=2 * per_day).reshape(2, per_day)
    sums = np.bincount(past, shares[known], 2 * per_day).reshape(2, per_day)
    on_any_day = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    mean = np.where(counts > 0, sums / np.maximum(counts, 1), on_any_day)
    return np.asarray(mean.ravel()[places(inputs.slots)] >= 0.5)
