"""Reads all the series of a data file, for backtests, simulations and plans."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, MINUTE, Floats, Series, Slots
from edgeagent.tools.importing.data_file import DataFile, SeriesPart, file_in_errors
from edgeagent.tools.importing.hints import NO_HINTS, Hints
from edgeagent.tools.importing.labels import mentions, plain_name, role_of, unit_in
from edgeagent.tools.importing.readings import readings_of
from edgeagent.tools.importing.selection import WantedSeries
from edgeagent.tools.importing.spans import lower_median
from edgeagent.tools.importing.table import list_columns

EXPORT_REGISTER = "export_kw"
_DEMANDS = ("load", "grid", "heat", "gas", "feeder")
_ROUND_STEPS = np.array([5, 15, 30, 60, 1440]) * MINUTE


class Periods(NamedTuple):
    """The local day on which each row starts, in order, and its amount as written (NaN if empty)."""

    starts: list[date]
    amounts: Floats


def read_plain(
    path: Path,
    timezone: str,
    step_seconds: int | None = None,
    columns: Sequence[str] | None = None,
    unit: str | None = None,
    hints: Hints = NO_HINTS,
    under_a_minute: bool = False,
    price_role: str | None = None,
) -> dict[str, Series]:
    """Each of `columns`, and each column whose name gives a role, in stored units and on the same slots.

    Without `columns`, a file that names no demand, such as a utility's export, gives its consumption as
    "load_kw". The unit and `hints.counter` apply to `columns`, or without them of the demand.
    Without `step_seconds` the step is the file's own, in whole minutes unless it may be `under_a_minute`.

    With a `price_role`, the file stands for a whole site, and `columns` add up to its load. A lone price
    column gets that role, production beside the consumption becomes "pv_kw", and a utility's export
    register becomes `EXPORT_REGISTER`.
    """
    hints = replace(hints, unit=unit or hints.unit)
    with file_in_errors(path):
        file = DataFile(path, timezone, hints, columns or ())
        wanted = (
            _for_whole_site(file, columns or (), price_role)
            if price_role
            else _wanted_series(file, columns or ())
        )
        plain_hints = replace(hints, unit=None, counter=None)
        main = columns or [name for name, one in wanted.items() if one.role in _DEMANDS][:1]
        if price_role:  # the hints describe the load, and the registers beside it
            main = [n for n, one in wanted.items() if one.role in _DEMANDS or not one.columns] or list(
                wanted
            )[:1]
        for name, one in wanted.items():
            if name not in main and name == one.role and one.quantity != "price":
                raise UserError(f'column "{name}" needs its unit in its name, as in temperature_c or pv_kw')
        formulas = {
            name: file.formula(one, hints if name in main else plain_hints, step_seconds)
            for name, one in wanted.items()
        }
        parts = [part for formula in formulas.values() for part in formula.parts]
        slots = (
            file.slots(parts, step_seconds) if step_seconds else _native_slots(file, parts, under_a_minute)
        )
        return {name: formula.on(slots) for name, formula in formulas.items()}


def _wanted_series(file: DataFile, columns: Sequence[str]) -> dict[str, WantedSeries]:
    table = file.timeline.table
    asked = {name: table.named(name, "--column") for name in columns}
    others = [
        column for column in file.contents.values if role_of(column.name) and column not in asked.values()
    ]
    wanted = {}
    for name, column in (*asked.items(), *((plain_name(column.name), column) for column in others)):
        role = role_of(column.name)
        wanted[name] = WantedSeries(role, ROLES[role].quantity if role else None, [column.name or name])
    has_demand = any(one.role in _DEMANDS for one in wanted.values())
    if not columns and not has_demand and (not wanted or len(file.contents.values) > len(wanted)):
        wanted["load_kw"] = WantedSeries("load", "power")
    return wanted


def _for_whole_site(file: DataFile, load_columns: Sequence[str], price_role: str) -> dict[str, WantedSeries]:
    wanted = _wanted_series(file, ())
    if load_columns:
        wanted = {"load_kw": WantedSeries("load", "power")} | {
            n: w for n, w in wanted.items() if w.role != "load"
        }
    roles = {one.role for one in wanted.values()}
    unnamed = [column for column in file.contents.values if not role_of(column.name)]
    prices = [c for c in unnamed if mentions(c.name, "price") or unit_in([c.name], "price")]
    is_guessed = "load_kw" in wanted and not wanted["load_kw"].columns
    found = dict(wanted)
    if len(prices) == 1 and not roles & {"import_price", "spot_price"}:
        found[price_role] = WantedSeries(price_role, "price", [str(prices[0].number)])
    if is_guessed and not load_columns and prices and len(prices) == len(unnamed):
        if len(prices) > 1:
            raise UserError(f"it has several prices: {list_columns(prices)}. Name the right one {price_role}")
        del found["load_kw"]
    elif is_guessed and "pv" not in roles:
        flows = {source.flow for source in file.contents.sources()}
        if {"import", "export"} <= flows and not {"consumption", "production"} <= flows:
            found["load_kw"] = WantedSeries("import", "power")
        if {"consumption", "production"} <= flows:
            found["pv_kw"] = WantedSeries("pv", "power")
        elif "export" in flows:
            found[EXPORT_REGISTER] = WantedSeries("export", "power")
    if load_columns:
        found["load_kw"] = WantedSeries("load", "power", load_columns)
    return found


def _native_slots(file: DataFile, parts: list[SeriesPart], under_a_minute: bool) -> Slots:
    """Slots of the file's usual step, aligned to its rows."""
    lengths = parts[0].readings.row_seconds
    step = lower_median(lengths) if len(lengths) else HOUR
    if under_a_minute and step < MINUTE:
        step = min((s for s in (10, 15, 20, 30, 60) if s >= step), default=MINUTE)
    elif step % MINUTE or DAY % step:
        step = _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / step)).argmin()]
    origin = min(part.readings.spans.starts[0] for part in parts) % step
    return file.slots(parts, int(step), 0 if origin % (15 * MINUTE) else int(origin))


def read_periods(path: Path, column: str, timezone: str, hints: Hints = NO_HINTS) -> Periods:
    """A column of daily or longer rows, in the file's own unit. A counter gives its rises."""
    with file_in_errors(path):
        file = DataFile(path, timezone, hints, [column])
        [(_, sources)] = file.contents.choose(WantedSeries(None, None, [column]), None)
        # A growing demand keeps rising too, and there is no unit to say that it could be a counter.
        hints = replace(hints, counter=bool(hints.counter))
        parts = [readings_of(file.timeline, source, hints, None, 0, DAY).spans for source in sources]
    if hints.counter:
        parts = [spans._replace(values=np.diff(spans.values), starts=spans.starts[:-1]) for spans in parts]
    starts, which = np.unique(np.concatenate([spans.starts for spans in parts]), return_inverse=True)
    amounts = np.bincount(which, np.concatenate([spans.values for spans in parts])).astype(float)
    return Periods([Calendar(timezone).date_of(start) for start in starts.tolist()], amounts)
