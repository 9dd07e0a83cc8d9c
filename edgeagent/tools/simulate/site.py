"""A config's devices, wired to one grid connection."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, replace

from edgeagent.assets import kind_of_asset
from edgeagent.assets.device import NO_FAULTS, Conditions, Device, Faults, HeardCommand
from edgeagent.assets.pv.device import SimulatedInverter
from edgeagent.settings import Settings


@dataclass(frozen=True)
class Flows:
    """Mean powers over a stretch of time."""

    grid_kw: float
    load_kw: float  # all consumption, without storage
    pv_kw: float  # after curtailment
    asset_kw: Mapping[str, float]


class SimulatedSite:
    """`faults` is by asset, and `seed` decides which commands are ignored."""

    def __init__(
        self, settings: Settings, soc_pct: float, faults: Mapping[str, Faults], seed: int = 0
    ) -> None:
        self.settings, chance = settings, random.Random(seed)
        self.devices = {
            name: device(name, config, soc_pct, faults.get(name, NO_FAULTS), chance)
            for name, config in settings.assets.items()
            if (device := kind_of_asset(config).device)
        }
        for each in self.devices.values():
            each.connect(self.devices)
        hybrid_first = sorted(self.devices.items(), key=lambda each: not each[1].config.pv_inverter_kw)
        self._storage = {name: each for name, each in hybrid_first if each.config.is_storage}
        self._consumers = {name: each for name, each in self.devices.items() if name not in self._storage}
        self._inverter = SimulatedInverter(NO_FAULTS, chance)
        self._by_topic: dict[str, Device] = {"pv/command": self._inverter}
        self._by_topic |= {f"{each.config.topic}/{name}/command": each for name, each in self.devices.items()}
        self._power_inputs = {name: each.power_inputs(settings)[:1] for name, each in settings.assets.items()}
        self._level_inputs = {name: each.level_input(settings) for name, each in settings.assets.items()}

    def hear(self, topic: str, message: HeardCommand, now: float) -> None:
        """`topic` is without the agent's prefix."""
        if device := self._by_topic.get(topic):
            device.hear(message, now)

    def flows(self, now: float, seconds: float, conditions: Conditions) -> Flows:
        """What would flow in the coming seconds."""
        asset_kw = {
            name: each.power_kw(now, seconds, conditions, 0) for name, each in self._consumers.items()
        }
        load_kw = conditions.base_load_kw + sum(
            kw for name, kw in asset_kw.items() if self.devices[name].config.electric
        )
        sun_kw = output_kw = self._inverter.output_kw(now, conditions.sun_kw)
        grid_kw = load_kw - output_kw
        lit = conditions if output_kw == conditions.sun_kw else replace(conditions, sun_kw=output_kw)
        for name, each in self._storage.items():
            asset_kw[name] = each.power_kw(now, seconds, lit, sun_kw - load_kw)
            grid_kw += asset_kw[name]
            sun_kw = min(sun_kw, asset_kw[name] + (each.config.pv_inverter_kw or math.inf))
        curtailed_kw = max(
            output_kw - sun_kw, self._inverter.curtailed_kw(now, self.settings.grid, output_kw, grid_kw)
        )
        return Flows(grid_kw + curtailed_kw, load_kw, output_kw - curtailed_kw, asset_kw)

    def run(self, now: float, seconds: float, conditions: Conditions) -> Flows:
        """Let the seconds pass, and give what flowed."""
        flows = self.flows(now, seconds, conditions)
        for name, device in self.devices.items():
            device.run(flows.asset_kw[name], seconds, conditions)
        return flows

    def readings(self, flows: Flows) -> dict[str, float]:
        """What exact meters and sensors would show, by input, in the stored units."""
        settings = self.settings
        by_role = {"grid": flows.grid_kw, "load": flows.load_kw, "pv": flows.pv_kw}
        found = {name: by_role[each.role] for name, each in settings.inputs.items() if each.role in by_role}
        for name, device in self.devices.items():
            for meter in self._power_inputs[name]:
                found[meter] = found.get(meter, 0) + flows.asset_kw[name]
            if (sensor := self._level_inputs[name]) and (level := device.reported_level) is not None:
                found[sensor] = level
            found |= device.other_readings()
        return found
