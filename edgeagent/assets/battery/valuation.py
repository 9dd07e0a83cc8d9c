"""The value of stored energy when load and PV are uncertain.

A stochastic dynamic programme runs back from the horizon, over discrete states of charge and scenarios of net
load. Where the marginal value of a stored kWh is above the import price, the battery charges; where it is
below the export price, the battery discharges; in between it follows the meter. One band serves all
scenarios, since the battery cannot know which of them it is in.
"""

from dataclasses import replace

import numpy as np

from edgeagent.assets.battery.bands import full_band
from edgeagent.assets.battery.goals import ceiling_pct, soc_goals
from edgeagent.assets.battery.physics import intake_kwh, output_kwh, power_for, stored_kwh
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.core.series import Bools, Floats
from edgeagent.plan.problem import Problem
from edgeagent.plan.site_model import delay_cost

STATES = 41
MARGIN = 0.003  # of the typical price: the least gain for which a battery leaves self-consumption
_OVER_EXPORT = 0.5  # the least cost, in typical prices, of a kWh over an export limit
_GOAL = 10.0  # the penalty, in highest prices, for a kWh over the import limit or under a target
# By aim and state, as indices of states. Two aims look at the step above a state, and two at the one below.
_EACH, _TOP, _BOTTOM = np.arange(STATES), np.full(STATES, STATES - 1), np.zeros(STATES, np.intp)
_STEP_FROM = np.array([_EACH, _EACH, _EACH - 1, _EACH - 1]).clip(0, STATES - 2)
_STEP_TO = _STEP_FROM + 1
_STOP_IF_PAYS = np.array([_TOP, _TOP, _EACH, _EACH])
_STOP_OTHERWISE = np.array([_EACH, _EACH, _BOTTOM, _BOTTOM])


