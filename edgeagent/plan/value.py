"""What stored energy is worth when load and PV are uncertain, and the band that follows from that.

A dynamic programme runs back from the horizon over levels of charge and scenarios of net load. Where
a kWh in the battery is worth more than it costs to buy, the battery charges; where it is worth less
than it sells for, it discharges; in between it follows the meter. Those thresholds are the band.
"""

from functools import cached_property

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan.bands import Band, allowed_modes, full_band
from edgeagent.plan.problem import Problem

LEVELS = 41
PERSISTENCE_HOURS = 12.0  # how long a day tends to go on as it began: sunny or dull, busy or away
_MARGIN = 0.003  # of a usual price: the least gain for which it leaves self-consumption
_GOAL = 10.0  # the penalty, in highest prices, for a kWh over the import limit or under a target
_NOISE_PCT = 1.2  # a state of charge this near to a level is at it


class Valuation:
    """One battery's bands. `net_kw` has a row for each scenario of what the rest of the site draws."""

    def __init__(self, problem: Problem, name: str, net_kw: Floats, import_cap_kw: Floats) -> None:
        self.problem, self.name, self.net_kw, self.import_cap_kw = problem, name, net_kw, import_cap_kw
        self.battery = battery = problem.settings.batteries[name]
        self.levels = np.linspace(battery.kwh(battery.floor_pct), battery.kwh(battery.max_soc_pct), LEVELS)
        self.spacing = self.levels[1] - self.levels[0]
        self.buy, self.sell = problem.prices.buy, problem.prices.sell * (problem.export_cap_kw > 0)
        self.penalty = _GOAL * max(problem.price_scale, self.buy.max()) + battery.wear_per_kwh
        self.goals = {slot: battery.kwh(pct) for slot, pct in problem.soc_goals(name).items()}
        self.mode, self.forced = problem.forced(name)
        estimated = problem.prices.estimated
        self.known = int(np.argmax(estimated)) if estimated.any() else problem.slots.count
        self.thresholds = self._thresholds()
        self.values = self._values(problem.slots.count, problem.leftover_battery_price(name))
        self.aims = self._aims(self.values, self.thresholds)

    def band(self, slot: int, soc_pct: float) -> Band:
        battery, hours = self.battery, self.problem.hours[slot]
        if self.mode and self.forced[slot]:
            return full_band(battery, self.mode)
        kwh, noise = battery.kwh(soc_pct), 0 if slot in self.goals else battery.kwh(_NOISE_PCT)
        buy_to, keep, fill_to, sell_to = self.aims[slot].tolist()
        if buy_to > kwh + noise:
            buy_to = min(buy_to, self._safe_to_buy(slot))
        if sell_to < kwh - noise:
            sell_to = max(sell_to, self._safe_to_sell(slot))
        floor, ceiling = self.levels[0], self.levels[-1]
        up, down = battery.charge_kw, -battery.discharge_kw

        def toward(level: float) -> float:
            return min(max(float(self._power(level - kwh, hours)), down), up)

        buys = battery.grid_charge and buy_to > kwh + (noise if buy_to > floor else noise / 2)
        sells = battery.grid_export and sell_to < kwh - noise and kwh > floor
        low = toward(buy_to) if buys else down if keep <= floor else toward(keep) * (keep < kwh - noise)
        high = (
            toward(sell_to)
            if sells
            else up
            if fill_to >= ceiling
            else toward(fill_to) * (fill_to > kwh + noise)
        )
        if battery.modes:
            barred = {"charge": not buys, "discharge": not sells}
            options = [full_band(battery, mode) for mode in allowed_modes(battery) if not barred.get(mode)]
        elif low > high or self.sell[slot] > self.buy[slot]:
            options = [Band(min(low, 0), max(high, 0)), Band(low, max(low, 0)), Band(min(high, 0), high)]
        else:
            return Band(low, high)
        return self._best(options, slot, kwh)

    def _best(self, options: list[Band], slot: int, kwh: float) -> Band:
        """Of a few bands, the one with the least expected cost. The first wins a tie."""
        net_kw, hours, levels = self.net_kw[:, slot], self.problem.hours[slot], self.levels
        edges = np.array(options)
        end = kwh + self._stored(np.clip(-net_kw, edges[:, :1], edges[:, 1:]), hours)
        end = np.clip(end, min(kwh, levels[0]), max(kwh, levels[-1]))
        later = np.interp(end, levels, self.values[slot]) + self.penalty * np.maximum(levels[0] - end, 0)
        cost = (self._cost(slot, net_kw, self._power(end - kwh, hours)) + later).mean(axis=1)
        tie = _MARGIN * self.problem.price_scale * hours * 0.01
        return options[int(np.argmax(cost <= cost.min() + tie))]

    def _safe_to_buy(self, slot: int) -> float:
        """How far buying pays even if the unpublished prices turn out as low as the lowest known."""
        if self.known == self.problem.slots.count:
            return np.inf
        for_goals = max([kwh + self.spacing for due, kwh in self.goals.items() if due >= slot], default=0)
        return max(self.levels[0], for_goals, self._if_low[slot] if slot < self.known else 0)

    def _safe_to_sell(self, slot: int) -> float:
        """How far selling pays even if they turn out as high as the highest known."""
        if self.known == self.problem.slots.count:
            return -np.inf
        return float(self._if_high[slot]) if slot < self.known else np.inf

    @cached_property
    def _if_low(self) -> Floats:
        return self._known_aims(self.buy[: self.known].min())[:, 0]

    @cached_property
    def _if_high(self) -> Floats:
        return self._known_aims(self.buy[: self.known].max())[:, 3]

    def _known_aims(self, later_price: float) -> Floats:
        worth = max(0.0, later_price - self.battery.wear_per_kwh) * self.battery.discharge_efficiency
        return self._aims(self._values(self.known, worth), self.thresholds[: self.known])

    def _thresholds(self) -> Floats:
        """The worth of a stored kWh above which the battery buys, keeps, stores surplus, does not sell."""
        battery, margin = self.battery, _MARGIN * self.problem.price_scale
        never = np.full(len(self.buy), np.inf)
        worth_in = [price / battery.charge_efficiency for price in (self.buy, self.sell)]
        worth_out = [
            (price - battery.wear_per_kwh) * battery.discharge_efficiency for price in (self.buy, self.sell)
        ]
        buys = worth_in[0] + margin if battery.grid_charge else never
        sells = worth_out[1] - margin if battery.grid_export else -never
        return np.stack(
            [buys, np.minimum(worth_out[0] + margin, buys), np.maximum(worth_in[1] - margin, sells), sells],
            axis=1,
        )

    def _aims(self, values: Floats, thresholds: Floats) -> Floats:
        """For each row of values, the four levels of charge at which the worth falls to the thresholds."""
        worth = (values[:, None, :-1] - values[:, None, 1:]) / self.spacing
        aims: Floats = self.levels[(worth > thresholds[..., None]).sum(axis=2)]
        return aims

    def _values(self, count: int, leftover_price: float) -> Floats:
        """For each of the first slots, the expected later cost of ending it at each level."""
        scenarios = len(self.net_kw)
        later = np.tile(-leftover_price * self.levels, (scenarios, 1))
        first_of_row = LEVELS * np.arange(scenarios)[:, None]
        stays = np.exp(-self.problem.hours / PERSISTENCE_HOURS)
        values = np.empty((count, LEVELS))
        for slot in reversed(range(count)):
            if slot in self.goals:
                later = later + self.penalty * np.maximum(self.goals[slot] - self.levels, 0)
            values[slot] = later.sum(axis=0) / scenarios
            if slot == 0:
                break
            later = stays[slot] * later + (1 - stays[slot]) * values[slot]
            best = None
            for end in self._ends(slot, later):
                place = (end - self.levels[0]) / self.spacing
                below = np.minimum(place.astype(int), LEVELS - 2)
                share = place - below
                below += first_of_row
                power_kw = self._power(end - self.levels, self.problem.hours[slot])
                cost = self._cost(slot, self.net_kw[:, slot, None], power_kw)
                cost += later.take(below) * (1 - share) + later.take(below + 1) * share
                best = cost if best is None else np.minimum(best, cost)
            later = later if best is None else best
        return values

    def _ends(self, slot: int, later: Floats) -> list[Floats]:
        """For each band worth trying, where it ends from each level in each scenario."""
        battery, levels, hours = self.battery, self.levels, self.problem.hours[slot]
        net_kw = self.net_kw[:, slot, None]
        follows = levels + self._stored(-net_kw, hours)
        lowest = np.maximum(levels - battery.discharge_kw * hours / battery.discharge_efficiency, levels[0])
        highest = np.minimum(levels + battery.charge_kw * hours * battery.charge_efficiency, levels[-1])
        if self.forced[slot] or battery.modes:
            modes = [self.mode or ""] if self.forced[slot] else allowed_modes(battery)
            steps = [self._stored(np.array(full_band(battery, mode)), hours) for mode in modes]
            ends = [_clip(follows, levels + least, levels + most) for least, most in steps]
        else:
            aims = self._aims(later, self.thresholds[slot])
            low, high = _clip(levels, aims[:, :1], aims[:, 1:2]), _clip(levels, aims[:, 2:3], aims[:, 3:])
            ends = [_clip(follows, low, high)]
            if self.sell[slot] > self.buy[slot]:
                ends.append(_clip(follows, low, np.maximum(low, levels)))
        if not battery.modes:  # live readings narrow the band to the grid's limits
            if (export_kw := self.problem.export_cap_kw[slot]) < np.inf:
                least_kw = np.minimum(-export_kw - net_kw, np.inf if export_kw else 0)
                ends = [np.maximum(end, levels + self._stored(least_kw, hours)) for end in ends]
            if (import_kw := self.import_cap_kw[slot]) < np.inf:
                ends = [np.minimum(end, levels + self._stored(import_kw - net_kw, hours)) for end in ends]
        return [_clip(end, lowest, highest) for end in ends]

    def _cost(self, slot: int, net_kw: Floats, power_kw: Floats) -> Floats:
        grid_kw = net_kw + power_kw
        sell, cap_kw = self.sell[slot], self.import_cap_kw[slot]
        cost = sell * np.maximum(grid_kw, -self.problem.export_cap_kw[slot])
        cost += (self.buy[slot] - sell) * np.maximum(grid_kw, 0)
        if cap_kw < np.inf:
            cost += self.penalty * np.maximum(grid_kw - cap_kw, 0)
        if self.battery.wear_per_kwh:
            cost -= self.battery.wear_per_kwh * np.minimum(power_kw, 0)
        total: Floats = cost * self.problem.hours[slot]
        return total

    def _stored(self, power_kw: Floats, hours: float) -> Floats:
        into, out = hours * self.battery.charge_efficiency, hours / self.battery.discharge_efficiency
        return np.minimum(power_kw * into, power_kw * out)

    def _power(self, stored_kwh: Floats | float, hours: float) -> Floats:
        into, out = hours * self.battery.charge_efficiency, hours / self.battery.discharge_efficiency
        return np.maximum(stored_kwh / into, stored_kwh / out)


def _clip(values: Floats, low: Floats, high: Floats) -> Floats:
    """As np.clip, in a third of the time on arrays this small."""
    return np.minimum(np.maximum(values, low), high)
