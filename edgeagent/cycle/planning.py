"""From forecasts, stored prices and live sensors to a schedule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from edgeagent.assets import PLANNERS, planner_of
from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot, live_value
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Series, Slots
from edgeagent.cycle.asset_models import PastAt
from edgeagent.cycle.demand import to_learn_from
from edgeagent.cycle.peaks import peaks_so_far
from edgeagent.cycle.trust import current_doubts, total
from edgeagent.forecast.types import Forecast
from edgeagent.plan import scenarios, tariff
from edgeagent.plan.planner import plan
from edgeagent.plan.problem import AssetOutlook, Prices, Problem, horizon
from edgeagent.plan.schedule import Schedule
from edgeagent.plan.solver.deadline import Stopwatch
from edgeagent.settings import Settings
from edgeagent.settings.tariff import Rate

_PlannerInput = TypeVar("_PlannerInput")
_PriceInputs = Mapping[str, Series]  # by role, from some weeks before the slots that are to be priced

_LATE_HOURS = 10  # day-ahead prices come at about 13:00, so by 14:00 they reach further than this
_PRICE_ROLES = ("spot_price", "import_price", "export_price")
_PRICE_DAYS = 30
_SPREAD_DAYS = 28


def replan(
    settings: Settings,
    snapshot: Snapshot,
    forecasts: Mapping[str, Forecast],
    commitments: Commitments,
    clock: Stopwatch,
) -> Schedule:
    """There is always a schedule, and it is safe to follow."""
    return plan(uncertain_problem(settings, snapshot, forecasts, commitments), PLANNERS, clock)


def uncertain_problem(
    settings: Settings, snapshot: Snapshot, forecasts: Mapping[str, Forecast], commitments: Commitments
) -> Problem:
    """The problem for the usual horizon, with scenarios of how wrong the forecasts may be."""
    slots = horizon(settings, snapshot.now)
    given = _price_inputs(settings, snapshot, slots)
    problem = make_problem(settings, snapshot, slots, forecasts, commitments, given)
    if settings.tariff.has_demand_charge:
        problem = replace(problem, usual_price_spread=_usual_price_spread(settings, snapshot, slots))
    if not problem.has_storage:
        return replace(problem, scenarios=problem.net_kw[None])
    trusts = _trusts_estimates(settings, given, slots, problem.prices)
    past = Slots.before(slots.start, scenarios.DAYS, slots.step_seconds)
    load, pv = (
        scenarios.ForecastAndPast(
            *_on(forecasts.get(name), slots),
            to_learn_from(settings, snapshot.records, name, past).without_filled(),
        )
        for name in ("base_load", "pv")
    )
    load_kw, pv_kw = scenarios.scenarios(slots, load, pv, _weather_share(forecasts.get("pv"), slots))
    return replace(problem, scenarios=load_kw - pv_kw, pv_scenarios=pv_kw, trusts_estimates=trusts)


def make_problem(
    settings: Settings,
    snapshot: Snapshot,
    slots: Slots,
    forecasts: Mapping[str, Forecast],
    commitments: Commitments,
    price_inputs: _PriceInputs | None = None,
) -> Problem:
    """The problem on these slots, with the forecasts' means taken as certain."""
    given = price_inputs or _price_inputs(settings, snapshot, slots)
    inputs = _Inputs(
        settings, snapshot, slots, given, _prices(settings, given, slots), forecasts, commitments
    )
    outlooks = {
        name: planner_of(config).outlook(name, commitments.derated.get(name, config), inputs)
        for name, config in settings.assets.items()
        if name not in commitments.left_out
    }
    prices = settings.inputs_of(*_PRICE_ROLES)
    (load_kw, _, high_load_kw), (pv_kw, low_pv_kw, _) = map(inputs.forecast_kw, ("base_load", "pv"))
    return Problem(
        settings,
        slots,
        min(snapshot.now, slots.start + slots.step_seconds - 1),
        base_load_kw=load_kw,
        pv_kw=pv_kw,
        prices=inputs.prices,
        unavoidable_parts_kw=PLANNERS.unavoidable_kw,
        assets={name: found for name, found in outlooks.items() if isinstance(found, AssetOutlook)},
        overrides=commitments.overrides,
        lowered_limits=commitments.lowered_limits,
        away_until=commitments.away_until,
        high_net_kw=high_load_kw - low_pv_kw,
        peaks=peaks_so_far(settings, snapshot.records, slots.start),
        warnings=(
            *(found for found in outlooks.values() if isinstance(found, Notice)),
            *(each.notice for each in current_doubts(settings, snapshot.records, prices, snapshot.now)),
            *_late_prices(settings, slots, inputs.prices),
            *(
                notice
                for name in ("base_load", "pv")
                if name in forecasts
                for notice in forecasts[name].warnings
            ),
        ),
    )


