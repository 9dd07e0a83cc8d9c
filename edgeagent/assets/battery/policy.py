"""From the marginal value of stored energy to a battery's band, for any slot and state of charge."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from edgeagent.assets.battery.bands import Band, full_band
from edgeagent.assets.battery.goals import leftover_charge_price
from edgeagent.assets.battery.physics import output_kwh, power_for, stored_kwh
from edgeagent.assets.battery.valuation import MARGIN, STATES, Valuation, columns, in_any, read_at
from edgeagent.core.series import Floats, Ints

_NOISE_PCT = 1.2  # a state of charge this near to an aim counts as having reached it


class BandPolicy:
    def __init__(self, valuation: Valuation) -> None:
        self.valuation, self._problem, self._battery = valuation, valuation.problem, valuation.battery
        count, self._prices = self._problem.slots.count, self._problem.prices
        self._rated = full_band(self._battery)
        self._estimated = self._prices.estimated.tolist()
        self._all_known = not any(self._estimated)
        self._floor, self._ceilings = float(valuation.states[0]), valuation.ceilings.tolist()
        self._values = valuation.values(count, leftover_charge_price(self._problem, valuation.name))
        self._aims = valuation.aims(self._values, slice(count))
        self._bands: dict[tuple[int, float], Band] = {}  # a second course mostly repeats the first

    def __call__(self, slot: int, soc_pct: float) -> Band:
        if (slot, soc_pct) not in self._bands:
            self._bands[slot, soc_pct] = self._band(slot, soc_pct)
        return self._bands[slot, soc_pct]

    def _band(self, slot: int, soc_pct: float) -> Band:
        valuation, battery = self.valuation, self._battery
        if valuation.mode and valuation.forced[slot]:
            return full_band(battery, valuation.mode)
        kwh = battery.kwh(soc_pct)
        low, high = self._edges(slot, kwh)
        if low <= high and valuation.follows_aims[slot]:
            return Band(low, high)
        # With fixed `modes`, or where export pays more than import costs, the options have to be compared.
        options = [Band(min(low, 0), max(high, 0)), Band(low, max(low, 0)), Band(min(high, 0), high)]
        barred = {"charge": low <= 0, "discharge": high >= 0} if not self._all_known else {}
        listed = [full_band(battery, mode) for mode in battery.allowed_modes if not barred.get(mode)]
        return self._cheapest(listed if battery.modes else options + listed, slot, kwh)

    def _edges(self, slot: int, kwh: float) -> tuple[float, float]:
        """The band's edges that end the slot at its aims: one for when the site imports, one for export."""
        battery, hours = self._battery, self._problem.hours.item(slot)
        noise = 0 if slot in self.valuation.goals else battery.kwh(_NOISE_PCT)
        buy_to, fill_to, keep, sell_to = self.valuation.aims_from(self._aims[slot], kwh)
        buy_to = min(buy_to, self._ceilings[slot])

        def toward(aim: float) -> float:
            return self._rated.clamp(power_for(battery, aim - kwh, hours))

        low = toward(keep) if keep < kwh - noise else 0.0
        high = toward(fill_to) if fill_to > kwh + noise else 0.0
        low = -battery.discharge_kw if keep <= self._floor else low
        high = battery.charge_kw if fill_to >= self._ceilings[slot] - 1e-9 else high
        if battery.grid_charge and (buy_to > kwh + noise or self._floor > kwh + noise / 2):
            buy_to = min(buy_to, self._safe_to_buy(slot, kwh))
            low = toward(buy_to) if buy_to > kwh + noise / 2 else low
        if battery.grid_export and sell_to < kwh - noise:
            sell_to = max(sell_to, self._safe_to_sell(slot, kwh))
            high = toward(sell_to) if sell_to < kwh - noise else high
        return low, high

    def expected_costs(self, bands: list[Band], slot: int | Ints, kwh: float | Floats) -> Floats:
        """For each band, the expected cost of this slot and all later ones. Each may have its own slot."""
        valuation, battery = self.valuation, self._battery
        net_kw = columns(valuation.net_kw, slot)
        min_kw, max_kw = np.array([*zip(*bands, strict=True)], float)
        power_kw = np.minimum(np.maximum(-net_kw, min_kw), max_kw)
        if not battery.modes and in_any(valuation.nears_import_cap, slot):
            cap_kw = valuation.import_cap_kw[slot]
            power_kw = np.minimum(power_kw, np.maximum(cap_kw - net_kw, -battery.discharge_kw))
        power_kw = valuation.through_inverter(slot, power_kw, max_kw if battery.modes else battery.charge_kw)
        end = kwh + stored_kwh(battery, power_kw, self._problem.hours[slot])
        end = np.minimum(
            np.maximum(end, np.minimum(kwh, self._floor)), np.maximum(kwh, valuation.ceilings[slot])
        )
        places = ((end - self._floor) / valuation.spacing).clip(0, STATES - 1) + STATES * slot
        cost = valuation.cost(slot, end - kwh) + read_at(self._values, places)
        cost += valuation.penalty * np.maximum(self._floor - end, 0)
        expected: Floats = cost.sum(axis=0) / len(cost)
        return expected

    def _cheapest(self, options: list[Band], slot: int, kwh: float) -> Band:
        """The band with the least expected cost. The first wins a tie."""
        expected = self.expected_costs(options, slot, kwh)
        tie = MARGIN * self._problem.price_scale * self._problem.hours[slot] * 0.01
        return options[int(np.argmax(expected <= expected.min() + tie))]

    def _safe_to_buy(self, slot: int, kwh: float) -> float:
        """The kWh up to which buying pays, even if untrusted price estimates equal the lowest known price."""
        if self._all_known or (self._problem.trusts_estimates and not self._prices.buy_estimated[slot]):
            return np.inf
        valuation = self.valuation
        goals = [goal + valuation.spacing for due, goal in valuation.goals.items() if due >= slot]
        paying = 0 if self._prices.buy_estimated[slot] else valuation.aims_from(self._if_low[slot], kwh)[0]
        return max(self._floor, paying, *goals)

    def _safe_to_sell(self, slot: int, kwh: float) -> float:
        """The kWh down to which selling pays, even if untrusted estimates equal the highest known price."""
        if self._all_known or (self._problem.trusts_estimates and not self._estimated[slot]):
            return -np.inf
        return np.inf if self._estimated[slot] else self.valuation.aims_from(self._if_high[slot], kwh)[3]

    @cached_property
    def _if_low(self) -> Floats:
        return self._aims_if(np.min)

    @cached_property
    def _if_high(self) -> Floats:
        return self._aims_if(np.max)

    def _aims_if(self, extreme: Callable[[Floats], float]) -> Floats:
        """The aims up to the last known import price, if estimated prices equal this extreme of the known."""
        prices, battery = self._prices, self._battery
        buy, sell = (
            np.where(estimated, extreme(each if estimated.all() else each[~estimated]), each)
            for each, estimated in ((prices.buy, prices.buy_estimated), (prices.sell, prices.sell_estimated))
        )
        count = int(np.flatnonzero(~prices.buy_estimated)[-1]) + 1
        worth = leftover_charge_price(self._problem, self.valuation.name)
        if count < len(buy):
            worth = max(0.0, buy[-1] - battery.wear_per_kwh) * output_kwh(battery, 1.0)
        valuation = self.valuation.at_prices(buy, sell)
        return valuation.aims(valuation.values(count, worth), slice(count))