class Valuation:
    """One battery's value function. `net_kw` has a row for each scenario of the rest of the site's power."""

    def __init__(self, problem: Problem, name: str, net_kw: Floats, import_cap_kw: Floats) -> None:
        self.problem, self.name, self.net_kw, self.import_cap_kw = problem, name, net_kw, import_cap_kw
        self.battery = battery = problem.outlook(name, BatteryOutlook).config
        self.ceilings = battery.kwh(1) * ceiling_pct(problem, name)
        soc_pct = problem.outlook(name, BatteryOutlook).soc_pct
        highest_kwh = max(self.ceilings.max(), battery.kwh(soc_pct) * (soc_pct > battery.max_soc_pct + 1))
        self.states = np.linspace(battery.kwh(battery.floor_pct), highest_kwh, STATES)
        self.spacing = float(self.states[1] - self.states[0])
        self.buy, self.sell = problem.prices.buy, np.where(problem.export_cap_kw > 0, problem.prices.sell, 0)
        self.penalty = _GOAL * max(problem.price_scale, self.buy.max()) + battery.wear_per_kwh
        # Without curtailment, no command can hold back export over the limit, so such export has a cost.
        export_kw, can_curtail = problem.export_cap_kw, problem.settings.grid.curtail_pv
        is_unguarded = (export_kw > 0) & (export_kw < np.inf) & (not can_curtail)
        self._over_export_price = is_unguarded * np.maximum(_OVER_EXPORT * problem.price_scale - self.sell, 0)
        self.goals = {slot: battery.kwh(pct) for slot, pct in soc_goals(problem, name).items()}
        self.mode, self.forced = problem.override_of(name)
        # The least gain for a kWh that is traded with the grid. It grows with time, so the earlier of equal
        # prices wins, which leaves time for a battery that is slower than its rating.
        self._trade_margin = MARGIN * problem.price_scale + delay_cost(problem, problem.edges[:-1])
        self._terms = np.stack([problem.hours, self.buy, self.sell, self._trade_margin], axis=1).tolist()
        self._thresholds = self._worth_thresholds()
        # For a hybrid inverter: the battery power under which PV is clipped, or discharge cannot pass.
        pv_kw = problem.pv_kw[None] if problem.pv_scenarios is None else problem.pv_scenarios
        self._passable_kw = pv_kw - battery.inverter_kw if battery.inverter_kw else None
        # For each slot, whether the battery could take the site over a limit. Mostly it cannot.
        most_kw = battery.charge_kw if self._passable_kw is None else np.inf
        self.nears_import_cap = (net_kw.max(axis=0) + most_kw > import_cap_kw).tolist()
        self._nears_export_cap = (battery.discharge_kw - net_kw.min(axis=0) > export_kw).tolist()
        self._stop_if_pays, self._stop_otherwise = self.states[_STOP_IF_PAYS], self.states[_STOP_OTHERWISE]

    def at_prices(self, buy: Floats, sell: Floats) -> "Valuation":
        prices = replace(self.problem.prices, buy=buy, sell=sell)
        return Valuation(replace(self.problem, prices=prices), self.name, self.net_kw, self.import_cap_kw)

    def through_inverter(self, slot: int, power_kw: Floats, most_kw: Floats | float) -> Floats:
        """The battery power that a hybrid inverter's limit allows. Excess PV is stored, up to `most_kw`."""
        if self._passable_kw is None:
            return power_kw
        least_kw = self._passable_kw[:, slot, None]
        highest_kw = least_kw + 2 * self.problem.inverter_kw
        return _clip(power_kw, np.minimum(least_kw, np.maximum(most_kw, 0)), highest_kw)

    def values(self, count: int, leftover_price: float) -> Floats:
        """The expected cost to go from the end of each of the first `count` slots, for each state."""
        battery, scenarios, states = self.battery, len(self.net_kw), self.states
        starts = np.tile(states, (scenarios, 1))
        later, mean = -leftover_price * starts, np.full(scenarios, 1 / scenarios)
        # With the scenarios' states laid end to end, one interpolation serves all of them.
        shifts = np.outer(2 * (states[-1] - states[0]) * np.arange(scenarios), np.ones(STATES))
        knots, hours = (starts + shifts).ravel(), self.problem.hours[:count, None]
        lowest = np.maximum(states + hours * stored_kwh(battery, -battery.discharge_kw, 1.0), states[0])
        highest = states + hours * stored_kwh(battery, battery.charge_kw, 1.0)
        highest = np.minimum(highest, np.maximum(states, self.ceilings[:count, None]))
        followed_kwh = stored_kwh(battery, -self.net_kw.T[:count], hours)[..., None]
        values = np.empty((count, STATES))
        for slot in reversed(range(count)):
            if slot in self.goals:
                later = later + self.penalty * np.maximum(self.goals[slot] - states, 0)
            values[slot] = mean @ later
            costs = [
                self.cost(slot, end - starts) + np.interp(end + shifts, knots, later.ravel())
                for end in self._ends(
                    slot, values[slot], starts + followed_kwh[slot], lowest[slot], highest[slot]
                )
            ]
            later = costs[0]
            if len(costs) > 1:
                options = np.array(costs)
                later = np.take_along_axis(options, options.sum(axis=1).argmin(axis=0)[None, None], axis=0)[0]
        return values

    def aims(self, values: Floats, slots: int | slice) -> Floats:
        """From each state, four aims in kWh: to buy up to, store surplus up to, keep, and sell down to.

        Each aim is the furthest charge up to which the marginal value beats the price at every step. That
        value need not fall as the battery fills: before a negative import price, it is free capacity that has
        value.
        """
        worth = (values.take(_STEP_FROM, -1) - values.take(_STEP_TO, -1)) / self.spacing
        found: Floats = np.where(
            worth > self._thresholds[slots, :, None], self._stop_if_pays, self._stop_otherwise
        )
        ups, downs = found[..., :2, ::-1], found[..., 2:, :]
        np.minimum.accumulate(ups, axis=-1, out=ups)
        np.maximum.accumulate(downs, axis=-1, out=downs)
        return found

    def aims_from(self, aims: Floats, kwh: float) -> list[float]:
        """One slot's four aims, for a stored energy between two states."""
        below = min(max(int((kwh - self.states.item(0)) / self.spacing), 0), STATES - 2)
        return [aims.item(0, below), aims.item(1, below), aims.item(2, below + 1), aims.item(3, below + 1)]

    def cost(self, slot: int, change_kwh: Floats) -> Floats:
        """The slot's cost if the stored energy changes by this much. Rows are scenarios."""
        hours, buy, sell, margin = self._terms[slot]
        power_kw, net_kw = power_for(self.battery, change_kwh, hours), self.net_kw[:, slot, None]
        grid_kw = net_kw + power_kw
        # The power that goes beyond covering the load or storing the surplus.
        twice_traded_kw = np.abs(power_kw) + np.abs(grid_kw) - np.abs(net_kw)
        if self._passable_kw is not None:
            grid_kw = grid_kw + np.maximum(self._passable_kw[:, slot, None] - power_kw, 0)
        cost: Floats = np.maximum(grid_kw, 0) * ((buy - sell) * hours) + twice_traded_kw * (
            margin * hours / 2
        )
        if self._nears_export_cap[slot]:
            over_kw = np.maximum(-self.problem.export_cap_kw[slot] - grid_kw, 0)
            cost += over_kw * ((sell + self._over_export_price[slot]) * hours)
        if sell:
            cost += grid_kw * (sell * hours)
        if self.nears_import_cap[slot]:
            cost += np.maximum(grid_kw - self.import_cap_kw[slot], 0) * (self.penalty * hours)
        if self.battery.wear_per_kwh:
            cost -= np.minimum(power_kw, 0) * (self.battery.wear_per_kwh * hours)
        return cost

    def _worth_thresholds(self) -> Floats:
        """For each slot and aim, the marginal value of a stored kWh at which the battery breaks even."""
        battery, margin = self.battery, MARGIN * self.problem.price_scale
        both, never = np.array([self.buy, self.sell]), np.full(len(self.buy), np.inf)
        bought, stored = both * intake_kwh(battery, 1.0)
        used, sold = (both - battery.wear_per_kwh) * output_kwh(battery, 1.0)
        buys = bought + self._trade_margin * intake_kwh(battery, 1.0) if battery.grid_charge else never
        sells = sold - self._trade_margin * output_kwh(battery, 1.0) if battery.grid_export else -never
        # Prices after the last known one will arrive in time. A gap among known prices stays, so do not trade
        # in it.
        prices = self.problem.prices
        buys = np.where(holes(prices.buy_estimated), np.maximum(buys, self.penalty / 2), buys)
        sells = np.where(holes(prices.sell_estimated), -never, sells)
        return np.asarray(
            np.c_[buys, np.maximum(stored - margin, sells), np.minimum(used + margin, buys), sells]
        )

    def _ends(
        self, slot: int, values: Floats, follows: Floats, lowest: Floats, highest: Floats
    ) -> list[Floats]:
        """For each candidate band, the stored energy at the slot's end, by scenario and starting state.

        `follows` is where following the meter would end. The battery can reach from `lowest` to `highest`.
        """
        battery, states, hours = self.battery, self.states, self.problem.hours[slot]
        net_kw = self.net_kw[:, slot, None]
        ends, may_store_kw = [], []
        if not self.forced[slot] and not battery.modes:
            buy_to, fill_to, keep, sell_to = self.aims(values, slot)
            low, high = np.where(buy_to > states, buy_to, keep), np.where(sell_to < states, sell_to, fill_to)
            ends.append(_clip(follows, low, high))
            may_store_kw.append(battery.charge_kw)
        if not ends or self.sell[slot] > self.buy[slot]:  # the aims then do not give the best band
            for mode in [self.mode] if self.forced[slot] else battery.allowed_modes:
                band, is_fixed = full_band(battery, mode), battery.modes or self.forced[slot]
                least, most = stored_kwh(battery, np.array(band), hours)
                may_store_kw.append(band.max_kw if is_fixed else battery.charge_kw)
                ends.append(_clip(follows, states + least, states + most))
        if not battery.modes:  # live readings narrow the band to the grid's limits
            if self._nears_export_cap[slot]:
                export_kw = self.problem.export_cap_kw[slot]
                least_kw = np.minimum(-export_kw - net_kw, np.inf if export_kw else 0)
                ends = [np.maximum(end, states + stored_kwh(battery, least_kw, hours)) for end in ends]
            if self.nears_import_cap[slot]:
                import_kw = self.import_cap_kw[slot]
                ends = [
                    np.minimum(end, states + stored_kwh(battery, import_kw - net_kw, hours)) for end in ends
                ]
        if self._passable_kw is not None:
            powers_kw = [power_for(battery, end - states, hours) for end in ends]
            ends = [
                states + stored_kwh(battery, self.through_inverter(slot, kw, most_kw), hours)
                for kw, most_kw in zip(powers_kw, may_store_kw, strict=True)
            ]
        return [_clip(end, lowest, highest) for end in ends]


def holes(estimated: Bools) -> Bools:
    """The slots with an estimated price that have a known price after them."""
    return estimated & ~np.logical_and.accumulate(estimated[::-1])[::-1]


def _clip(values: Floats, low: Floats, high: Floats) -> Floats:
    """As np.clip, in a third of the time on arrays this small."""
    return np.minimum(np.maximum(values, low), high)
