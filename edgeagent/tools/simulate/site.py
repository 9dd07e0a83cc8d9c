"""A config's devices, wired to one grid connection."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgeagent.assets.device import (
    NO_FAULTS,
    Device,
    Faults,
    Message,
    SimulatedBattery,
    SimulatedLoad,
    SimulatedStore,
)
from edgeagent.settings import Settings


@dataclass(frozen=True)
class Conditions:
    """What the household and the weather do. The mappings are by heat store."""

    base_load_kw: float
    sun_kw: float = 0.0  # what PV could give
    draw_kw: Mapping[str, float] = field(default_factory=dict)
    cop: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Flows:
    """Mean powers over a stretch of time."""

    grid_kw: float
    load_kw: float  # all consumption, without batteries
    pv_kw: float  # after curtailment
    asset_kw: Mapping[str, float]


class SimulatedSite:
    """Heat stores start half full. `faults` is by asset, and `seed` decides which commands are ignored."""

    def __init__(
        self, settings: Settings, soc_pct: float, faults: Mapping[str, Faults], seed: int = 0
    ) -> None:
        self.settings, chance = settings, random.Random(seed)
        self.batteries = {
            name: SimulatedBattery(config, soc_pct, faults.get(name, NO_FAULTS), chance)
            for name, config in settings.batteries.items()
        }
        self.loads = {
            name: SimulatedLoad(config, faults.get(name, NO_FAULTS), chance)
            for name, config in settings.loads.items()
        }
        self.stores = {
            name: SimulatedStore(each, (each.min_c + each.max_c) / 2, faults.get(name, NO_FAULTS), chance)
            for name, each in settings.heat_stores.items()
        }
        self._inverter = Device(NO_FAULTS, chance)
        self._by_topic: dict[str, Device] = {"pv/command": self._inverter}
        for kind, devices in (("battery", self.batteries), ("load", self.loads), ("heat_store", self.stores)):
            self._by_topic |= {f"{kind}/{name}/command": device for name, device in devices.items()}

    def hear(self, topic: str, message: Message, now: float) -> None:
        """`topic` is without the agent's prefix."""
        if device := self._by_topic.get(topic):
            device.hear(message, now)

    def flows(self, now: float, seconds: float, conditions: Conditions) -> Flows:
        """What would flow in the coming seconds."""
        asset_kw = {name: load.power_kw(now) for name, load in self.loads.items()}
        load_kw = conditions.base_load_kw + sum(asset_kw.values())
        for name, store in self.stores.items():
            draw_kw, cop = conditions.draw_kw.get(name, 0), conditions.cop.get(name, 1)
            asset_kw[name] = store.power_kw(now, seconds, draw_kw, cop)
            load_kw += asset_kw[name] if store.config.electric else 0
        grid_kw = load_kw - conditions.sun_kw
        for name, battery in self.batteries.items():
            asset_kw[name] = battery.power_kw(now, seconds, conditions.sun_kw - load_kw)
            grid_kw += asset_kw[name]
        curtailed_kw = min(max(0.0, -grid_kw - self._export_limit_kw(now)), conditions.sun_kw)
        return Flows(grid_kw + curtailed_kw, load_kw, conditions.sun_kw - curtailed_kw, asset_kw)

    def run(self, now: float, seconds: float, conditions: Conditions) -> Flows:
        """Let the seconds pass, and give what flowed."""
        flows = self.flows(now, seconds, conditions)
        for name, device in (self.batteries | self.loads).items():
            device.run(flows.asset_kw[name], seconds)
        for name, store in self.stores.items():
            heat_kw = flows.asset_kw[name] * conditions.cop.get(name, 1)
            store.run(heat_kw - conditions.draw_kw.get(name, 0), seconds)
        return flows

    def readings(self, flows: Flows) -> dict[str, float]:
        """What exact meters and sensors would show, by input, in the stored units."""
        settings = self.settings
        by_role = {"grid": flows.grid_kw, "load": flows.load_kw, "pv": flows.pv_kw}
        found = {name: by_role[each.role] for name, each in settings.inputs.items() if each.role in by_role}
        for name, battery in self.batteries.items():
            found |= dict.fromkeys(settings.power_inputs(name)[:1], flows.asset_kw[name])
            if sensor := settings.soc_input(name):
                found[sensor] = battery.reported_pct
        for name, config in (settings.loads | settings.heat_stores).items():
            if config.power_input:
                found[config.power_input] = flows.asset_kw[name]
        return found | {store.config.temperature_input: store.temperature_c for store in self.stores.values()}

    def _export_limit_kw(self, now: float) -> float:
        commanded_kw = (self._inverter.command(now) or {}).get("export_limit_kw")
        limits_kw = (commanded_kw, self.settings.grid.export_limit_kw)
        return min((kw for kw in limits_kw if kw is not None), default=math.inf)
