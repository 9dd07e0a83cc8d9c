"""From stored inputs to the series that are forecast, and the weather that goes with them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edgeagent.core.records import AWAY_SERIES, GONE_SECONDS, Records, day_ahead_series, unusual_series
from edgeagent.core.roles import WEATHER
from edgeagent.core.series import DAY, HOUR, Floats, Quality, Series, Slots
from edgeagent.cycle.balance import base_load, curtailed
from edgeagent.cycle.trust import total, trusted
from edgeagent.forecast.curtailment import with_curtailed_estimated
from edgeagent.forecast.episodes import without
from edgeagent.settings import Settings

WEATHER_FEEDS = (*WEATHER, "pv")
_PIECE_SLOTS = 24_000
_LEAST_SHARE = 0.8  # of a group of meters' usual demand, for their sum to be estimated


def pieces(slots: Slots) -> list[Slots]:
    """Years of short slots are worked through in pieces, to bound the memory."""
    step = slots.step_seconds
    firsts = range(0, slots.count, _PIECE_SLOTS)
    return [
        Slots(slots.start + first * step, step, min(_PIECE_SLOTS, slots.count - first)) for first in firsts
    ]


def demand(settings: Settings, records: Records, name: str, slots: Slots) -> Series:
    """The measured past of a forecast: "base_load", "pv", or a heat, gas or feeder series."""
    if name == "base_load":
        parts = [base_load(settings, records, piece) for piece in pieces(slots)] or [Series.missing(slots)]
        values, quality = (
            np.concatenate(each) for each in zip(*((p.values, p.qualities) for p in parts), strict=True)
        )
        return Series(slots.start, slots.step_seconds, values, quality)
    if name == "pv":  # what an export limit held back says nothing about the sun
        output = total(settings, records, "pv", slots)
        is_curtailed = curtailed(settings, records, output).values > 0
        return replace(output, values=np.where(is_curtailed, np.nan, output.values))
    members = meters(settings, records, name)
    # The sum comes first, so that its working arrays are gone before the input's own series is read.
    summed = _sum_of_meters(settings, records, members, slots) if members else None
    metered = trusted(settings, records, name, slots)
    metered = metered.or_else(summed) if summed else metered
    for asset, config in settings.assets.items():
        metered = config.without_own_effect(asset, name, metered, records)
    return metered


def to_learn_from(settings: Settings, records: Records, name: str, slots: Slots) -> Series:
    """As `demand`, without unusual slots or a store's days away, and with curtailed PV estimated."""
    if name == "pv":
        return pv_to_learn_from(settings, records, slots)[0]
    measured = demand(settings, records, name, slots)
    if name == "base_load":
        return measured
    is_unusual = records.read(unusual_series(name), slots).values > 0
    if any(asset.demand_input == name for asset in settings.assets.values()):
        # The last hour stays, or the meter would be taken for silent.
        is_unusual |= (records.read(AWAY_SERIES, slots).values > 0) & (slots.starts < slots.end - HOUR)
    return without(measured, is_unusual)


def pv_to_learn_from(settings: Settings, records: Records, slots: Slots) -> tuple[Series, Series]:
    """The PV's output with an estimate where it was curtailed, and where that was."""
    calendar, output = settings.site.calendar, total(settings, records, "pv", slots)
    held_back = curtailed(settings, records, output)
    if (is_curtailed := held_back.values > 0).any():
        output = with_curtailed_estimated(output, is_curtailed, calendar.instant(calendar.date_of(slots.end)))
    return output, held_back


def meters(settings: Settings, records: Records, name: str) -> list[str]:
    """The series that an input's wildcard topic has brought in."""
    if name not in settings.inputs or not settings.inputs[name].is_wildcard:
        return []
    return [found for found in records.names() if found.startswith(f"{name}/")]


def is_gone(records: Records, meter: str, now: float, step_seconds: int) -> bool:
    lately = Slots.covering(now - GONE_SECONDS, now, step_seconds)
    return bool(np.isnan(records.read(meter, lately).values).all())


def weather(settings: Settings, records: Records, slots: Slots, now: float) -> dict[str, Series]:
    """Each kind of weather that the site has: as observed where it was, else as forecast."""
    found = {}
    for role in WEATHER:
        if settings.inputs_of(role, f"{role}_forecast"):
            observed = total(settings, records, role, slots).before(now).on(slots)
            found[role] = observed.or_else(total(settings, records, f"{role}_forecast", slots))
    if settings.inputs_of("pv_forecast"):
        found["pv"] = total(settings, records, "pv_forecast", slots)
    return found


def issued_weather(settings: Settings, records: Records, slots: Slots, now: float) -> dict[str, Series]:
    """Each weather feed: before `now` as it was kept a day ahead, and otherwise as it is stored."""
    found = {}
    for key in (key for key in WEATHER_FEEDS if settings.inputs_of(f"{key}_forecast")):
        kept = records.read(day_ahead_series("weather", key), slots).before(min(now, slots.end)).on(slots)
        found[key] = kept.or_else(total(settings, records, f"{key}_forecast", slots))
    return found


def _sum_of_meters(settings: Settings, records: Records, names: list[str], slots: Slots) -> Series:
    """The sum of many meters. Where some are silent, the others are scaled up by their usual share."""
    # Years of short slots make these arrays large, so they are changed in place.
    summed, reporting, filled = (np.zeros(slots.count) for _ in range(3))
    count = np.zeros(slots.count, np.uint16)
    for name in names:
        meter = trusted(settings, records, name, slots)
        known = ~np.isnan(meter.values)
        if known.any():
            usual = float(np.abs(meter.values).mean(where=known)) + 1e-9
            np.add(summed, meter.values, out=summed, where=known)
            np.add(reporting, usual, out=reporting, where=known)
            filled[known & (meter.qualities == Quality.FILLED.value)] += usual
            count += known
        del meter
    if not count.any():
        return Series.missing(slots)
    # With as many meters as usual, none is silent: a new one has taken an old one's place.
    some_are_silent = count < _lately_usual(count, slots)
    whole = _lately_usual(reporting, slots)
    whole[~some_are_silent] = 0
    np.maximum(whole, reporting, out=whole).clip(1e-12, out=whole)
    share, filled = np.divide(reporting, whole, out=reporting), np.divide(filled, whole, out=whole)
    quality = np.where(share - filled < 1, np.uint8(Quality.PARTIAL), np.uint8(Quality.MEASURED))
    quality[filled > 1 - _LEAST_SHARE] = Quality.FILLED
    values = np.divide(summed, share, out=np.full(slots.count, np.nan), where=share >= _LEAST_SHARE)
    return Series(slots.start, slots.step_seconds, values, quality)


def _lately_usual(values: Floats | NDArray[np.uint16], slots: Slots) -> Floats:
    """For each slot, the median of recent days' highest values: a meter counts until it is long gone."""
    per_day, days = DAY // slots.step_seconds, 2 * GONE_SECONDS // DAY
    daily = np.r_[np.zeros(days - 1), np.maximum.reduceat(values, np.arange(0, len(values), per_day))]
    recent = np.sort(np.lib.stride_tricks.sliding_window_view(daily, days), axis=1)
    medians = recent[np.arange(len(recent)), days - np.maximum(1, ((recent > 0).sum(axis=1) + 1) // 2)]
    return np.repeat(medians, per_day)[: len(values)]
