"""The metered bill of each day, beside that of the same day with each asset on its own rule."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from edgeagent.assets import kind_of_asset
from edgeagent.assets.own_rule import Measured
from edgeagent.core.calendar import day_date
from edgeagent.core.records import Records
from edgeagent.core.series import DAY, Floats, SlotRow, Slots, true_runs
from edgeagent.cycle.balance import assets_kw, grid_power
from edgeagent.cycle.trust import trusted
from edgeagent.plan.bill import energy_cost
from edgeagent.plan.demand_charge import billing_slots, part_month_fee
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

OPEN_DAYS = 8  # a job may wait a week, so a day's result can change for this long
_LEAD_DAYS = 30  # before the first day: the own rules settle in them, and they give the median price
_IMPORT_PRICE, _EXPORT_PRICE = "billed:import_price", "billed:export_price"


class DayResult(NamedTuple):
    """One local day. `own_` figures are with each asset on its own rule."""

    hours: float  # in which the agent ran and the grid's power is known
    bill: float  # for energy
    own_bill: float
    stored: float  # the worth of the energy that the day left in stores, beyond the own rules
    peak_kw: float
    own_peak_kw: float
    demand_charge: float = 0.0  # by how much the day raised the month's charge so far
    own_demand_charge: float = 0.0
    is_final: bool = False


def noted_rows(schedule: Schedule) -> list[SlotRow]:
    """The prices and circumstances of a plan's first slot. They also mark the slot as one that counts."""
    problem = schedule.problem
    values = {_IMPORT_PRICE: float(problem.prices.buy[0]), _EXPORT_PRICE: float(problem.prices.sell[0])}
    for name, outlook in problem.assets.items():
        if rule := kind_of_asset(outlook.config).own_rule:
            values |= {_note(name, key): each for key, each in rule.notes(outlook, problem.edges[1]).items()}
    return [SlotRow(series, problem.slots.start, value) for series, value in values.items()]


