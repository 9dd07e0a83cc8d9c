"""The report of `inspect`."""

from collections import Counter

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.roles import ROLES
from edgeagent.core.series import Floats
from edgeagent.display import formatting
from edgeagent.display.charts import Figure, Lanes, Panel, Trace
from edgeagent.tools.gas.inspection import Inspection, SlotInspection
from edgeagent.tools.gas.totals import MONTHS
from edgeagent.tools.reports.days import ChartDays, dates, midnights
from edgeagent.tools.reports.report import Report
from edgeagent.tools.sources import DemandSource

_MOST_SEASONS = 20  # more would draw as a solid block


def inspection_report(source: DemandSource, result: Inspection) -> Report:
    calendar, totals, slots = source.calendar, result.totals, result.slots
    x = midnights(calendar, map(totals.start, range(len(totals.amounts) + 1)))
    headline, figures = {}, {}
    if slots:
        runs = Counter(finding.fault for finding in slots.findings)
        headline = {
            "Slots measured": formatting.amount(
                100 * slots.counts["measured"] / len(slots.series.values), "%", 1
            ),
            "Gaps": str(runs["gap"]),
            "Implausible runs": str(runs.total() - runs["gap"] - runs["atypical"]),
            "Atypical runs": str(runs["atypical"]),
        }
        figures["Readings"] = _readings(
            calendar, formatting.unit(ROLES[source.slots().kind].unit), result, slots
        )
    headline[f"Missing {totals.period}s"] = f"{len(result.missing_periods)} of {len(totals.amounts)}"
    headline["Lasting changes"] = str(len(result.shifts))
    if len(totals.amounts):
        figures[f"Totals by {totals.period}"] = _totals(
            calendar, formatting.unit(source.amount_unit), result, x
        )
    if slots and len(slots.autocorrelation) > 1:
        step_hours = slots.series.slots.step_hours
        figures["Autocorrelation of slots"] = _correlations(slots.autocorrelation, step_hours, "hours")
    if len(result.autocorrelation) > 1:
        figures["Autocorrelation of totals"] = _correlations(result.autocorrelation, 1, f"{totals.period}s")
    start, end = (slots.series.start, slots.series.end) if slots else (x[0], x[-1])
    return Report(f"Inspection of {source.name}", dates(calendar, start, end), headline, figures)


def _readings(calendar: Calendar, unit: str, result: Inspection, slots: SlotInspection) -> Figure:
    """The chart of daily demand and findings. It draws the mended values, as one spike would flatten it."""
    series, days = slots.mended, ChartDays(calendar, slots.mended.slots)
    low, high = days.extremes(series.values)
    traces = [
        Trace("Daily mean", "blue", days.edges, days.means(series.values)),
        Trace("Lowest to highest", "blue", days.edges, high, low=low),
    ]
    lanes: dict[str, list[tuple[int, int]]] = {"Gaps": [], "Implausible": [], "Atypical": []}
    for finding in slots.findings:
        lane = {"gap": "Gaps", "atypical": "Atypical"}.get(finding.fault, "Implausible")
        lanes[lane].append((finding.start, finding.end))
    if result.heating_seasons:
        lanes["Heating season"] = [
            (
                calendar.instant(season.start) if season.start else series.start,
                calendar.instant(season.end) if season.end else series.end,
            )
            for season in result.heating_seasons
        ]
    demand = Panel("Demand", f"{unit}, without implausible values", traces, "tall")
    return Figure([demand, Lanes("Findings", lanes)], series.start, series.end, calendar, "day")


def _totals(calendar: Calendar, unit: str, result: Inspection, x: Floats) -> Figure:
    totals = result.totals
    traces, parts = [Trace("Total", "grey", x, totals.amounts)], []
    for found in result.decompositions[:1]:  # the additive one, whose parts share the totals' unit
        traces.append(Trace("Trend", "blue", x, found.trend))
        if len(totals.amounts) <= _MOST_SEASONS * totals.season:
            season = np.resize(found.indices, len(totals.amounts))
            parts.append(Panel("Season", unit, [Trace("Season", "violet", x, season, "steps")]))
        parts.append(Panel("Remainder", unit, [Trace("Remainder", "red", x, found.remainder, "steps")]))
    panels = [Panel("Total", unit, traces, "tall"), *parts]
    return Figure(panels, x[0], x[-1], calendar, "month" if totals.period in MONTHS else "day")


def _correlations(values: Floats, step: float, unit: str) -> Figure:
    lags = step * np.arange(len(values))
    panel = Panel("", "", [Trace("Correlation", "blue", lags, values, fill=True)], "tall", reach=(0, 1))
    return Figure([panel], 0, float(lags[-1]), None, axis=f"Lag in {unit}")
