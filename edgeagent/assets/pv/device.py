"""A simulated PV inverter, which keeps to the connection's export limit and to any commanded limits."""

import math

from edgeagent.assets.device import Device
from edgeagent.settings.tariff import Grid


class SimulatedInverter(Device):
    def output_kw(self, now: float, sun_kw: float) -> float:
        """The PV output before any limit on export."""
        limit_kw: float | None = (self.command(now) or {}).get("limit_kw")
        return sun_kw if limit_kw is None else min(sun_kw, limit_kw)

    def curtailed_kw(self, now: float, grid: Grid, sun_kw: float, uncurtailed_grid_kw: float) -> float:
        limits_kw = ((self.command(now) or {}).get("export_limit_kw"), grid.export_limit_kw)
        limit_kw = min((kw for kw in limits_kw if kw is not None), default=math.inf)
        return min(max(0.0, -uncurtailed_grid_kw - limit_kw), sun_kw)