@dataclass
class _Inputs(PastAt):
    """The `PlanInputs` of one snapshot."""

    slots: Slots
    price_inputs: _PriceInputs
    prices: Prices
    forecasts: Mapping[str, Forecast]
    commitments: Commitments

    @property
    def away_until(self) -> float | None:
        return self.commitments.away_until

    def asset_model(self, asset: str, kind: type[_PlannerInput]) -> _PlannerInput | None:
        found = self.snapshot.asset_models.get(asset)
        return found if isinstance(found, kind) else None

    def past_import_prices(self, days: int) -> Floats:
        return _past_import_prices(self.settings, self.snapshot, self.slots, days)

    def live(self, name: str | None) -> float | None:
        return live_value(self.snapshot.live, name)

    def register_step_kwh(self, name: str) -> float:
        return self.snapshot.register_steps_kwh.get(name, 0.0)

    def planner_input(self, asset: str, kind: type[_PlannerInput]) -> _PlannerInput | None:
        found = self.commitments.planner_inputs.get(asset)
        return found if isinstance(found, kind) else None

    def forecast_kw(self, name: str) -> tuple[Floats, Floats, Floats]:
        return _on(self.forecasts.get(name), self.slots)

    def prices_of(self, rate: Rate | None) -> Floats:
        return _rate_prices(self.settings, self.price_inputs, self.slots, rate)[0]

    def outdoor_c(self) -> Series:
        span = Slots.covering(self.slots.start - DAY, self.slots.end, self.slots.step_seconds)
        return self.weather(span).get("temperature") or Series.missing(span)


def _on(forecast: Forecast | None, slots: Slots) -> tuple[Floats, Floats, Floats]:
    """Mean, p10 and p90. Without a forecast there is nothing to expect."""
    if forecast is None:
        return np.zeros(slots.count), np.zeros(slots.count), np.zeros(slots.count)
    places = _places(forecast, slots)
    return forecast.mean[places], forecast.p10[places], forecast.p90[places]


def _weather_share(forecast: Forecast | None, slots: Slots) -> Floats:
    if forecast is None or forecast.weather_share is None:
        return np.zeros(slots.count)
    return forecast.weather_share[_places(forecast, slots)]


def _places(forecast: Forecast, slots: Slots) -> Ints:
    """For each slot, the forecast's nearest."""
    first = forecast.slots.index(slots.start)
    return np.minimum(np.maximum(np.arange(first, first + slots.count), 0), forecast.slots.count - 1)


def _price_inputs(settings: Settings, snapshot: Snapshot, slots: Slots) -> _PriceInputs:
    span = Slots.covering(slots.start - _PRICE_DAYS * DAY, slots.end, slots.step_seconds)
    roles = filter(settings.inputs_of, _PRICE_ROLES)
    return {role: total(settings, snapshot.records, role, span) for role in roles}


def _rate_prices(
    settings: Settings, given: _PriceInputs, slots: Slots, rate: Rate | None, final_role: str = ""
) -> tuple[Floats, Bools]:
    if settings.has_occasional(final_role):  # its gaps are no late prices, so nothing is estimated from it
        rate = rate or Rate()
    return tariff.prices(rate, settings.site.calendar, slots, given.get("spot_price"), given.get(final_role))


def _prices(settings: Settings, given: _PriceInputs, slots: Slots) -> Prices:
    buy, buy_guessed = _rate_prices(settings, given, slots, settings.tariff.import_rate, "import_price")
    sell, sell_guessed = _rate_prices(settings, given, slots, settings.tariff.export_rate, "export_price")
    return Prices(buy, sell, buy_guessed, sell_guessed)


def _past_import_prices(settings: Settings, snapshot: Snapshot, slots: Slots, days: int) -> Floats:
    past = Slots.before(slots.start, days, slots.step_seconds)
    given = _price_inputs(settings, snapshot, past)
    return _rate_prices(settings, given, past, settings.tariff.import_rate, "import_price")[0]


def _usual_price_spread(settings: Settings, snapshot: Snapshot, slots: Slots) -> float:
    buy = _past_import_prices(settings, snapshot, slots, _SPREAD_DAYS)
    return float(buy.reshape(_SPREAD_DAYS, -1).std(axis=1).mean())


def _trusts_estimates(settings: Settings, given: _PriceInputs, slots: Slots, prices: Prices) -> bool:
    """Whether the estimates stand only for prices that are not due yet, and rest on most of a week."""
    if not prices.estimated.any() or _late_prices(settings, slots, prices):
        return False
    week = Slots.before(slots.start, tariff.ESTIMATE_DAYS, slots.step_seconds)
    return bool(_prices(settings, given, week).estimated.mean() < 0.5)


def _late_prices(settings: Settings, slots: Slots, prices: Prices) -> list[Notice]:
    late = slots.starts[prices.estimated & (slots.starts < slots.start + _LATE_HOURS * HOUR)]
    if not len(late):
        return []
    clock = settings.site.calendar.weekday_time
    known = slots.starts[~prices.estimated & (slots.starts > late[0])]
    when = f"from {clock(late[0])}" + (f" to {clock(known[0])}" if len(known) else "")
    message = (
        f"Prices {when} have not arrived. They are estimated from earlier days, and batteries make no trade "
        "that relies on them. Check the price input."
    )
    return [Notice("prices_estimated", "prices", message)]
