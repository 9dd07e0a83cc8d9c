"""The reports of `backtest`: of slots, of period totals, and of a fleet."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, Floats, as_indices
from edgeagent.display import formatting
from edgeagent.display.charts import PALETTE, Figure, Panel, Trace
from edgeagent.tools.backtest.fleet import ConsumerResult, standings
from edgeagent.tools.backtest.periods import PeriodBacktest, PeriodForecast
from edgeagent.tools.backtest.slots import Backtest
from edgeagent.tools.gas.totals import MONTHS, Period, Totals
from edgeagent.tools.reports.days import DETAIL_DAYS, ChartDays, dates, midnights
from edgeagent.tools.reports.report import Report
from edgeagent.tools.sources import DemandSource

_METHODS_SHOWN = 4


def slots_report(source: DemandSource, result: Backtest) -> Report:
    calendar, unit = source.calendar, formatting.unit(ROLES[source.slots().kind].unit)
    days = ChartDays(calendar, result.slots)
    daily_mae = days.means(np.abs(result.actual - result.p50))
    figures = {}
    if days.count > DETAIL_DAYS:
        scored_mean = np.where(np.isnan(result.actual), np.nan, result.mean)
        means = [
            Trace("Measured", "ink", days.edges, days.means(result.actual)),
            Trace("Forecast", "blue", days.edges, days.means(scored_mean)),
        ]
        error = Trace("MAE of p50", "red", days.edges, daily_mae, "steps", fill=True)
        panels = [Panel("Daily mean", unit, means, "tall"), Panel("Error", unit, [error])]
        figures["Day by day"] = Figure(panels, days.edges[0], days.edges[-1], calendar, "day")
    figures["The last days"] = _in_detail(calendar, result, unit, *days.last())
    if days.count > DETAIL_DAYS:
        worst = int(np.nan_to_num(daily_mae).argmax())
        heading = f"Around the worst day, {calendar.date_of(days.edges[worst])}"
        figures[heading] = _in_detail(calendar, result, unit, *days.part(worst - 2, worst + 2))
    figures["By time of day"] = _by_hour(calendar, result, unit)
    headline = {
        "Method": result.model,
        "MAE of p50": formatting.amount(result.median_errors.mae, unit),
        "RMSE of the mean": formatting.amount(result.errors.rmse, unit),
        "Between p10 and p90": formatting.amount(100 * result.coverage, "%", 0),
    }
    subtitle = f"Day-ahead forecasts, {dates(calendar, result.slots.start, result.slots.end)}"
    return Report(f"Backtest of {source.name}", subtitle, headline, figures, result.warnings)


def periods_report(
    source: DemandSource, period: Period, result: PeriodBacktest, ahead: PeriodForecast
) -> Report:
    calendar, best, count = source.calendar, result.ranking[0], len(result.starts)
    totals = source.totals.by(period)
    first = totals.index(result.starts[0])
    since, end = max(0, first - totals.season), len(totals.amounts)
    x = _period_edges(calendar, totals, since, end + len(ahead.starts))
    traces = [
        Trace("Measured", "ink", x[: end - since + 1], totals.amounts[since:]),
        Trace(f"Forecast by {best.model}", "blue", x[first - since :][: count + 1], best.forecasts),
    ]
    if ahead.starts:
        traces.append(Trace(f"Past the end, by {ahead.model}", "green", x[end - since :], ahead.amounts))
    panel = Panel(f"Total of each {period}", formatting.unit(source.amount_unit), traces, "tall")
    figure = Figure([panel], x[0], x[-1], calendar, "month" if period in MONTHS else "day")
    headline = {
        "Method": best.model,
        "MAE": formatting.number(best.errors.mae),
        "MAPE": formatting.amount(best.errors.mape_pct, "%", 1),
    }
    subtitle = f"Totals by {period}, {result.starts[0]} to {result.starts[-1]}"
    return Report(f"Backtest of {source.name}", subtitle, headline, {"Forecast and outcome": figure})


def fleet_report(found: Mapping[Path, ConsumerResult], groups: Mapping[Path, int], baseline: str) -> Report:
    usable = {path: consumer for path, consumer in found.items() if not consumer.fault}
    headline, figures = {"Consumers": str(len(usable))}, {}
    if ranked := standings(list(usable.values()), baseline):
        headline |= {
            "Best method": ranked[0].model,
            f"Its MAE over {baseline}'s": formatting.number(ranked[0].mae_ratio, 2),
        }
        shown = [row.model for row in ranked if row.model != baseline][:_METHODS_SHOWN]
        figures["Each consumer"] = _ratios(list(usable.values()), shown, baseline)
    profiles: dict[str, list[Floats]] = {}
    for path, consumer in usable.items():
        if consumer.profile is not None:
            profiles.setdefault(f"Group {groups[path]}" if path in groups else "All", []).append(
                consumer.profile
            )
    if profiles:
        figures["Daily shapes"] = _shapes(profiles)
    notes = [f"Left out: {path}: {consumer.fault}" for path, consumer in found.items() if consumer.fault]
    return Report("Backtest of a fleet", formatting.count(len(found), "file"), headline, figures, notes=notes)


def _in_detail(calendar: Calendar, result: Backtest, unit: str, part: slice, x: Floats) -> Figure:
    traces = [
        Trace("Measured", "ink", x, result.actual[part]),
        Trace("Forecast", "blue", x, result.mean[part]),
        Trace("80 % band", "blue", x, result.p90[part], low=result.p10[part]),
    ]
    return Figure([Panel("Demand", unit, traces, "tall")], x[0], x[-1], calendar)


def _by_hour(calendar: Calendar, result: Backtest, unit: str) -> Figure:
    known = np.isfinite(result.actual)
    hours = as_indices(calendar.wall_seconds(result.slots.starts)[known] % DAY // HOUR)
    counts = np.bincount(hours, minlength=24)

    def hourly(errors: Floats) -> Floats:
        return np.bincount(hours, errors[known], 24) / np.where(counts > 0, counts, np.nan)

    traces = [
        Trace("MAE of p50", "red", range(25), hourly(np.abs(result.actual - result.p50)), "steps", fill=True),
        Trace("Measured less the mean", "blue", range(25), hourly(result.actual - result.mean), "steps"),
    ]
    return Figure([Panel("Error", unit, traces, "tall")], 0, 24, None, axis="Local hour")


def _period_edges(calendar: Calendar, totals: Totals, first: int, end: int) -> Floats:
    return midnights(calendar, map(totals.start, range(first, end + 1)))


def _ratios(consumers: list[ConsumerResult], models: list[str], baseline: str) -> Figure:
    traces = [Trace(baseline, "grey", [0.5, len(consumers) + 0.5], [1], "steps", dashed=True)]
    for model, colour in zip(models, PALETTE, strict=False):
        pairs = ((consumer.scores.get(model), consumer.scores.get(baseline)) for consumer in consumers)
        ratios = sorted(ours.mae / plain.mae for ours, plain in pairs if ours and plain and plain.mae > 0)
        traces.append(Trace(model, colour, range(1, len(ratios) + 1), ratios, "dots"))
    panel = Panel(f"MAE over {baseline}'s", "lower is better", traces, "tall", reach=(1,))
    return Figure([panel], 0.5, len(consumers) + 0.5, None, axis="Rank among the consumers")


def _shapes(profiles: Mapping[str, list[Floats]]) -> Figure:
    means = {name: np.mean(profiles[name], axis=0).reshape(2, 24) for name in sorted(profiles)}
    panels = [
        Panel(
            title,
            "over the consumer's mean",
            [Trace(name, colour, range(25), means[name][row]) for name, colour in zip(means, cycle(PALETTE))],
            "tall",
        )
        for row, title in enumerate(("Working days", "Other days"))
    ]
    return Figure(panels, 0, 24, None, axis="Local hour")
