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
from edgeagent.core.memo import memoised
from edgeagent.core.series import Bools, Floats, Ints
from edgeagent.plan.problem import Problem
from edgeagent.plan.site_model import delay_cost

STATES = 41
MARGIN = 0.003  # of the typical price: the least gain for which a battery leaves self-consumption
_OVER_EXPORT = 0.5  # the least cost, in typical prices, of a kWh over an export limit
_GOAL = 10.0  # the penalty, in highest prices, for a kWh over the import limit or under a target
# By aim and state, as indices of states. Two aims look at the step above a state, and two at the one below.
_EACH, _TOP, _BOTTOM = np.arange(STATES), np.full(STATES, STATES - 1), np.zeros(STATES, np.intp)
_STEP_FROM = np.array([_EACH, _EACH, _EACH - 1, _EACH - 1]).clip(0, STATES - 2)
_STEPS = _STEP_FROM + (STATES - 1) * np.arange(4)[:, None]  # with the aims' steps laid end to end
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
        over_export_price = is_unguarded * np.maximum(_OVER_EXPORT * problem.price_scale - self.sell, 0)
        self._over_export_cost = (self.sell + over_export_price) * problem.hours
        self.goals = {slot: battery.kwh(pct) for slot, pct in soc_goals(problem, name).items()}
        self.mode, self.forced = problem.override_of(name)
        # The least gain for a kWh that is traded with the grid. It grows with time, so the earlier of equal
        # prices wins, which leaves time for a battery that is slower than its rating.
        self._trade_margin = MARGIN * problem.price_scale + delay_cost(problem, problem.edges[:-1])
        self._unit_costs = self._costs_per_kw()
        self._thresholds = self._worth_thresholds()[..., None] * self.spacing
        # For a hybrid inverter: the battery power under which PV is clipped, or discharge cannot pass.
        pv_kw = problem.pv_kw[None] if problem.pv_scenarios is None else problem.pv_scenarios
        self._passable_kw = pv_kw - battery.inverter_kw if battery.inverter_kw else None
        # For each slot, whether the battery could take the site over a limit. Mostly it cannot.
        most_kw = battery.charge_kw if self._passable_kw is None else np.inf
        self.nears_import_cap = net_kw.max(axis=0) + most_kw > import_cap_kw
        self._nears_export_cap = battery.discharge_kw - net_kw.min(axis=0) > export_kw
        self._nears_a_limit = self.nears_import_cap | self._nears_export_cap | bool(battery.inverter_kw)
        # Where the aims give the best band. Elsewhere, each mode has to be tried.
        self.follows_aims = (~self.forced & (self.sell <= self.buy) & (not battery.modes)).tolist()

    def at_prices(self, buy: Floats, sell: Floats) -> "Valuation":
        prices = replace(self.problem.prices, buy=buy, sell=sell)
        return Valuation(replace(self.problem, prices=prices), self.name, self.net_kw, self.import_cap_kw)

    def through_inverter(self, slot: int | Ints, power_kw: Floats, most_kw: Floats | float) -> Floats:
        """The battery power that a hybrid inverter's limit allows. Excess PV is stored, up to `most_kw`."""
        if self._passable_kw is None:
            return power_kw
        least_kw = columns(self._passable_kw, slot)
        highest_kw = least_kw + 2 * self.problem.inverter_kw
        return _clip(power_kw, np.minimum(least_kw, np.maximum(most_kw, 0)), highest_kw)

    def values(self, count: int, leftover_price: float) -> Floats:
        """The expected cost to go from the end of each of the first `count` slots, for each state.

        Only the differences between a slot's states have a meaning.
        """
        battery, scenarios, states = self.battery, len(self.net_kw), self.states
        later, mean = np.tile(-leftover_price * states, (scenarios, 1)), np.full(scenarios, 1 / scenarios)
        starts = np.arange(later.size, dtype=float).reshape(later.shape)  # each state's place in `later`
        hours = self.problem.hours[:count, None]
        least = np.maximum(hours * stored_kwh(battery, -battery.discharge_kw, 1.0), states[0] - states)
        headroom = np.maximum(self.ceilings[:count, None] - states, 0)
        most = np.minimum(hours * stored_kwh(battery, battery.charge_kw, 1.0), headroom)
        follows = stored_kwh(battery, -self.net_kw.T[:count], hours)[..., None]
        least, most = (each[:, None].repeat(2, axis=1) for each in (least, most))  # for both edges of a band
        values = np.empty((count, STATES))
        for slot in reversed(range(count)):
            if slot in self.goals:
                later = later + self.penalty * np.maximum(self.goals[slot] - states, 0)
            values[slot] = expected = mean.dot(later)
            costs = []
            for change in self._changes(slot, expected, follows[slot], least[slot], most[slot]):
                cost = self.cost(slot, change)
                cost += read_at(later, starts + change * (1 / self.spacing))
                costs.append(cost)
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
        return self.states.take(_aimed_states(self._pays(values, slots)))

    def _pays(self, values: Floats, slots: int | slice) -> Bools:
        """By aim and step between two states, whether the marginal value is above the aim's threshold."""
        return (values[..., :-1] - values[..., 1:])[..., None, :] > self._thresholds[slots]

    def aims_from(self, aims: Floats, kwh: float) -> list[float]:
        """One slot's four aims, for a stored energy between two states."""
        below = min(max(int((kwh - self.states.item(0)) / self.spacing), 0), STATES - 2)
        return [aims.item(0, below), aims.item(1, below), aims.item(2, below + 1), aims.item(3, below + 1)]

    def cost(self, slot: int | Ints, change_kwh: Floats) -> Floats:
        """The slot's cost if the stored energy changes by this much, less a constant for each scenario.

        Rows are scenarios. Each column may have a slot of its own.
        """
        units = self._unit_costs[:, slot]
        hours, charging, discharging, per_grid_kw = units.tolist() if isinstance(slot, int) else units
        power_kw = power_for(self.battery, change_kwh, hours)
        grid_kw = columns(self.net_kw, slot) + power_kw
        cost: Floats = np.maximum(power_kw * charging, power_kw * discharging)
        cost += np.abs(grid_kw) * per_grid_kw
        if not in_any(self._nears_a_limit, slot):
            return cost
        if self._passable_kw is not None:
            clipped_kw = np.maximum(columns(self._passable_kw, slot) - power_kw, 0)
            unsold_kw = np.minimum(clipped_kw, np.maximum(-grid_kw, 0))
            cost += (unsold_kw * self.sell[slot] + (clipped_kw - unsold_kw) * self.buy[slot]) * hours
            grid_kw += clipped_kw
        if in_any(self._nears_export_cap, slot):
            cost += np.maximum(-self.problem.export_cap_kw[slot] - grid_kw, 0) * self._over_export_cost[slot]
        if in_any(self.nears_import_cap, slot):
            cost += np.maximum(grid_kw - self.import_cap_kw[slot], 0) * (self.penalty * hours)
        return cost

    def _costs_per_kw(self) -> Floats:
        """For each slot: its hours, and the costs of a kW of battery power in each direction, and of |grid|.

        With max(x, 0) = (x + |x|) / 2, these hold the bill and the wear. The margin is on the power that goes
        beyond covering the load or storing the surplus: (|battery| + |grid| - |net load|) / 2.
        """
        hours, wear, margin = self.problem.hours, self.battery.wear_per_kwh, self._trade_margin
        both = self.buy + self.sell
        twice = (both + margin, both - margin - 2 * wear, margin + self.buy - self.sell)
        return np.array([hours, *(each * hours / 2 for each in twice)])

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
        return np.array([buys, np.maximum(stored - margin, sells), np.minimum(used + margin, buys), sells]).T

    def _changes(
        self, slot: int, values: Floats, follows: Floats, least: Floats, most: Floats
    ) -> list[Floats]:
        """For each candidate band, the change in stored energy, by scenario and starting state.

        `follows` is the change from following the meter. The battery can do from `least` to `most`.
        """
        battery, hours = self.battery, self.problem.hours.item(slot)
        is_listed = self.forced[slot] or battery.modes
        bands, may_store_kw = [], []
        if not is_listed:
            bands.append(_to_edges(self._pays(values, slot), self.spacing))
            may_store_kw.append(battery.charge_kw)
        if not self.follows_aims[slot]:
            for mode in [self.mode] if self.forced[slot] else battery.allowed_modes:
                band = full_band(battery, mode)
                bands.append(stored_kwh(battery, np.array(band)[:, None], hours))
                may_store_kw.append(band.max_kw if is_listed else battery.charge_kw)
        changes = []
        for wanted in bands:
            edges = _clip(wanted, least, most)
            changes.append(_clip(follows, edges[0], edges[1]))
        if not self._nears_a_limit[slot]:
            return changes
        if not battery.modes:  # live readings narrow the band to the grid's limits
            if self._nears_export_cap[slot]:
                export_kw = self.problem.export_cap_kw[slot]
                least_kw = np.minimum(-export_kw - self.net_kw[:, slot, None], np.inf if export_kw else 0)
                changes = [np.maximum(each, stored_kwh(battery, least_kw, hours)) for each in changes]
            if self.nears_import_cap[slot]:
                most_kw = self.import_cap_kw[slot] - self.net_kw[:, slot, None]
                changes = [np.minimum(each, stored_kwh(battery, most_kw, hours)) for each in changes]
        if self._passable_kw is not None:
            changes = [
                stored_kwh(battery, self.through_inverter(slot, power_for(battery, each, hours), kw), hours)
                for each, kw in zip(changes, may_store_kw, strict=True)
            ]
        return [_clip(each, least[0], most[0]) for each in changes]


