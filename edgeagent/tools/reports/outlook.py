"""The report of `outlook`."""

from datetime import timedelta
from typing import Literal

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.display import formatting
from edgeagent.display.charts import Figure, Panel, Trace
from edgeagent.tools.gas.outlook import Outlook, Spread
from edgeagent.tools.reports.days import midnights
from edgeagent.tools.reports.report import Report
from edgeagent.tools.sources import DemandSource


def outlook_report(source: DemandSource, result: Outlook) -> Report:
    calendar = source.calendar
    unit = formatting.unit(source.amount_unit)
    days = result.days
    months = result.months
    end = days[-1].day + timedelta(days=1)
    x = midnights(calendar, [*(day.day for day in days), end])
    temperature = Trace("Mean of past years", "red", x, [day.temperature_c for day in days])
    daily = [
        _with_bands("Daily total", unit, x, [day.total for day in days], "line"),
        Panel("Temperature", "°C", [temperature], reach=()),
    ]
    by_month = midnights(calendar, [*(max(month.first, days[0].day) for month in months), end])
    monthly = [
        _with_bands("Monthly total", unit, by_month, [month.total for month in months], "steps"),
        _with_bands("Highest day", unit, by_month, [month.highest_day for month in months], "steps"),
    ]
    figures = {
        "Day by day": Figure(daily, x[0], x[-1], calendar, "day"),
        "Month by month": Figure(monthly, x[0], x[-1], calendar, "month"),
    }
    low, *_, high = result.total.bands
    headline = {
        f"Total, in {unit}": formatting.number(result.total.mean),
        "Within two standard deviations": f"{formatting.number(low)} to {formatting.number(high)}",
        "Years of weather": str(result.weather_years),
    }
    return Report(
        f"Outlook for {source.name}", f"{days[0].day} to {days[-1].day}", headline, figures, result.warnings
    )


def _with_bands(
    title: str, unit: str, x: Floats, spreads: list[Spread], shape: Literal["line", "steps"]
) -> Panel:
    lowest, low, high, highest = np.array([spread.bands for spread in spreads]).T
    traces = [
        Trace("Expected", "blue", x, [spread.mean for spread in spreads], shape),
        Trace("2 sd", "blue", x, highest, shape, low=lowest),
        Trace("1 sd", "blue", x, high, shape, low=low),
    ]
    return Panel(title, unit, traces, "tall")
