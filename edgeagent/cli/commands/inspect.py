"""`edgeagent inspect`: is this history fit to forecast from?"""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.html_out import MakeReport, html_option
from edgeagent.cli.options import OUT_FILE, print_table
from edgeagent.cli.source_options import capacity_option, origin_options
from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.roles import DEMANDS, ROLES
from edgeagent.core.series import HOUR, MINUTE
from edgeagent.display.formatting import format_number
from edgeagent.forecast.episodes import Episode
from edgeagent.settings import Settings
from edgeagent.tools.backtest.slots import past_episodes
from edgeagent.tools.gas.inspection import Fault, Inspection, SlotInspection, inspect
from edgeagent.tools.gas.totals import SEASONS, Period, Totals
from edgeagent.tools.reports.inspect import inspection_report
from edgeagent.tools.sources import SeriesRequest, load

_SHOWN = 5
_TITLES: dict[Fault, str] = {
    "gap": "Gaps",
    "negative": "Implausible, below zero",
    "too_high": "Implausible, too high",
    "stuck": "Implausible, frozen",
    "atypical": "Atypical for the hour",
}


@click.command("inspect")
@origin_options
@click.option(
    "--period",
    type=click.Choice(list(SEASONS)),
    help="The totals to decompose. Default: months if there are two years of them, else days.",
)
@capacity_option("The highest possible demand. Default: the config's, else 20 times the 99th percentile.")
@click.option("--out", type=OUT_FILE, help="Write the mended slots as CSV, each with its fault, if any.")
@html_option
def command(
    origin: Path | Settings,
    request: SeriesRequest,
    period: Period | None,
    capacity: float | None,
    out: Path | None,
) -> MakeReport:
    """Gaps, implausible values, unusual demand, autocorrelation, decomposition and heating seasons."""
    source = load(origin, request)
    demand, calendar = source.recording.demand if source.recording else None, source.calendar
    if out and not demand:
        raise UserError("--out writes slots, and this file has rows of a day or longer.")
    result = inspect(
        source.totals,
        calendar,
        demand,
        source.weather.get("temperature"),
        period,
        capacity or source.capacity,
    )
    click.echo(source.name)
    if result.slots:
        _print_slots(result.slots, calendar)
    if source.recording and source.recording.kind in DEMANDS:
        _print_episodes(past_episodes(source.recording), ROLES[source.recording.kind].unit, calendar)
    _print_totals(result, source.amount_unit)
    _print_decompositions(result)
    _print_heating_seasons(result)
    if out and result.slots:
        _write(out, result.slots, calendar)
    return lambda: inspection_report(source, result)


def _print_slots(slots: SlotInspection, calendar: Calendar) -> None:
    series, step = slots.series, slots.series.step_seconds
    click.echo(
        f"{calendar.iso(series.start)} to {calendar.iso(series.end)}, in slots of {step // MINUTE} minutes"
    )
    click.echo(", ".join(f"{count} {name}" for name, count in slots.counts.items()))
    for fault, title in _TITLES.items():
        found = slots.worst_first(fault)
        count = sum(finding.end - finding.start for finding in found) // step
        click.echo(f"\n{title}: {len(found)} runs, {count} slots" if found else f"\n{title}: none")
        for run in found[:_SHOWN]:
            value = "" if fault == "gap" else f": {format_number(run.value)}"
            click.echo(f"  {calendar.iso(run.start)} for {(run.end - run.start) / HOUR:.5g} h{value}")
        if len(found) > _SHOWN:
            click.echo(f"  and {len(found) - _SHOWN} lesser ones; --out marks them all")
    if slots.coarse_days:
        click.echo(f"\nOn {slots.coarse_days} days the values change only on the hour: the step is coarser.")
    lags = {f"{step // MINUTE} min": 1} | {
        f"{hours} h": hours * HOUR // step for hours in (2, 6, 12, 24, 48, 168)
    }
    if shown := {name: lag for name, lag in lags.items() if 0 < lag < len(slots.autocorrelation)}:
        click.echo()
        print_table(
            ["lag", *shown],
            [["autocorrelation", *(f"{slots.autocorrelation[n]:.2f}" for n in shown.values())]],
        )


