"""Keeps a battery's changes of mode few: each must gain more than a fixed switching cost.

Many inverters write each change to flash. Along a first plan, each mode has a regret in each slot: its cost
beyond that of the best band. The sequence of modes with the least regret and switching cost is then a
shortest path.
"""

import math
from typing import NamedTuple, get_args

import numpy as np

from edgeagent.assets.battery.bands import ZERO_KW, Band, full_band, mode_of
from edgeagent.assets.battery.goals import ceiling_pct
from edgeagent.assets.battery.policy import BandPolicy
from edgeagent.assets.battery.types import BatteryOutlook, BatteryPlan
from edgeagent.core.commands import BatteryMode

CHANGE_COST = 0.0008  # of a full battery's energy at the typical price
_MODES: tuple[BatteryMode, ...] = get_args(BatteryMode)
_LEAST_FORCED_SHARE = 0.2  # of rated power, for a charge or discharge that is kept up between better slots
_PATIENCE_HOURS = 3  # a mode that is not the best is left after this long, even if no gain can be seen
_MISS_CHANCE = 0.05  # the probability that a postponed charge or discharge never happens
_AT_LIMIT_PCT = 0.5
_OPTIONS_AT_ONCE = 200  # bounds the memory, since each is costed in every scenario


class _Option(NamedTuple):
    """A band in another mode than that of the best band."""

    slot: int
    kwh: float
    best: Band
    mode: BatteryMode
    band: Band


