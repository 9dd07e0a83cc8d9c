"""Learns from a thermostat load's meter what it draws at each time of day, and after a pause."""

import numpy as np

from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.types import Backlog, Need
from edgeagent.core.records import AWAY_SERIES
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Slots, as_indices, true_runs
from edgeagent.plan.protocols import PlanInputs

GUESSED_SHARE = 0.4  # of its power: the need of a load with less than a day of readings
_PAST_DAYS = 14
_HALF_LIFE_DAYS = 2  # of a reading's weight, so that the need follows the weather
_PRIOR_HOURS = 0.05  # the weight of the day's mean in each hour. It decides where all readings are shifted
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.95  # of its recovery power: bounds on its need, so that a recovery ends
_WHOLE = 0.99  # of a slot


def paused_series(name: str) -> str:
    """The name of the series with the share of each slot in which the load was held off."""
    return f"paused:{name}"


def recovering_series(name: str) -> str:
    """The same for the time from the end of a pause until its thermostat was satisfied."""
    return f"recovering:{name}"


def learn_need(name: str, load: ThermostatLoad, inputs: PlanInputs) -> Need:
    """The load's need, without the times when nobody was home, and with the effect of pauses undone."""
    past = Slots.before(inputs.slots.start, _PAST_DAYS, inputs.slots.step_seconds)
    metered_kw = inputs.records.read(load.power_input or "", past).values
    paused, recovering, away = (
        np.nan_to_num(inputs.records.read(series, past).values)
        for series in (paused_series(name), recovering_series(name), AWAY_SERIES)
    )
    is_known = (metered_kw > -0.1 * load.peak_kw) & (metered_kw < 2 * load.peak_kw) & (away == 0)
    if is_known.sum() * past.step_seconds < DAY:
        guess_kw = GUESSED_SHARE * load.peak_kw
        return Need(np.full(inputs.slots.count, guess_kw), guess_kw, load.peak_kw, is_learnt=False)

    drawn_kw, hours = np.where(is_known, metered_kw, 0).clip(0, load.peak_kw), _local_hours(inputs, past)
    weight = is_known * 0.5 ** ((past.end - past.starts) / DAY / _HALF_LIFE_DAYS) * past.step_hours
    is_shifted = paused + recovering > 0
    mean_kw = float(np.average(drawn_kw, weights=weight))
    shape = (_by_hour_kw(drawn_kw, hours, weight * ~is_shifted, mean_kw)[hours] + 1e-6) * is_known
    unshifted_kw = spread_kw(drawn_kw, is_shifted, shape)
    by_hour_kw = _by_hour_kw(unshifted_kw, hours, weight, float(np.average(unshifted_kw, weights=weight)))

    recovery_kw = load.peak_kw
    if (was_recovering := is_known & (recovering > _WHOLE) & (drawn_kw > 0)).any():
        recovery_kw = float(np.average(drawn_kw[was_recovering], weights=weight[was_recovering]))
    recovery_kw = min(max(recovery_kw, float(by_hour_kw.max()), 0.1 * load.peak_kw), load.peak_kw)
    by_hour_kw = by_hour_kw.clip(_LEAST_SHARE * recovery_kw, _MOST_SHARE * recovery_kw)
    return Need(by_hour_kw[_local_hours(inputs, inputs.slots)], float(by_hour_kw.mean()), recovery_kw)


def owed_kwh(need: Need, backlog: Backlog, inputs: PlanInputs) -> float:
    """The energy that the load will take back. A price pause has withheld the need of its own hours."""
    slots, paused_seconds = inputs.slots, backlog.price_pause_seconds
    if paused_seconds is None or slots.end < inputs.now + DAY:
        return backlog.seconds / HOUR * need.mean_kw
    # The need repeats daily, so that of the last hours is found a day later.
    edges = np.append(slots.starts, slots.end)
    needed_kwh = np.r_[0, np.cumsum(need.power_kw)] * slots.step_hours
    return float(np.ptp(np.interp(inputs.now + DAY - np.array([paused_seconds, 0]), edges, needed_kwh)))


def spread_kw(drawn_kw: Floats, is_shifted: Bools, shape: Floats) -> Floats:
    """The power as if there had been no pauses: each shifted stretch's energy, in proportion to `shape`."""
    found_kw = drawn_kw.copy()
    for first, end in true_runs(is_shifted):
        if total := shape[first:end].sum():
            found_kw[first:end] = drawn_kw[first:end].sum() * shape[first:end] / total
    return found_kw


def _by_hour_kw(power_kw: Floats, hours: Ints, weight: Floats, prior_kw: float) -> Floats:
    """The weighted mean for each hour of the day."""
    sums = np.bincount(hours, power_kw * weight, 24) + _PRIOR_HOURS * prior_kw
    return np.asarray(sums / (np.bincount(hours, weight, 24) + _PRIOR_HOURS))


def _local_hours(inputs: PlanInputs, slots: Slots) -> Ints:
    return as_indices(inputs.settings.site.calendar.wall_seconds(slots.starts) % DAY // HOUR)