def _print_episodes(episodes: Sequence[Episode], unit: str, calendar: Calendar) -> None:
    click.echo(f"\nUnusual demand, as `demand_unusual` would have reported it: {len(episodes) or 'none'}")
    for each in episodes:
        amounts = (
            f"{format_number(each.measured)} {unit} against {format_number(each.expected)}{each.in_percent}"
        )
        click.echo(f"  {calendar.iso(each.start)} for {(each.end - each.start) // HOUR} h: {amounts}")


def _print_totals(result: Inspection, unit: str) -> None:
    totals, correlations = result.totals, result.autocorrelation
    click.echo(f"\nBy {totals.period}, in {unit}: {len(totals.amounts)} from {totals.first}")
    for title, days in (("Missing", result.missing_periods), ("Below zero", result.negative_periods)):
        listed = ", ".join(map(str, days[:_SHOWN])) + (", ..." if len(days) > _SHOWN else "")
        click.echo(f"{title}: {len(days)} ({listed})" if days else f"{title}: none")
    for shift in result.shifts:
        click.echo(
            f"Lasting change about {shift.day}: the daily {shift.of} is {shift.ratio:.3g} times what it was"
        )
    if lags := [
        lag
        for lag in (1, 2, 3, totals.season // 2 + 1, totals.season, 2 * totals.season)
        if lag < len(correlations)
    ]:
        click.echo()
        print_table(
            [f"lag in {totals.period}s", *map(str, lags)],
            [["autocorrelation", *(f"{correlations[n]:.2f}" for n in lags)]],
        )


def _print_decompositions(result: Inspection) -> None:
    totals, found = result.totals, result.decompositions
    if not found:
        click.echo(f"\nDecomposition needs two seasons ({2 * totals.season} {totals.period}s) with few gaps.")
        return
    trend = np.flatnonzero(np.isfinite(found[0].trend))[[0, -1]].tolist()
    ends = (f"{format_number(found[0].trend[index])} on {totals.start(index)}" for index in trend)
    click.echo(f"\nDecomposition. The trend goes from {' to '.join(ends)}.")
    seasons = sorted(range(totals.season), key=lambda index: _season(totals, index))
    rows = [
        [_season(totals, index)[1], *(format_number(part.indices[index]) for part in found)]
        for index in seasons
    ]
    rows.append(["variance left %", *(f"{100 * part.unexplained:.1f}" for part in found)])
    print_table(["season", "additive", "multiplicative"][: len(found) + 1], rows)
    if len(found) == 1:
        click.echo("A multiplicative one needs every total above zero.")


def _season(totals: Totals, index: int) -> tuple[int, str]:
    """Its place in the week or year, and its name."""
    start = totals.start(index)
    week = start.isocalendar().week
    names = {
        "day": (start.weekday(), f"{start:%a}"),
        "week": (week, f"week {week}"),
        "month": (start.month, f"{start:%b}"),
        "quarter": (start.month, f"Q{(start.month + 2) // 3}"),
    }
    return names[totals.period]


def _print_heating_seasons(result: Inspection) -> None:
    if result.heating_seasons is None:
        click.echo("\nHeating seasons need temperatures by the hour.")
        return
    click.echo("\nHeating seasons:" if result.heating_seasons else "\nHeating seasons: none")
    for season in result.heating_seasons:
        click.echo(f"  {season.start or 'before the record'} to {season.end or 'its end'}")


def _write(path: Path, slots: SlotInspection, calendar: Calendar) -> None:
    times = map(calendar.iso, slots.mended.slots.starts.tolist())
    rows = zip(times, slots.mended.values, slots.quality_names(), slots.fault_names(), strict=True)
    write_csv(path, ["time", "value", "quality", "fault"], rows)
