"""The report of `simulate`."""

from itertools import cycle

import numpy as np

from edgeagent.assets.show import Course
from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats
from edgeagent.display import formatting, panels
from edgeagent.display.charts import PALETTE, Figure, Panel, Trace
from edgeagent.display.comfort import comfort_losses
from edgeagent.plan.bill import energy_cost
from edgeagent.settings import Settings
from edgeagent.tools.reports.days import ChartDays, dates
from edgeagent.tools.reports.report import Report
from edgeagent.tools.simulate.result import Outcome, Simulation
from edgeagent.web.figures import asset_panels, runs_title


def simulation_report(settings: Settings, result: Simulation) -> Report:
    calendar, slots = settings.site.calendar, result.truth.slots
    days, plain = ChartDays(calendar, slots), "self-consumption" if settings.storage else "no planning"
    usual, ours = result.self_consumption, result.agent

    def money(value: float) -> str:
        return formatting.amount(value, settings.site.currency or "", 2)

    headline = {
        f"Bill with {plain}": money(usual.bill),
        "Bill with edgeagent": money(ours.bill),
        "Saving after wear" if ours.wear else "Saving": money(usual.cost - ours.cost),
    }
    if ours.worth:
        headline["Of that, worth of spare energy"] = money(ours.worth - usual.worth)
    if ours.heat_kw is not None:
        headline[f"Heat peak with {plain}"] = formatting.amount(usual.peak_heat_kw, "kW", 1)
        headline["Heat peak with edgeagent"] = formatting.amount(ours.peak_heat_kw, "kW", 1)
    if usual.heat_peak_charge:
        headline["Saving on the heat peak charge"] = money(usual.heat_peak_charge - ours.heat_peak_charge)
    if result.share_captured is not None:
        headline["Share of perfect foresight's saving"] = formatting.amount(
            100 * result.share_captured, "%", 0
        )
    for name, room in (comfort := result.comfort(ours)).items():
        for way, mean_c, outside in (
            (plain, room.own_mean_c, room.own_degree_hours),
            ("edgeagent", room.mean_c, room.degree_hours),
        ):
            headline[f"{name}: mean with {way}"] = formatting.amount(mean_c, "degC", 2)
            headline[f"{name}: outside its band with {way}"] = formatting.amount(outside, "degree-hours", 1)
    figures = {
        "Day by day": _daily(settings, result, days, plain),
        "The last days": _in_detail(settings, result, days),
    }
    warnings = [
        Notice(code, subject, f"This warning was in {count} of {slots.count} slots.")
        for (code, subject), count in result.warnings.items()
    ]
    subtitle = f"Simulated, {dates(calendar, slots.start, slots.end)}"
    notes = [*comfort_losses(comfort), *result.notes]
    return Report(f"Simulation of {settings.site.name}", subtitle, headline, figures, warnings, notes)


def _daily(settings: Settings, result: Simulation, days: ChartDays, plain: str) -> Figure:
    truth = result.truth

    def bills(way: Outcome) -> Floats:
        return days.sums(energy_cost(way.trace.grid_kw, truth.hours, truth.prices.buy, truth.prices.sell))

    def saved(way: Outcome) -> Floats:
        return np.append(0, np.cumsum(bills(result.self_consumption) - bills(way)))

    def highest(title: str, ours_kw: Floats, usual_kw: Floats) -> Panel:
        ours_kw, usual_kw = (np.maximum(days.extremes(each)[1], 0) for each in (ours_kw, usual_kw))
        traces = [
            Trace("edgeagent", "green", x, ours_kw, "steps"),
            Trace(plain.capitalize(), "grey", x, usual_kw, "steps"),
        ]
        return Panel(title, "kW", traces)

    x, ours, usual = days.edges, result.agent, result.self_consumption
    savings = [
        Trace("edgeagent", "green", x, saved(ours), fill=True),
        Trace("Perfect foresight", "grey", x, saved(result.foresight), dashed=True),
    ]
    shown = [
        Panel(
            f"Saved so far against {plain}",
            f"{settings.site.currency or ''} on electricity, without wear and peak charges".strip(),
            savings,
            "tall",
        ),
        highest("Highest import", ours.trace.grid_kw, usual.trace.grid_kw),
    ]
    if ours.heat_kw is not None and usual.heat_kw is not None:
        heat = highest("Highest draw from the heat network", ours.heat_kw, usual.heat_kw)
        shown = [*shown, heat] if ours.trace.grid_kw.any() else [heat]
    return Figure(shown, x[0], x[-1], settings.site.calendar, "day")


def _in_detail(settings: Settings, result: Simulation, days: ChartDays) -> Figure:
    (part, x), trace, truth = days.last(), result.agent.trace, result.truth
    courses = {
        name: Course(power_kw[part], trace.level[name][part] if name in trace.level else None)
        for name, power_kw in trace.power_kw.items()
    }
    consumers = [name for name in courses if name not in settings.storage]
    switched = [
        Trace(name, colour, x, courses[name].power_kw, "steps", fill=True)
        for name, colour in zip(consumers, cycle(PALETTE[::-1]))
    ]
    shown = [
        *panels.prices(x, truth.prices.buy[part], truth.prices.sell[part], currency=settings.site.currency),
        *panels.pv_and_load(x, truth.pv_kw[part], trace.curtail_kw[part], truth.base_load_kw[part]),
        *asset_panels(settings, x, courses, storage=True),
        *([Panel(runs_title(settings, consumers), "kW", switched)] if switched else []),
        *asset_panels(settings, x, courses, storage=False),
        *panels.grid(x, trace.grid_kw[part]),
    ]
    return Figure(shown, x[0], x[-1], settings.site.calendar)
