"""From forecasts, stored prices and live sensors to a schedule."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot, commanded_series
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Quality, Series, Slots
from edgeagent.cycle.demand import to_learn_from, total, weather
from edgeagent.forecast.types import Forecast
from edgeagent.plan import scenarios, tariff
from edgeagent.plan.planner import plan
from edgeagent.plan.problem import Prices, Problem, StoreOutlook, horizon
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import HeatStore
from edgeagent.settings.tariff import Rate

# Hot water by local hour: a morning and an evening peak.
DRAW_PROFILE = (0, 0, 0, 0, 0, 1, 6, 12, 9, 5, 4, 3, 4, 4, 3, 2, 3, 5, 8, 9, 8, 7, 5, 2)
HIGH_DRAW = 1.6  # a high-demand day, where only the usual daily draw is known
_LATE_HOURS = 10  # day-ahead prices come at about 13:00, so by 14:00 they reach further than this
_PRICE_DAYS = 30
_SPREAD_DAYS = 28


def replan(
    settings: Settings, snapshot: Snapshot, forecasts: Mapping[str, Forecast], commitments: Commitments
) -> Schedule:
    """There is always a schedule, and it is safe to follow."""
    return plan(uncertain_problem(settings, snapshot, forecasts, commitments))


def uncertain_problem(
    settings: Settings, snapshot: Snapshot, forecasts: Mapping[str, Forecast], commitments: Commitments
) -> Problem:
    """The problem for the usual horizon, with scenarios of how wrong the forecasts may be."""
    slots = horizon(settings, snapshot.now)
    problem = make_problem(settings, snapshot, slots, forecasts, commitments)
    if settings.tariff.peak_price_per_kw:
        problem = replace(problem, usual_price_spread=_usual_price_spread(settings, snapshot, slots))
    if not problem.soc_pct:
        return replace(problem, scenarios=problem.net_kw[None])
    past = Slots.covering(slots.start - scenarios.DAYS * DAY, slots.start, slots.step_seconds)
    load, pv = (
        scenarios.Outlook(
            *_on(forecasts.get(name), slots), to_learn_from(settings, snapshot.records, name, past)
        )
        for name in ("base_load", "pv")
    )
    weather_known = bool(settings.inputs_of("pv_forecast", "irradiance_forecast"))
    return replace(problem, scenarios=scenarios.scenarios(slots, load, pv, weather_known))


def make_problem(
    settings: Settings,
    snapshot: Snapshot,
    slots: Slots,
    forecasts: Mapping[str, Forecast],
    commitments: Commitments,
) -> Problem:
    """The problem on these slots, with the forecasts' means taken as certain."""
    settings = settings.with_assets(commitments.weakened)
    sensors = {name: settings.soc_input(name) or "" for name in settings.batteries}
    sensors |= {name: store.temperature_input for name, store in settings.heat_stores.items()}
    sensors = {name: sensor for name, sensor in sensors.items() if name not in commitments.left_out}
    fresh = {name: snapshot.live[sensor].value for name, sensor in sensors.items() if sensor in snapshot.live}
    prices = _prices(settings, snapshot, slots)
    return Problem(
        settings,
        slots,
        min(snapshot.now, slots.start + slots.step_seconds - 1),
        base_load_kw=_on(forecasts.get("base_load"), slots)[0],
        pv_kw=_on(forecasts.get("pv"), slots)[0],
        prices=prices,
        soc_pct={name: min(max(fresh[name], 0), 100) for name in settings.batteries if name in fresh},
        stores={
            name: _outlook(settings, snapshot, slots, store, fresh[name], forecasts, prices)
            for name, store in settings.heat_stores.items()
            if name in fresh
        },
        jobs=commitments.jobs,
        switches=commitments.switches,
        overrides=commitments.overrides,
        lowered_import=commitments.lowered_import,
        modes=commitments.modes,
        peak_so_far_kw=_peak_so_far(settings, snapshot, slots),
        warnings=(
            *(_no_sensor(settings, name, sensor) for name, sensor in sensors.items() if name not in fresh),
            *_late_prices(settings, slots, prices),
            *(
                notice
                for name in ("base_load", "pv")
                if name in forecasts
                for notice in forecasts[name].warnings
            ),
        ),
    )


def _on(forecast: Forecast | None, slots: Slots) -> tuple[Floats, Floats, Floats]:
    """Mean, p10 and p90. Without a forecast there is nothing to expect."""
    if forecast is None:
        return np.zeros(slots.count), np.zeros(slots.count), np.zeros(slots.count)
    places = np.clip(np.arange(slots.count) + forecast.slots.index(slots.start), 0, forecast.slots.count - 1)
    return forecast.mean[places], forecast.p10[places], forecast.p90[places]