def _aimed_states(pays: Bools) -> Ints:
    """By aim and state, the index of the state that is aimed at."""
    by_state = pays.reshape(*pays.shape[:-2], -1).take(_STEPS, -1)
    found: Ints = np.where(by_state, _STOP_IF_PAYS, _STOP_OTHERWISE)
    ups, downs = found[..., :2, ::-1], found[..., 2:, :]
    np.minimum.accumulate(ups, axis=-1, out=ups)
    np.maximum.accumulate(downs, axis=-1, out=downs)
    return found


@memoised(1024)
def _to_edges(pays: Bools, spacing: float) -> Floats:
    """From each state, the change in kWh at the band's lower edge, and at its upper edge."""
    buy_to, fill_to, keep, sell_to = (_aimed_states(pays) - _EACH) * spacing
    return np.array([np.where(buy_to > 0, buy_to, keep), np.where(sell_to < 0, sell_to, fill_to)])


def read_at(values: Floats, places: Floats) -> Floats:
    """The values at these fractional places of their flattened array, interpolated linearly."""
    flat, below = values.ravel(), places.astype(np.intp)
    found = places - below
    found *= (flat[1:] - flat[:-1]).take(below, mode="clip")
    found += flat.take(below)
    return found


def columns(by_scenario: Floats, slot: int | Ints) -> Floats:
    """The column of one slot, or of each of these slots."""
    return by_scenario[:, slot, None] if isinstance(slot, int) else by_scenario[:, slot]


def in_any(flags: Bools, slot: int | Ints) -> bool:
    return bool(flags[slot] if isinstance(slot, int) else flags[slot].any())


def holes(estimated: Bools) -> Bools:
    """The slots with an estimated price that have a known price after them."""
    return estimated & ~np.logical_and.accumulate(estimated[::-1])[::-1]


def _clip(values: Floats, low: Floats, high: Floats) -> Floats:
    """As np.clip, in a third of the time on arrays this small."""
    return np.minimum(np.maximum(values, low), high)
