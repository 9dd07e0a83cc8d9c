"""Turns the values given to the Python interface into a series, by their index if they have one."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import MINUTE, Floats, Ints, Series, Slots, as_indices

_MAX_SLOTS = 4_000_000


def given_series(name: str, values: Any, start: datetime, step_seconds: int) -> Series:
    """On slots that line up with `start`. A pandas Series is known by its `index`, without pandas."""
    if start.tzinfo is None:
        raise UserError("start needs a time zone")
    array, origin = _numbers(name, values), int(start.timestamp())
    index = getattr(values, "index", None)
    times = None if index is None or callable(index) else _times(name, list(index), start, step_seconds)
    if times is None:
        return Series(origin, step_seconds, array)
    gaps = np.diff(np.sort(times))
    own_step = int(gaps.min()) if len(gaps) else step_seconds
    if not own_step:
        raise UserError(f"{name}: its index has a time twice. Keep one of the rows")
    own_step = own_step if own_step % step_seconds or np.mean(gaps == own_step) > 0.5 else step_seconds
    if own_step % MINUTE or ((times - times[0]) % own_step).any() or (times[0] - origin) % MINUTE:
        raise UserError(f"{name}: its index has no even step of whole minutes. Resample it")
    first, end = int(times.min()), int(times.max()) + own_step
    if (end - first) // min(own_step, step_seconds) > _MAX_SLOTS:
        raise UserError(f"{name}: its index spans more than {_MAX_SLOTS:,} slots")
    own = Series.missing(Slots(first, own_step, (end - first) // own_step))
    own.values[as_indices((times - first) // own_step)] = array
    from_origin = Slots.covering(first - origin, end - origin, step_seconds)
    return own.on(replace(from_origin, start=origin + from_origin.start))


def _numbers(name: str, values: Any) -> Floats:
    if hasattr(values, "columns"):
        raise UserError(f'{name} is a table. Pass one of its columns, as in frame["load_kw"]')
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        array = np.zeros(())
    if array.ndim != 1 or np.isinf(array).any():
        raise UserError(f"{name} must be a flat list of finite numbers, with NaN for what is missing")
    return array


def _times(name: str, index: list[Any], start: datetime, step_seconds: int) -> Ints | None:
    """The index as Unix times, or None if the values simply follow each other from `start`."""
    if all(isinstance(each, int | np.integer) for each in index):
        if (np.diff(index) != 1).any():
            raise UserError(f"{name}: its index skips rows. Index it by time, or fill in NaN")
        return None
    try:
        stamps = [each if isinstance(each, datetime) else datetime.fromisoformat(str(each)) for each in index]
        times = np.array([each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in stamps], np.int64)
    except ValueError:
        raise UserError(f"{name}: its index holds something other than times or row numbers") from None
    if all(each.tzinfo for each in stamps):
        return times
    begins_at_start = times[0] in (start.timestamp(), start.replace(tzinfo=UTC).timestamp())
    if not begins_at_start or (np.diff(times) != step_seconds).any():
        raise UserError(f"{name}: its index does not run evenly from start, so it needs a time zone")
    return None
