"""A simulated heat store: a well-mixed tank."""

import math
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from edgeagent.assets.device import Conditions, SimulatedAsset, Tally, network_tally
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.types import StoreOutlook
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem

_MAINS_WATER_C = 10


class SimulatedStore(SimulatedAsset):
    """Starts half full. Its own thermostat stops at `max_c`, and holds that when it has no command."""

    config: HeatStore

    def start(self, soc_pct: float) -> None:
        self.temperature_c = (self.config.min_c + self.config.max_c) / 2
        self._served_first: list[SimulatedStore] = []

    def connect(self, devices: Mapping[str, SimulatedAsset]) -> None:
        """A shared heat pump's valve prefers the store that comes first in the config."""
        names = {self.name, self.config.shares_source_with or self.name}
        for name, other in takewhile(lambda each: each[0] != self.name, devices.items()):
            if isinstance(other, SimulatedStore) and {name, other.config.shares_source_with} & names:
                self._served_first.append(other)

    @property
    def level(self) -> float:
        return self.temperature_c

    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        draw_kw, cop = self._draw_and_cop(conditions)
        config, command = self.config, self.command(now)
        asked_kw = command["power_kw"] if command and command["mode"] != "release" else config.power_kw
        taken = sum(o.power_kw(now, seconds, conditions, 0) / o.config.power_kw for o in self._served_first)
        asked_kw = min(asked_kw, max(0, 1 - taken) * config.power_kw)
        lacking_c = (command or {}).get("max_c", config.max_c) - self._cooled_c(seconds)
        to_full_kw = lacking_c * config.kwh_per_c * HOUR / seconds + draw_kw
        return float(min(asked_kw, config.power_kw * self.faults.power_share, max(0, to_full_kw) / cop))

    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        draw_kw, cop = self._draw_and_cop(conditions)
        net_heat_kw = power_kw * cop - draw_kw
        heated_c = self._cooled_c(seconds) + net_heat_kw * seconds / HOUR / self.config.kwh_per_c
        self.temperature_c = max(heated_c, min(self.temperature_c, _MAINS_WATER_C))

    def tally(self, truth: Problem, power_kw: Floats, level: Floats | None) -> Tally:
        store, price = self.config, truth.outlook(self.name, StoreOutlook).price
        billed = Tally() if store.electric else network_tally(truth, power_kw, price, store.peak_price_per_kw)
        cold_slots = int(np.count_nonzero(np.asarray(level) < store.min_c - 0.2))
        return billed._replace(cold_hours=truth.slots.step_hours * cold_slots)

    def _draw_and_cop(self, conditions: Conditions) -> tuple[float, float]:
        outlook = conditions.outlooks.get(self.name)
        if not isinstance(outlook, StoreOutlook):
            return 0.0, 1.0
        return float(outlook.draw_kw[conditions.slot]), float(outlook.cop[conditions.slot])

    def _cooled_c(self, seconds: float) -> float:
        config = self.config
        kept_share = math.exp(-config.loss_kw_per_c * seconds / HOUR / config.kwh_per_c)
        return config.ambient_c + (self.temperature_c - config.ambient_c) * kept_share
