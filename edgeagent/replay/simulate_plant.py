"""The simulated site: devices that do as they are told, as far as physics lets them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from edgeagent.core.commands import BatteryCommand, Command, PvCommand, SwitchCommand
from edgeagent.plan import bands, heat
from edgeagent.plan.bands import Band, Limits, Unit
from edgeagent.settings import Settings


class Truth(NamedTuple):
    """What one slot really brings."""

    load_kw: float
    pv_kw: float
    draw_kw: Mapping[str, float]
    cop: Mapping[str, float]


class Flows(NamedTuple):
    grid_kw: float
    curtail_kw: float
    battery_kw: dict[str, float]
    switched_kw: dict[str, float]  # loads and heat stores


class Plant:
    def __init__(self, settings: Settings, soc_pct: float, store_c: Mapping[str, float]) -> None:
        self.settings = settings
        self.soc_pct = dict.fromkeys(settings.batteries, soc_pct)
        self.store_c = dict(store_c)

    def electric_kw(self, switched_kw: Mapping[str, float]) -> float:
        stores = self.settings.heat_stores
        return sum(kw for name, kw in switched_kw.items() if name not in stores or stores[name].electric)

    def switched_kw(self, commands: list[Command], truth: Truth, hours: float) -> dict[str, float]:
        """A released load is off. A store's own thermostat stops at `max_c`, and on release holds that."""
        found = {}
        for command in commands:
            if not isinstance(command, SwitchCommand):
                continue
            name, found[command.asset] = command.asset, command.power_kw
            if store := self.settings.heat_stores.get(name):
                full_kw = heat.power_to_reach(
                    store, self.store_c[name], store.max_c, truth.draw_kw[name], hours
                )
                asked_kw = store.power_kw if command.mode == "release" else command.power_kw
                found[name] = min(asked_kw, full_kw / truth.cop[name])
        return found

    def run(
        self, commands: list[Command], switched_kw: dict[str, float], truth: Truth, hours: float
    ) -> Flows:
        """Let time pass. Each battery follows its band, within the charge and grid limits."""
        settings, grid = self.settings, self.settings.grid
        for name, store in settings.heat_stores.items():
            net_kw = switched_kw[name] * truth.cop[name] - truth.draw_kw[name]
            self.store_c[name] = heat.temperature_after(store, self.store_c[name], net_kw, hours)
        limits_kw = [c.export_limit_kw for c in commands if isinstance(c, PvCommand)] + [grid.export_limit_kw]
        export_kw = min((kw for kw in limits_kw if kw is not None), default=math.inf)
        surplus_kw = truth.pv_kw - truth.load_kw - self.electric_kw(switched_kw)
        units = {}
        for command in commands:
            if isinstance(command, BatteryCommand):
                battery = settings.batteries[command.asset]
                able = bands.able(battery, self.soc_pct[command.asset], hours, battery.floor_pct)
                units[command.asset] = Unit(battery, Band(command.min_kw, command.max_kw), able)
        narrowed = bands.narrow(
            list(units.values()), surplus_kw, Limits(grid.import_limit_kw or math.inf, export_kw)
        )
        battery_kw = {}
        for (name, unit), band in zip(units.items(), narrowed, strict=True):
            battery_kw[name] = band.within(unit.able).clamp(surplus_kw)
            self.soc_pct[name] = bands.soc_after(unit.battery, self.soc_pct[name], battery_kw[name], hours)
        grid_kw = sum(battery_kw.values()) - surplus_kw
        curtail_kw = min(max(0.0, -grid_kw - export_kw), truth.pv_kw)
        return Flows(grid_kw + curtail_kw, curtail_kw, battery_kw, switched_kw)
