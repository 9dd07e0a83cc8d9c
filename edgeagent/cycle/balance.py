"""The site's balance in the history: the grid's power and the base load, from whichever meters there are."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from edgeagent.core import balance
from edgeagent.core.records import CURTAILED_SERIES, Records, commanded_series
from edgeagent.core.series import DAY, Floats, Series, Slots
from edgeagent.cycle.trust import added, total, trusted
from edgeagent.settings import Settings

_NIGHT_DAYS = 14
_STANDBY_KW = 0.02
_EXPORT_KW = 0.2  # meters that read at different moments do not differ by so much over a slot
_AT_LIMIT_KW = 0.05  # how closely an inverter holds an export limit


def assets_kw(settings: Settings, records: Records, names: Iterable[str], slots: Slots) -> Floats:
    """The power of these assets together: by their meters, and else as they were commanded.

    A meter that they share with an asset outside `names` says nothing about them.
    """
    names = list(names)
    others = {
        meter
        for name, each in settings.assets.items()
        if name not in names
        for meter in each.power_inputs(settings)
    }
    told_kw: dict[tuple[str, ...], Floats] = {}  # by the meters behind which the assets are
    for name in names:
        meters = tuple(meter for meter in settings.assets[name].power_inputs(settings) if meter not in others)
        told_kw[meters] = told_kw.get(meters, 0) + np.nan_to_num(
            records.read(commanded_series(name), slots).values
        )
    found_kw = np.zeros(slots.count)
    for meters, commanded_kw in told_kw.items():
        metered_kw = np.array([trusted(settings, records, meter, slots).values for meter in meters])
        found_kw += np.where(np.isnan(metered_kw).all(axis=0), commanded_kw, np.nansum(metered_kw, axis=0))
    return found_kw


def grid_power(settings: Settings, records: Records, slots: Slots) -> Series:
    """By the grid meter, or else from the load, PV and storage."""
    load, pv_kw = total(settings, records, "load", slots), total(settings, records, "pv", slots).values
    storage_kw = assets_kw(settings, records, settings.storage, slots)
    derived = replace(load, values=balance.grid_kw(load.values, np.nan_to_num(pv_kw), storage_kw))
    return total(settings, records, "grid", slots).or_else(derived)


def base_load(settings: Settings, records: Records, slots: Slots) -> Series:
    """Consumption less what the agent schedules, or yesterday's jobs would be planned twice.

    It is negative where panels without a meter gave more than was used.
    """
    load = _consumption(settings, records, slots)
    consumers = [name for name, asset in settings.assets.items() if asset.electric and not asset.is_storage]
    base_kw = load.values - assets_kw(settings, records, consumers, slots)
    # Only the site's meters prove that power was sent back. An asset may have drawn less than it was told.
    return replace(load, values=np.where(load.values < 0, base_kw, np.maximum(base_kw, 0)))


def curtailed(settings: Settings, records: Records, output: Series) -> Series:
    """Above 0 where an export limit may have held back this PV output.

    Control records that. In a past that it did not see, such as an imported one, the sign is PV that gave
    just what the site used and might export.
    """
    slots, pv_kw = output.slots, output.values
    recorded, limit_kw = records.read(CURTAILED_SERIES, slots), settings.grid.export_limit_kw
    if limit_kw is None:
        return recorded
    is_unseen = np.isnan(recorded.values) & (pv_kw > 2 * _AT_LIMIT_KW)
    if not is_unseen.any():
        return recorded
    surplus_kw = pv_kw - _consumption(settings, records, slots).values
    is_at_limit = is_unseen & (np.abs(surplus_kw - limit_kw) < _AT_LIMIT_KW)
    return replace(recorded, values=np.where(is_at_limit, 1.0, recorded.values))


def _consumption(settings: Settings, records: Records, slots: Slots) -> Series:
    """All that the site uses, by whichever meters there are."""
    load = total(settings, records, "load", slots)
    if settings.inputs_of("battery_power") or not settings.storage:
        is_gap, grids = np.isnan(load.values), settings.inputs_of("grid")
        if is_gap.any() and not all(np.isnan(records.read(n, slots).values[is_gap]).all() for n in grids):
            load = load.or_else(_load_by_grid_meter(settings, records, slots))
    if not settings.inputs_of("load") and "load" not in settings.inputs:  # consumption that was only imported
        load = load.or_else(records.read("load", slots))
    return load


def _load_by_grid_meter(settings: Settings, records: Records, slots: Slots) -> Series:
    """Missing where one of the meters is, and of the worst of their qualities."""
    grid, pv = total(settings, records, "grid", slots), _pv_with_nights(settings, records, slots)
    storage = added(settings, records, "battery_power", slots)
    quality = np.maximum.reduce([each.qualities for each in (grid, pv, storage)])
    load_kw = balance.load_kw(grid.values, pv.values, storage.values)
    # Panels that exported before their meter joined were not zero, and their sun would be counted twice.
    joined_at = max(map(records.start_of, settings.inputs_of("pv")), default=-math.inf)
    if slots.start < joined_at:
        days, is_earlier = slots.starts // DAY, slots.starts < joined_at
        exported = np.isin(days, days[is_earlier & (load_kw < -_EXPORT_KW)], kind="table")
        load_kw[is_earlier & exported] = np.nan
    return replace(grid, values=load_kw, quality=quality)


def _pv_with_nights(settings: Settings, records: Records, slots: Slots) -> Series:
    """PV output, with 0 where a sleeping inverter was silent: at times of day that lately had no output."""
    if not settings.inputs_of("pv"):
        return added(settings, records, "pv", slots)
    days = Slots.covering(slots.start - _NIGHT_DAYS * DAY, slots.end, DAY)
    output = added(settings, records, "pv", Slots.covering(days.start, days.end, slots.step_seconds))
    seen = output.without_filled().values.reshape(days.count, -1)
    lit = np.cumsum(seen > _STANDBY_KW, axis=0, dtype=np.int16)
    lit[_NIGHT_DAYS:] -= lit[:-_NIGHT_DAYS].copy()
    dark = (np.isnan(seen) & (lit == 0) & (lit.max(axis=1, keepdims=True) >= 2)).ravel()
    return replace(
        output, values=np.where(dark, 0, output.values), quality=np.where(dark, 0, output.qualities)
    ).on(slots)
