"""A simulated PV inverter, which keeps export within the connection's limit and any commanded one."""

import math

from edgeagent.assets.device import Device
from edgeagent.settings.tariff import Grid


class SimulatedInverter(Device):
    def curtailed_kw(self, now: float, grid: Grid, sun_kw: float, uncurtailed_grid_kw: float) -> float:
        limits_kw = ((self.command(now) or {}).get("export_limit_kw"), grid.export_limit_kw)
        limit_kw = min((kw for kw in limits_kw if kw is not None), default=math.inf)
        return min(max(0.0, -uncurtailed_grid_kw - limit_kw), sun_kw)