def _rate_prices(
    settings: Settings, snapshot: Snapshot, slots: Slots, rate: Rate | None, final_role: str = ""
) -> tuple[Floats, Bools]:
    span = Slots.covering(slots.start - _PRICE_DAYS * DAY, slots.end, slots.step_seconds)
    spot, final = (
        total(settings, snapshot.records, role, span) if settings.inputs_of(role) else None
        for role in ("spot_price", final_role)
    )
    return tariff.prices(rate, settings.site.calendar, slots, spot, final)


def _prices(settings: Settings, snapshot: Snapshot, slots: Slots) -> Prices:
    buy, buy_guessed = _rate_prices(settings, snapshot, slots, settings.tariff.import_rate, "import_price")
    sell, sell_guessed = _rate_prices(settings, snapshot, slots, settings.tariff.export_rate, "export_price")
    return Prices(buy, sell, buy_guessed | sell_guessed)


def _usual_price_spread(settings: Settings, snapshot: Snapshot, slots: Slots) -> float:
    past = Slots.covering(slots.start - _SPREAD_DAYS * DAY, slots.start, slots.step_seconds)
    buy = _rate_prices(settings, snapshot, past, settings.tariff.import_rate, "import_price")[0]
    return float(buy.reshape(_SPREAD_DAYS, -1).std(axis=1).mean())


def _late_prices(settings: Settings, slots: Slots, prices: Prices) -> list[Notice]:
    late = slots.starts[prices.estimated & (slots.starts < slots.start + _LATE_HOURS * HOUR)]
    if not len(late):
        return []
    message = (
        f"Prices from {settings.site.calendar.local(late[0]):%a %H:%M} have not arrived. They are estimated "
        "from earlier days, and batteries make no trade that relies on them. Check the price input."
    )
    return [Notice("prices_estimated", "prices", message)]


def _no_sensor(settings: Settings, name: str, sensor: str) -> Notice:
    code, what = (
        ("no_soc", "state of charge") if name in settings.batteries else ("no_temperature", "temperature")
    )
    return Notice(
        code, name, f'It has no fresh {what}, so it is left to its own control. Check the input "{sensor}".'
    )


def _peak_so_far(settings: Settings, snapshot: Snapshot, slots: Slots) -> float:
    """This month's highest import, from the history, so that it outlives a restart."""
    if not settings.tariff.peak_price_per_kw:
        return 0.0
    calendar, records = settings.site.calendar, snapshot.records
    began = calendar.instant(calendar.date_of(slots.start).replace(day=1))
    month = Slots.covering(began, slots.start, slots.step_seconds)
    load = total(settings, records, "load", month)
    derived_kw = load.values - np.nan_to_num(total(settings, records, "pv", month).values)
    for name in settings.batteries:
        for series in settings.power_inputs(name) or [commanded_series(name)]:
            derived_kw = derived_kw + np.nan_to_num(records.read(series, month).values)
    grid = total(settings, records, "grid", month).or_else(replace(load, values=derived_kw))
    return float(np.nan_to_num(grid.values)[grid.qualities != Quality.PARTIAL].max(initial=0))


def _outlook(
    settings: Settings,
    snapshot: Snapshot,
    slots: Slots,
    store: HeatStore,
    temperature_c: float,
    forecasts: Mapping[str, Forecast],
    prices: Prices,
) -> StoreOutlook:
    if store.heat_input:
        draw_kw, _, high_kw = _on(forecasts.get(store.heat_input), slots)
    else:
        draw_kw = daily_draw_kw(settings, store, slots)
        high_kw = HIGH_DRAW * draw_kw
    price = prices.buy if store.electric else _rate_prices(settings, snapshot, slots, store.tariff)[0]
    cop = np.ones(slots.count)
    if store.cop:
        span = Slots.covering(slots.start - DAY, slots.end, slots.step_seconds)
        outdoor = weather(settings, snapshot.records, span, snapshot.now).get("temperature")
        cop = cop_at(store, outdoor or Series.missing(span))[-slots.count :]
    return StoreOutlook(temperature_c, draw_kw, np.maximum(high_kw, draw_kw), cop, price)


def daily_draw_kw(settings: Settings, store: HeatStore, slots: Slots) -> Floats:
    weights = np.array(store.draw_profile or DRAW_PROFILE, float)
    hour = settings.site.calendar.wall_seconds(slots.starts) % DAY // HOUR
    return np.asarray((store.daily_draw_kwh or 0) * weights[hour] / weights.sum())


def cop_at(store: HeatStore, outdoor: Series) -> Floats:
    """Gaps in the temperature are bridged. With none at all, the lowest COP is the safe guess."""
    degrees, cops = np.array(sorted(store.cop or [(0, 1)]), float).T
    known = np.flatnonzero(~np.isnan(outdoor.values))
    if not len(known):
        return np.full(len(outdoor.values), cops.min())
    return np.interp(np.interp(np.arange(len(outdoor.values)), known, outdoor.values[known]), degrees, cops)
