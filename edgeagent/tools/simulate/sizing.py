"""Compares battery sizes on one site's data. The sizes run side by side, on forecasts that they share."""

import multiprocessing
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.physics import output_kwh
from edgeagent.control.controller import Commitments
from edgeagent.core.errors import UserError
from edgeagent.core.memo import remembering
from edgeagent.core.records import Snapshot
from edgeagent.core.series import DAY, Slots
from edgeagent.forecast.types import Forecast
from edgeagent.settings import Settings
from edgeagent.tools.simulate.compare import AgentPlanner, Yardstick, span
from edgeagent.tools.simulate.data_files import SiteData
from edgeagent.tools.simulate.file_run import FileRun, Progress
from edgeagent.tools.simulate.file_site import FileSite
from edgeagent.tools.simulate.result import Outcome

YEAR_DAYS = 365
_LEAST_DAYS = 330  # to speak for a year
_CHUNK_DAYS = 14

Forecasts = dict[int, Mapping[str, Forecast]]  # by the slot at which they are issued


class Size(NamedTuple):
    capacity_kwh: float
    bill: float
    saving: float  # over the simulated days, after wear, and as if the battery had ended as it began
    yearly_saving: float
    self_sufficiency_pct: float
    yearly_cycles: float
    peak_import_kw: float
    payback_years: float | None  # None without a price, or if it never pays
    wear: float
    stored: float  # the worth of the energy that the battery ends with, beyond what it began with
    spare_worth: float  # of the energy that loads with a `worth_per_kwh` took, beyond that without a battery


class Sizing(NamedTuple):
    slots: Slots
    no_battery: Size
    sizes: list[Size]
    notes: list[str]

    @property
    def speaks_for_a_year(self) -> bool:
        return self.days >= _LEAST_DAYS

    @property
    def days(self) -> float:
        return (self.slots.end - self.slots.start) / DAY

    @property
    def caveat(self) -> str | None:
        if self.speaks_for_a_year:
            return None
        return (
            f"{self.days:.0f} days are too few to speak for a year: a battery earns very differently in "
            "summer and winter. The yearly figures only repeat these days."
        )


@dataclass
class _Work:
    """What the worker processes inherit. Settings cannot be pickled."""

    settings: Settings
    data: SiteData
    slots: Slots
    soc_pct: float
    faults: bool
    days_done: Any = field(default_factory=lambda: multiprocessing.Value("i"))
    forecasts: Forecasts = field(default_factory=dict)

    def count(self, days: int) -> None:
        with self.days_done.get_lock():
            self.days_done.value += days


_work: _Work


def compare_sizes(
    settings: Settings,
    data: SiteData,
    capacities_kwh: Sequence[float],
    days: tuple[date | None, date | None],
    soc_pct: float,
    faults: bool = False,
    battery_price: tuple[float, float] | None = None,
    progress: Progress = lambda _days: None,
) -> Sizing:
    """`battery_price` is a fixed part and one per kWh. `progress` counts the forecasts as one more size."""
    global _work
    if len(settings.assets_of(Battery)) != 1:
        raise UserError("--capacity needs a config with one battery, whose power and limits all sizes share")
    site = FileSite(settings, data.columns, data.rows)
    slots = span(site, *days)
    _work = _Work(settings, data, slots, soc_pct, faults)
    # Curtailment hides sun from the meters, so each size then has its own past to learn from.
    if not (settings.grid.curtail_pv or any(each.pv_inverter_kw for each in settings.storage.values())):
        starts = range(slots.start, slots.end, _CHUNK_DAYS * DAY)
        for part in _in_parallel(_forecasts_from, starts, os.cpu_count() or 1, progress):
            _work.forecasts |= part
    workers = min(len(capacities_kwh) + 1, 2 * (os.cpu_count() or 1))
    bare, *outcomes = _in_parallel(_run, [0, *capacities_kwh], workers, progress)
    truth = site.truth(slots, soc_pct, Commitments())
    years, (name, battery) = (slots.end - slots.start) / DAY / YEAR_DAYS, *settings.assets_of(Battery).items()
    used_kw = truth.base_load_kw + sum(
        kw for each, kw in bare.trace.power_kw.items() if settings.assets[each].electric
    )

    def size(capacity_kwh: float, way: Outcome) -> Size:
        left_kwh = capacity_kwh * (way.trace.level[name][-1] - soc_pct) / 100 if capacity_kwh else 0
        stored = output_kwh(battery, left_kwh) * float(np.median(truth.prices.buy))
        saving = bare.cost - way.cost + stored
        parts = (round(float(each), 2) + 0.0 for each in (way.wear, stored, way.worth - bare.worth))
        price = battery_price and battery_price[0] + battery_price[1] * capacity_kwh
        bought = np.maximum(way.trace.grid_kw, 0).sum() / max(float(np.sum(used_kw)), 1e-9)
        figures = (
            way.bill,
            saving,
            saving / years,
            100 * max(0, 1 - bought),
            way.cycles / years,
            way.peak_import_kw,
        )
        bill, saved, yearly, own_pct, cycles, peak_kw = (round(float(each), 2) + 0.0 for each in figures)
        payback = round(price / yearly, 1) if price and yearly > 0 else None
        return Size(capacity_kwh, bill, saved, yearly, own_pct, cycles, peak_kw, payback, *parts)

    notes = [*data.notes, *site.notes(slots)]
    if data.has_only_registers:
        notes.append(
            "self-sufficiency leaves out the sun that was used at once, which the meter does not see"
        )
    sizes = [size(capacity, way) for capacity, way in zip(capacities_kwh, outcomes, strict=True)]
    return Sizing(slots, size(0, bare), sizes, notes)


def _in_parallel(
    job: Callable[[Any], Any], items: Sequence[Any], workers: int, progress: Progress
) -> list[Any]:
    told = _work.days_done.value
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
        futures: list[Future[Any]] = [pool.submit(job, item) for item in items]
        while True:
            pending = wait(futures, 0.5).not_done
            done = _work.days_done.value
            progress(done - told)
            told = done
            if not pending:
                return [future.result() for future in futures]


@remembering()
def _forecasts_from(start: int) -> Forecasts:
    site = FileSite(_work.settings, _work.data.columns)
    planner, end = AgentPlanner(site), min(start + _CHUNK_DAYS * DAY, _work.slots.end)
    found = {
        now: planner.forecasts(Snapshot(now, site.known_at(now, {}), {}))
        for now in range(start, end, _work.slots.step_seconds)
    }
    _work.count((end - start) // DAY)
    return found


def _run(capacity_kwh: float) -> Outcome:
    """A capacity of 0 is the site without its battery. Its other assets are still planned."""
    work, assets = _work, dict(_work.settings.assets)
    [name] = work.settings.assets_of(Battery)
    assets[name] = assets[name].model_copy(update={"capacity_kwh": capacity_kwh or 1})
    site = FileSite(work.settings.with_assets(assets), work.data.columns, work.data.rows)
    truth = site.truth(work.slots, work.soc_pct, Commitments())
    config = site.settings
    if not capacity_kwh:
        config = config.with_assets({other: each for other, each in config.assets.items() if other != name})
    planner = AgentPlanner(site, work.forecasts) if config.assets else Yardstick(site, work.slots)
    return FileRun(site, config, truth, work.soc_pct, planner, work.faults).run(
        work.count if capacity_kwh else None
    )
