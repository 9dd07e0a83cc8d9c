"""Prints the demo's running table: each simulated device's command beside its measured power."""

from typing import Any

import click

from edgeagent.core.calendar import Calendar
from edgeagent.tools.demo.home import WATER_HEATER_KW, Home

_ROW_SECONDS = 5


class LiveTable:
    def __init__(self, home: Home, calendar: Calendar) -> None:
        self.commands: dict[str, dict[str, Any]] = {}  # the latest, by topic
        self._home, self._calendar = home, calendar
        self._printed_at = 0.0
        self._remark = ""

    def print_heading(self) -> None:
        limit_kw = self._home.site.settings.grid.import_limit_kw
        click.echo(
            "\nLive, in kW. The simulated devices lag, and now and then miss a command. Every ten minutes\n"
            f"a water heater draws {WATER_HEATER_KW} kW, and the import limit is {limit_kw:g} kW.\n"
            f"{'':8}{'grid':>7}{'home':>7}{'pv':>7}{'battery told':>14}{'does':>6}{'car told':>10}{'does':>6}"
        )

    def print_row(self, now: float) -> None:
        battery, car = (self.commands.get(f"{asset}/command") for asset in ("battery/home", "load/car"))
        if not battery or not car or abs(now - self._printed_at) < _ROW_SECONDS:
            return
        flows, self._printed_at = self._home.flows, now
        remark = f"Battery: {battery['reason']}. Car: {car['reason']}."
        car_kw = flows.asset_kw["car"]
        click.echo(
            f"{self._calendar.local(now):%H:%M:%S}{flows.grid_kw:7.1f}{flows.load_kw - car_kw:7.1f}"
            f"{flows.pv_kw:7.1f}{battery['setpoint_kw']:14.1f}{flows.asset_kw['home']:6.1f}"
            f"{car['power_kw']:10.1f}{car_kw:6.1f}" + (f"  {remark}" if remark != self._remark else "")
        )
        self._remark = remark