def updated_days(
    settings: Settings, records: Records, kept: Mapping[date, DayResult], now: float
) -> dict[date, DayResult]:
    """The kept days, with those that were not final and the latest ones worked out anew."""
    calendar, step = settings.site.calendar, settings.site.step_seconds
    today = calendar.date_of(now)
    settled = today - timedelta(OPEN_DAYS)
    first = min([settled, *(day for day, result in kept.items() if not result.is_final)])
    slots = Slots.covering(calendar.instant(first - timedelta(_LEAD_DAYS)), now // step * step, step)
    days = dict(kept)
    for day, result in _days(settings, records, slots).items():
        if day >= first and not (day in kept and kept[day].is_final):
            days[day] = _with_demand_charge(settings, days, day, result._replace(is_final=day < settled))
    return dict(sorted(days.items()))


def _days(settings: Settings, records: Records, slots: Slots) -> dict[date, DayResult]:
    buy, sell = (records.read(name, slots).values for name in (_IMPORT_PRICE, _EXPORT_PRICE))
    grid_kw = (
        grid_power(settings, records, slots).values if settings.has_electricity else np.zeros(slots.count)
    )
    counts = ~np.isnan(grid_kw + buy + sell)
    day_numbers = settings.site.calendar.wall_seconds(slots.starts) // DAY
    own = _on_own_rules(settings, records, slots, np.where(counts, grid_kw, np.nan))
    flows_kw = np.where(counts, grid_kw, 0), own.grid_kw
    bills = [energy_cost(kw, slots.step_hours, buy, sell) for kw in flows_kw]
    billing = billing_slots(settings, slots)
    peaks_kw = [billing.daily_peaks_kw(kw) for kw in flows_kw]
    found = {}
    for number in np.unique(day_numbers[counts]).tolist():
        day = counts & (day_numbers == number)
        median_price = np.median(buy[counts & (day_numbers <= number) & (day_numbers > number - _LEAD_DAYS)])
        figures = (
            day.sum() * slots.step_hours,
            (bills[0] + own.heat_bill)[day].sum(),
            (bills[1] + own.own_heat_bill)[day].sum(),
            own.gained_kwh[day].sum() * median_price + own.gained_heat_worth[day].sum(),
            *(peaks.get(number, 0.0) for peaks in peaks_kw),
        )
        found[day_date(number)] = DayResult(*(round(float(each), 4) for each in figures))  # type: ignore[arg-type]
    return found


class _OwnRules(NamedTuple):
    """By slot, and 0 in those that do not count. Heat is that which is bought from a network."""

    grid_kw: Floats
    gained_kwh: Floats
    heat_bill: Floats
    own_heat_bill: Floats
    gained_heat_worth: Floats


def _on_own_rules(settings: Settings, records: Records, slots: Slots, grid_kw: Floats) -> _OwnRules:
    """Each unbroken stretch of `grid_kw` starts from the state that was measured."""
    found, hours = _OwnRules(np.nan_to_num(grid_kw), *np.zeros((4, slots.count))), slots.step_hours
    stretches = [slice(first, end) for first, end in true_runs(~np.isnan(grid_kw))]
    assets = {name: each for name, each in settings.assets.items() if kind_of_asset(each).own_rule}
    powers_kw = {
        name: np.where(np.isnan(grid_kw), 0, assets_kw(settings, records, [name], slots)) for name in assets
    }
    for name in assets.keys() & settings.storage.keys():
        found.grid_kw[:] -= powers_kw[name]
    for name, config in sorted(assets.items(), key=lambda each: each[1].is_storage):
        rule = kind_of_asset(config).own_rule
        assert rule
        level = trusted(settings, records, config.level_input(settings) or "", slots).values
        notes = {key: records.read(_note(name, key), slots).values for key in rule.noted}
        for part in stretches:
            power_kw, noted = powers_kw[name][part], {key: values[part] for key, values in notes.items()}
            own = rule.replay(config, Measured(hours, power_kw, level[part], noted, -found.grid_kw[part]))
            if config.electric:
                found.grid_kw[part] += own.power_kw - (0 if config.is_storage else power_kw)
                found.gained_kwh[part] += own.gained_kwh
            elif not np.isnan(price := noted["price"]).all():
                found.heat_bill[part] += np.nan_to_num(hours * power_kw * price)
                found.own_heat_bill[part] += np.nan_to_num(hours * own.power_kw * price)
                found.gained_heat_worth[part] += own.gained_kwh * np.nanmedian(notes["price"])
    if (limit_kw := settings.grid.export_limit_kw) is not None:
        np.maximum(found.grid_kw, np.fmin(grid_kw, -limit_kw), out=found.grid_kw)
    return found


def _with_demand_charge(
    settings: Settings, days: Mapping[date, DayResult], day: date, result: DayResult
) -> DayResult:
    """The month so far pays its fee in proportion to the hours that count."""
    if not settings.tariff.has_demand_charge:
        return result
    earlier = [each for other, each in days.items() if day.replace(day=1) <= other < day]
    hours = sum(each.hours for each in (*earlier, result))

    def rise(peak: str, charge: str) -> float:
        fee = part_month_fee(settings, day, hours, [getattr(each, peak) for each in (*earlier, result)])
        return round(float(fee - sum(getattr(each, charge) for each in earlier)), 4)

    return result._replace(
        demand_charge=rise("peak_kw", "demand_charge"),
        own_demand_charge=rise("own_peak_kw", "own_demand_charge"),
    )


def days_from(documents: Mapping[str, Mapping[str, float]]) -> dict[date, DayResult]:
    """From the history's documents of the kind "savings"."""
    return {date.fromisoformat(day): DayResult(**each) for day, each in documents.items()}  # type: ignore[arg-type]


def _note(asset: str, key: str) -> str:
    return f"billed:{asset}:{key}"
