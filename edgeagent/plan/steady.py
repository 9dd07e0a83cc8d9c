"""Keeps a battery's changes of mode few: each one has to gain more than it is taken to cost.

Many inverters write each change to flash. Along a first plan, each mode has a regret in each slot: what it
costs beyond the best band. The sequence of modes with the least regret and changes is then a shortest path.
"""

from typing import get_args

import numpy as np

from edgeagent.core.commands import BatteryMode
from edgeagent.core.series import Floats
from edgeagent.plan.bands import Band, allowed_modes, full_band
from edgeagent.plan.policy import BandPolicy
from edgeagent.plan.schedule import BatteryPlan

CHANGE_COST = 0.0008  # of the usual price of a full battery
_MODES: tuple[BatteryMode, ...] = get_args(BatteryMode)
_LEAST_FORCED_SHARE = 0.2  # of its power, for a charge or discharge that goes on between better slots
_PATIENCE_HOURS = 4  # a mode that is not the best is left after this long, even if no gain can be seen
_AT_LIMIT_PCT = 0.5


class SteadyPolicy:
    """`first` is the plan that `policy` made, which changes its mode for any gain."""

    def __init__(self, policy: BandPolicy, first: BatteryPlan) -> None:
        self._policy, valuation = policy, policy.valuation
        problem, self._battery = valuation.problem, valuation.battery
        self._change_cost = CHANGE_COST * problem.price_scale * self._battery.capacity_kwh
        self._allowed = allowed_modes(self._battery)
        soc_pct = [problem.soc_pct[valuation.name], *first.soc_pct[:-1].tolist()]
        regrets = np.array(
            [self._regrets(slot, soc_pct[slot], band) for slot, band in enumerate(first.bands)]
        )
        self._modes = _cheapest_modes(regrets, self._change_cost, problem.modes.get(valuation.name))
        self.changes_anything = any(
            mode != band.tidy().mode for mode, band in zip(self._modes, first.bands, strict=True)
        )

    def __call__(self, slot: int, soc_pct: float) -> Band:
        best = self._policy(slot, soc_pct)
        band = self._in_mode(best, self._modes[slot], slot)
        if band is None or band == best:
            return best
        # The charge may have left the first plan's course, so the regret is worked out again.
        best_cost, cost = self._policy.expected_costs([best, band], slot, self._battery.kwh(soc_pct))
        return band if cost - best_cost <= 2 * self._change_cost else best

    def _regrets(self, slot: int, soc_pct: float, best: Band) -> Floats:
        """For each mode. Infinite for one that cannot be commanded, as self-consumption when it is empty."""
        battery, regrets = self._battery, np.full(len(_MODES), np.inf)
        possible = Band(
            -battery.discharge_kw if soc_pct > battery.floor_pct + _AT_LIMIT_PCT else 0,
            battery.charge_kw if soc_pct < battery.max_soc_pct - _AT_LIMIT_PCT else 0,
        )
        own_mode = (best if battery.modes else best.within(possible)).tidy().mode
        options = {
            index: band
            for index, mode in enumerate(_MODES)
            if (band := self._in_mode(best, mode, slot))
            and (band.within(possible).mode == mode or (battery.modes and band.clamp(0) == 0))
        }
        costs = self._policy.expected_costs([best, *options.values()], slot, battery.kwh(soc_pct))
        impatience = self._change_cost * self._policy.valuation.problem.hours[slot] / _PATIENCE_HOURS
        regrets[list(options)] = np.maximum(costs[1:] - costs[0], 0) + impatience
        regrets[_MODES.index(own_mode)] = 0
        return regrets

    def _in_mode(self, best: Band, mode: BatteryMode, slot: int) -> Band | None:
        """The band in this mode that is nearest to the best one. None if the mode is not allowed."""
        battery, valuation = self._battery, self._policy.valuation
        if mode == best.tidy().mode:
            return best
        is_trade = mode in ("charge", "discharge")
        if mode not in self._allowed or valuation.forced[slot] or (is_trade and slot >= self._policy.known):
            return None
        full = full_band(battery, mode)
        if battery.modes:
            return full
        low_kw = best.min_kw if best.min_kw < 0 else -battery.discharge_kw
        high_kw = best.max_kw if best.max_kw > 0 else battery.charge_kw
        if mode == "charge":
            return Band(least_kw := _LEAST_FORCED_SHARE * full.min_kw, max(least_kw, high_kw))
        if mode == "discharge":
            return Band(min(low_kw, least_kw := _LEAST_FORCED_SHARE * full.max_kw), least_kw)
        return Band(low_kw, high_kw).within(full)


def _cheapest_modes(regrets: Floats, change_cost: float, present: str | None) -> list[BatteryMode]:
    """The mode of each slot, for the least sum of regrets and changes."""
    to_go = np.zeros((len(regrets) + 1, len(_MODES)))  # from each slot on, if it is in this mode
    for slot in reversed(range(len(regrets))):
        to_go[slot] = regrets[slot] + np.minimum(to_go[slot + 1], to_go[slot + 1].min() + change_cost)
    modes, index = [], next((i for i, mode in enumerate(_MODES) if mode == present), None)
    for costs in to_go[:-1].tolist():
        if index is None or costs[index] > min(costs) + change_cost:
            index = costs.index(min(costs))
        modes.append(_MODES[index])
    return modes
