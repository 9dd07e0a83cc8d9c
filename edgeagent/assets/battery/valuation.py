"""What stored energy is worth when load and PV are uncertain.

A dynamic programme runs back from the horizon, over levels of charge and scenarios of net load. Where
a kWh in the battery is worth more than it costs to buy, the battery charges; where it is worth less
than it sells for, it discharges; in between it follows the meter. One band serves all scenarios, since
the battery cannot know which of them it is in.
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

LEVELS = 41
MARGIN = 0.003  # of a usual price: the least gain for which a battery leaves self-consumption
_OVER_EXPORT = 0.5  # the least cost, in usual prices, of a kWh over an export limit
_GOAL = 10.0  # the penalty, in highest prices, for a kWh over the import limit or under a target
# By aim and level, as indices of levels. Two aims look at the step above a level, and two at the one below.
_EACH, _TOP, _BOTTOM = np.arange(LEVELS), np.full(LEVELS, LEVELS - 1), np.zeros(LEVELS, np.intp)
_STEP_FROM = np.array([_EACH, _EACH, _EACH - 1, _EACH - 1]).clip(0, LEVELS - 2)
_STEP_TO = _STEP_FROM + 1
_STOP_IF_PAYS = np.array([_TOP, _TOP, _EACH, _EACH])
_STOP_OTHERWISE = np.array([_EACH, _EACH, _BOTTOM, _BOTTOM])


class Valuation:
    """For one battery. `net_kw` has a row for each scenario of what the rest of the site draws."""

    def __init__(self, problem: Problem, name: str, net_kw: Floats, import_cap_kw: Floats) -> None:
        self.problem, self.name, self.net_kw, self.import_cap_kw = problem, name, net_kw, import_cap_kw
        self.battery = battery = problem.outlook(name, BatteryOutlook).config
        self.ceilings = battery.kwh(1) * ceiling_pct(problem, name)
        soc_pct = problem.outlook(name, BatteryOutlook).soc_pct
        highest_kwh = max(self.ceilings.max(), battery.kwh(soc_pct) * (soc_pct > battery.max_soc_pct + 1))
        self.levels = np.linspace(battery.kwh(battery.floor_pct), highest_kwh, LEVELS)
        self.spacing = float(self.levels[1] - self.levels[0])
        self.buy, self.sell = problem.prices.buy, np.where(problem.export_cap_kw > 0, problem.prices.sell, 0)
        self.penalty = _GOAL * max(problem.price_scale, self.buy.max()) + battery.wear_per_kwh
        # Nothing that the agent commands can hold back export over this limit, so it is never free.
        export_kw, can_curtail = problem.export_cap_kw, problem.settings.grid.curtail_pv
        is_unguarded = (export_kw > 0) & (export_kw < np.inf) & (not can_curtail)
        self._over_export_price = is_unguarded * np.maximum(_OVER_EXPORT * problem.price_scale - self.sell, 0)
        self.goals = {slot: battery.kwh(pct) for slot, pct in soc_goals(problem, name).items()}
        self.mode, self.forced = problem.override_of(name)
        # What a kWh that is traded with the grid has to gain. It grows with time, so the earlier of equal
        # prices wins, which leaves time for a battery that is slower than its label.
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
        self._stop_if_pays, self._stop_otherwise = self.levels[_STOP_IF_PAYS], self.levels[_STOP_OTHERWISE]

    def at_prices(self, buy: Floats, sell: Floats) -> "Valuation":
        prices = replace(self.problem.prices, buy=buy, sell=sell)
        return Valuation(replace(self.problem, prices=prices), self.name, self.net_kw, self.import_cap_kw)

    def through_inverter(self, slot: int, power_kw: Floats, most_kw: Floats | float) -> Floats:
        """The power within a hybrid inverter's limit. It stores what it cannot pass, up to `most_kw`."""
        if self._passable_kw is None:
            return power_kw
        least_kw = self._passable_kw[:, slot, None]
        highest_kw = least_kw + 2 * self.problem.inverter_kw
        return _clip(power_kw, np.minimum(least_kw, np.maximum(most_kw, 0)), highest_kw)

    def values(self, count: int, leftover_price: float) -> Floats:
        """For each of the first `count` slots, the expected later cost of ending it at each level."""
        battery, scenarios, levels = self.battery, len(self.net_kw), self.levels
        starts = np.tile(levels, (scenarios, 1))
        later, mean = -leftover_price * starts, np.full(scenarios, 1 / scenarios)
        # With the scenarios' levels laid end to end, one interpolation serves all of them.
        shifts = np.outer(2 * (levels[-1] - levels[0]) * np.arange(scenarios), np.ones(LEVELS))
        knots, hours = (starts + shifts).ravel(), self.problem.hours[:count, None]
        lowest = np.maximum(levels + hours * stored_kwh(battery, -battery.discharge_kw, 1.0), levels[0])
        highest = levels + hours * stored_kwh(battery, battery.charge_kw, 1.0)
        highest = np.minimum(highest, np.maximum(levels, self.ceilings[:count, None]))
        followed_kwh = stored_kwh(battery, -self.net_kw.T[:count], hours)[..., None]
        values = np.empty((count, LEVELS))
        for slot in reversed(range(count)):
            if slot in self.goals:
                later = later + self.penalty * np.maximum(self.goals[slot] - levels, 0)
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
        """From each level, four others: to buy up to, to store surplus up to, to keep, and to sell down to.

        Each is as far as every step of the way pays. The worth of a kWh need not fall as the battery fills:
        before import is paid for, it is room that has the worth.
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
        """One slot's aims for a charge between two levels."""
        below = min(max(int((kwh - self.levels.item(0)) / self.spacing), 0), LEVELS - 2)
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
        """For each slot and aim, the worth of a stored kWh at which that aim lies."""
        battery, margin = self.battery, MARGIN * self.problem.price_scale
        both, never = np.array([self.buy, self.sell]), np.full(len(self.buy), np.inf)
        bought, stored = both * intake_kwh(battery, 1.0)
        used, sold = (both - battery.wear_per_kwh) * output_kwh(battery, 1.0)
        buys = bought + self._trade_margin * intake_kwh(battery, 1.0) if battery.grid_charge else never
        sells = sold - self._trade_margin * output_kwh(battery, 1.0) if battery.grid_export else -never
        # Prices after the known ones will come in time. A hole among them stays, and has no trades.
        prices = self.problem.prices
        buys = np.where(holes(prices.buy_estimated), np.maximum(buys, self.penalty / 2), buys)
        sells = np.where(holes(prices.sell_estimated), -never, sells)
        return np.asarray(
            np.c_[buys, np.maximum(stored - margin, sells), np.minimum(used + margin, buys), sells]
        )

    def _ends(
        self, slot: int, values: Floats, follows: Floats, lowest: Floats, highest: Floats
    ) -> list[Floats]:
        """For each band worth trying, where it ends in each scenario from each level.

        `follows` is where following the meter would end. The battery can reach from `lowest` to `highest`.
        """
        battery, levels, hours = self.battery, self.levels, self.problem.hours[slot]
        net_kw = self.net_kw[:, slot, None]
        ends, may_store_kw = [], []
        if not self.forced[slot] and not battery.modes:
            buy_to, fill_to, keep, sell_to = self.aims(values, slot)
            low, high = np.where(buy_to > levels, buy_to, keep), np.where(sell_to < levels, sell_to, fill_to)
            ends.append(_clip(follows, low, high))
            may_store_kw.append(battery.charge_kw)
        if not ends or self.sell[slot] > self.buy[slot]:  # then no threshold tells what is best
            for mode in [self.mode] if self.forced[slot] else battery.allowed_modes:
                band, is_fixed = full_band(battery, mode), battery.modes or self.forced[slot]
                least, most = stored_kwh(battery, np.array(band), hours)
                may_store_kw.append(band.max_kw if is_fixed else battery.charge_kw)
                ends.append(_clip(follows, levels + least, levels + most))
        if not battery.modes:  # live readings narrow the band to the grid's limits
            if self._nears_export_cap[slot]:
                export_kw = self.problem.export_cap_kw[slot]
                least_kw = np.minimum(-export_kw - net_kw, np.inf if export_kw else 0)
                ends = [np.maximum(end, levels + stored_kwh(battery, least_kw, hours)) for end in ends]
            if self.nears_import_cap[slot]:
                import_kw = self.import_cap_kw[slot]
                ends = [
                    np.minimum(end, levels + stored_kwh(battery, import_kw - net_kw, hours)) for end in ends
                ]
        if self._passable_kw is not None:
            powers_kw = [power_for(battery, end - levels, hours) for end in ends]
            ends = [
                levels + stored_kwh(battery, self.through_inverter(slot, kw, most_kw), hours)
                for kw, most_kw in zip(powers_kw, may_store_kw, strict=True)
            ]
        return [_clip(end, lowest, highest) for end in ends]


def holes(estimated: Bools) -> Bools:
    """The estimated slots that have a known one after them."""
    return estimated & ~np.logical_and.accumulate(estimated[::-1])[::-1]


def _clip(values: Floats, low: Floats, high: Floats) -> Floats:
    """As np.clip, in a third of the time on arrays this small."""
    return np.minimum(np.maximum(values, low), high)
