"""The options and the table of `simulate --capacity`."""

import math

import click

from edgeagent.cli.options import print_table
from edgeagent.core.series import DAY
from edgeagent.settings import Settings
from edgeagent.tools.simulate.sizing import Size, Sizing


def capacities(_context: click.Context, _option: click.Parameter, text: str | None) -> list[float]:
    found = sorted(set(_numbers(text, ",", "sizes in kWh, such as 5,7.5,10")))
    if found and not 0 < found[0] <= found[-1] <= 100_000:
        raise click.BadParameter("each size must be above 0, and in kWh")
    return found


def battery_price(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> tuple[float, float] | None:
    match _numbers(text, "+", form := "a price per kWh, or a fixed part and that, such as 1500+400"):
        case []:
            return None
        case [per_kwh]:
            return 0.0, per_kwh
        case [fixed, per_kwh]:
            return fixed, per_kwh
    raise click.BadParameter(f"give {form}")


def _numbers(text: str | None, separator: str, form: str) -> list[float]:
    try:
        found = [] if text is None else [float(part) for part in text.split(separator)]
    except ValueError:
        found = [math.nan]
    if not all(0 <= each < math.inf for each in found):
        raise click.BadParameter(f"give {form}")
    return found


def sizing_json(result: Sizing) -> dict[str, object]:
    return {
        "days": (result.slots.end - result.slots.start) / DAY,
        "speaks_for_a_year": result.speaks_for_a_year,
        "no_battery_bill": result.no_battery.bill,
        "no_battery": result.no_battery._asdict(),
        "sizes": [size._asdict() for size in result.sizes],
    }


def print_sizing(result: Sizing, settings: Settings, has_price: bool) -> None:
    calendar, slots, currency = settings.site.calendar, result.slots, settings.site.currency
    span = f"Simulated {calendar.date_of(slots.start)} to {calendar.date_of(slots.end - 1)}"
    click.echo(span + (f", in {currency}" if currency else ""))
    header = ["battery", "bill", "saving", "a year", "self-sufficiency", "cycles a year", "peak import kW"]
    rows = (_cells(size)[: None if has_price else -1] for size in (result.no_battery, *result.sizes))
    print_table([*header, "payback"] if has_price else header, rows)
    if not result.speaks_for_a_year:
        click.echo(
            f"{(slots.end - slots.start) / DAY:.0f} days are too few to speak for a year: a battery earns "
            "very differently in summer and winter. The yearly figures only repeat these days."
        )


def _cells(size: Size) -> list[str]:
    payback = f"{size.payback_years} years" if size.payback_years else "never"
    return [
        f"{size.capacity_kwh:g} kWh" if size.capacity_kwh else "none",
        *(f"{size.bill:z.2f}", f"{size.saving:z.2f}", f"{size.yearly_saving:z.0f}"),
        *(f"{size.self_sufficiency_pct:.0f} %", f"{size.yearly_cycles:.0f}", f"{size.peak_import_kw:.1f}"),
        payback if size.capacity_kwh else "-",
    ]