class SteadyPolicy:
    """`policy` with fewer changes of mode.

    `first` is the plan by `policy`, which changes mode for any gain.
    """

    def __init__(self, policy: BandPolicy, first: BatteryPlan) -> None:
        self._policy, valuation = policy, policy.valuation
        problem, self._battery = valuation.problem, valuation.battery
        self._change_cost = CHANGE_COST * problem.price_scale * self._battery.capacity_kwh
        self._allowed = {mode: full_band(self._battery, mode) for mode in self._battery.allowed_modes}
        self._surplus_kw = (-valuation.net_kw.mean(axis=0)).tolist()
        self._full_pct = (ceiling_pct(problem, valuation.name) - _AT_LIMIT_PCT).tolist()
        self._empty_pct = self._battery.floor_pct + _AT_LIMIT_PCT
        self._is_estimated = problem.prices.estimated
        outlook = problem.outlook(valuation.name, BatteryOutlook)
        starts = list(enumerate(zip(first.bands, [outlook.soc_pct, *first.soc_pct.tolist()], strict=False)))
        own = [self._commanded_mode(best, slot, soc_pct) for slot, (best, soc_pct) in starts]
        present = outlook.mode
        reach = round(_PATIENCE_HOURS / problem.slots.step_hours)
        options = []
        for slot, (best, soc_pct) in starts:
            # Only a mode that is used nearby can save a change.
            nearby = {*own[max(0, slot - reach) : slot + reach + 1], present if slot < reach else None}
            for mode in sorted((self._allowed.keys() & nearby) - {own[slot]}):
                band = self._in_mode(best, mode, slot)
                if band and self._commanded_mode(band, slot, soc_pct) == mode:
                    options.append(_Option(slot, self._battery.kwh(soc_pct), best, mode, band))
        self._extra_costs: dict[_Option, float] = {}
        for start in range(0, len(options), _OPTIONS_AT_ONCE):
            some = options[start : start + _OPTIONS_AT_ONCE]
            self._extra_costs.update(zip(some, self._costs_over_best(some), strict=True))
        regrets = [{mode: 0.0} for mode in own]
        impatience = (self._change_cost * problem.hours / _PATIENCE_HOURS).tolist()
        for (slot, _, best, mode, band), cost in self._extra_costs.items():
            regrets[slot][mode] = max(cost, 0) + impatience[slot] + self._risk_of_waiting(slot, best, band)
        self._modes = _cheapest_modes(regrets, self._change_cost, present)
        self.changes_anything = self._modes != own

    def __call__(self, slot: int, soc_pct: float) -> Band:
        best = self._policy(slot, soc_pct)
        mode = self._modes[slot]
        band = None if mode == self._commanded_mode(best, slot, soc_pct) else self._in_mode(best, mode, slot)
        if band is None:
            return best
        option = _Option(slot, self._battery.kwh(soc_pct), best, mode, band)
        if (cost := self._extra_costs.get(option)) is None:  # the charge differs from the first plan's
            (cost,) = np.diff(self._policy.expected_costs([best, band], slot, option.kwh))
        return band if cost <= 2 * self._change_cost else best

    def _commanded_mode(self, band: Band, slot: int, soc_pct: float) -> BatteryMode:
        """The mode in which this band is sent: an empty battery cannot discharge, nor a full one charge."""
        battery = self._battery
        if battery.modes and band.clamp(0) == 0:
            return band.mode
        min_kw, max_kw = band
        if soc_pct <= self._empty_pct:
            min_kw, max_kw = max(min_kw, 0), max(max_kw, 0)
        if soc_pct >= self._full_pct[slot]:
            min_kw, max_kw = min(min_kw, 0), min(max_kw, 0)
        return mode_of(min_kw, max_kw, ZERO_KW)

    def _costs_over_best(self, options: list[_Option]) -> list[float]:
        slots, kwh, bests, _, bands = zip(*options, strict=True)
        costs = self._policy.expected_costs([*bests, *bands], np.array(2 * slots), np.array(2 * kwh))
        return list((costs[len(bests) :] - costs[: len(bests)]).tolist())

    def _risk_of_waiting(self, slot: int, best: Band, band: Band) -> float:
        """The expected cost of postponing power among equal prices, since time may run out after all."""
        valuation = self._policy.valuation
        surplus_kw = self._surplus_kw[slot]
        best_kw = best.clamp(surplus_kw)
        sign = 1 if best_kw > 0 else -1
        put_off_kw = abs(best_kw) - max(sign * band.clamp(surplus_kw), 0)
        prices = (valuation.buy if best_kw >= surplus_kw else valuation.sell)[slot:]
        if put_off_kw <= 0 or len(prices) < 2 or prices[1] != prices[0]:
            return 0.0
        goals_kwh = (kwh for due, kwh in valuation.goals.items() if due >= slot)
        has_cap_ahead = valuation.import_cap_kw[slot:].min() < valuation.import_cap_kw[slot]
        has_goal = best_kw > 0 and (has_cap_ahead or max(goals_kwh, default=0) > valuation.states[0])
        at_stake = max((sign * (prices - prices[0])).max(), valuation.problem.price_scale * has_goal)
        return float(_MISS_CHANCE * at_stake * put_off_kw * valuation.problem.hours[slot])

    def _in_mode(self, best: Band, mode: BatteryMode, slot: int) -> Band | None:
        """The band in this mode that is nearest to the best one. None if the mode is not allowed."""
        battery, valuation = self._battery, self._policy.valuation
        is_trade = mode in ("charge", "discharge")
        if mode not in self._allowed or valuation.forced[slot] or (is_trade and self._is_estimated[slot]):
            return None
        full = self._allowed[mode]
        if battery.modes:
            return full
        low_kw = best.min_kw if best.min_kw < 0 else -battery.discharge_kw
        high_kw = best.max_kw if best.max_kw > 0 else battery.charge_kw
        if mode == "charge":
            return Band(least_kw := _LEAST_FORCED_SHARE * full.min_kw, max(least_kw, high_kw))
        if mode == "discharge":
            return Band(min(low_kw, least_kw := _LEAST_FORCED_SHARE * full.max_kw), least_kw)
        return Band(low_kw, high_kw).within(full)


def _cheapest_modes(
    regrets: list[dict[BatteryMode, float]], change_cost: float, present: str
) -> list[BatteryMode]:
    """The mode of each slot, among those listed, for the least sum of regrets and switching costs."""
    to_go = [dict.fromkeys(_MODES, 0.0)]  # from each slot on, the last first, if it is in this mode
    for row in reversed(regrets):
        later, changed = to_go[-1], min(to_go[-1].values()) + change_cost
        to_go.append({mode: own + min(later.get(mode, changed), changed) for mode, own in row.items()})
    modes, mode = [], next(each for each in _MODES if each == present)
    for costs in to_go[:0:-1]:
        if costs.get(mode, math.inf) > (least := min(costs.values())) + change_cost:
            mode = next(each for each in _MODES if costs.get(each) == least)
        modes.append(mode)
    return modes
