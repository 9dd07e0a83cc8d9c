"""A data file standing in for a site's inputs."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edgeagent.assets import make_controller
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.types import RoomOutlook
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.device import SimulatedHeater
from edgeagent.control.controller import Commitments
from edgeagent.core.calendar import weekdays
from edgeagent.core.errors import UserError
from edgeagent.core.records import Reading, Records, Snapshot, commanded_series, disputed_series
from edgeagent.core.roles import WEATHER_ROLES
from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots, interpolated
from edgeagent.core.units import max_plausible_price
from edgeagent.cycle.planning import make_problem
from edgeagent.forecast.types import Forecast
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings
from edgeagent.settings.inputs import Input
from edgeagent.tools.importing import role_of
from edgeagent.tools.simulate import rooms
from edgeagent.tools.simulate.site import SimulatedSite

MAX_PLAN_SLOTS = 3000
PRICES = ("import_price", "export_price", "spot_price")
_OUTDOORS = ("temperature", "temperature_forecast")
_ROLES = ("load", "pv", "pv_forecast", "heat", "plugged", *PRICES, *WEATHER_ROLES)


class FileRecords:
    """Series of one step, each hidden from some instant on, so that a replay cannot look ahead."""

    def __init__(self, series: Mapping[str, Series], hidden_from: Mapping[str, float] | None = None) -> None:
        self.series, self.hidden_from = series, hidden_from or {}

    def names(self) -> list[str]:
        return sorted(self.series)

    def start_of(self, name: str) -> float:
        """A file's columns were there from its start, so a gap at their start is missing and not zero.

        A replay disputes no meter.
        """
        return math.inf if name.startswith(disputed_series("")) else -math.inf

    def read(self, name: str, slots: Slots) -> Series:
        if name not in self.series:
            return Series.missing(slots)
        return self.series[name].before(self.hidden_from.get(name, slots.end)).on(slots)


class FileSite:
    """The config's assets and tariff, with the file's columns as its only inputs, named by role.

    `load` is the base load: the file is taken to hold none of the loads that are planned.
    """

    def __init__(
        self, settings: Settings, columns: Mapping[str, Series], rows: Mapping[str, Series] | None = None
    ) -> None:
        self.series: dict[str, Series] = {}
        for column, series in columns.items():
            if (role := role_of(column)) in _ROLES:
                if role in self.series:
                    raise UserError(f'the data file has a second column for {role}, "{column}"; keep one')
                self.series[role] = series
        if not self.series:
            raise UserError("the data file has none of the columns load_kw, pv_kw, heat_kw and import_price")
        self.slots = next(iter(self.series.values())).slots
        # The columns that should have every row. Those of prices then replace the tariff.
        has_rooms = bool(settings.assets_of(Room))
        self._unbroken = [
            role
            for role in ("load", "pv", "heat", *PRICES, *["temperature"] * has_rooms)
            if role in self.series and not settings.has_occasional(role)
        ]
        self._check_columns(settings)
        # Load and PV at the file's own step, where that is shorter than a slot.
        self._rows = {
            role: series
            for column, series in (rows or {}).items()
            if (role := role_of(column)) in ("load", "pv") and series.step_seconds < self.slots.step_seconds
        }
        self.row_seconds = math.gcd(self.slots.step_seconds, *(s.step_seconds for s in self._rows.values()))
        self._whole: dict[str, Floats] = {}
        self._thermostat_kw: dict[str, Series] = {}  # of each room, over the longest span that was asked for
        # Heat cannot be forecast without tomorrow's temperature. Tomorrow's sun is never given away.
        heated = any(store.heat_input or store.cop for store in settings.assets_of(HeatStore).values())
        self._foresees_temperature = (
            (heated or has_rooms)
            and "temperature" in self.series
            and "temperature_forecast" not in self.series
        )
        if self._foresees_temperature:
            self.series["temperature_forecast"] = self.series["temperature"]
        self.settings = self._rewired(settings)
        plugged = self.series.pop("plugged", None)
        self._invents_trips = plugged is None and bool(self.settings.inputs_of("plugged"))
        for name in self.settings.inputs_of("plugged"):
            self.series[name] = _plugged_in(self.settings, self.slots, plugged)

    def values(self, role: str, slots: Slots) -> Floats:
        """What really happens. Gaps in demand are interpolated; missing PV, or a missing column, is 0."""
        if role not in self._whole:
            values = self.series.get(role, Series.missing(self.slots)).values
            self._whole[role] = np.maximum(np.nan_to_num(values if role == "pv" else interpolated(values)), 0)
        return self._whole[role][self.slots.index(slots.start) : self.slots.index(slots.end)]

    def row_values(self, role: str, rows: Slots) -> Floats:
        """As `values`, at the step of the rows. A row that is missing has its slot's value."""
        slots = Slots.covering(rows.start, rows.end, self.slots.step_seconds)
        by_slot = Series(slots.start, slots.step_seconds, self.values(role, slots)).on(rows)
        return np.maximum(
            self._rows[role].on(rows).or_else(by_slot).values if role in self._rows else by_slot.values, 0
        )

    def check_whole(self) -> None:
        """Rows that are taken as certain may have no gaps, and must be few enough for one plan."""
        if self.slots.count > MAX_PLAN_SLOTS:
            raise UserError(
                f"the data file has {self.slots.count} slots, and one plan takes at most {MAX_PLAN_SLOTS}; "
                "for a longer time, use `simulate`"
            )
        for role in self._unbroken:
            if (gaps := np.isnan(self.series[role].values)).any():
                when = self.settings.site.calendar.iso(self.slots.starts[gaps][0])
                raise UserError(f"the data file has no {role} value for {when}; a plan needs every row")

    def truth(self, slots: Slots, soc_pct: float, commitments: Commitments) -> Problem:
        """The certain problem from the charge or temperature that each simulated device starts with."""
        live = {
            sensor: Reading(each.level, slots.start)
            for each in SimulatedSite(self.settings, soc_pct, {}).devices.values()
            if each.level is not None and (sensor := each.config.level_input(self.settings))
        }
        return self.certain(slots, live, commitments)

    def certain(
        self, slots: Slots, live: Mapping[str, Reading], commitments: Commitments, past: Records | None = None
    ) -> Problem:
        """The problem for a planner that knows the rows. `past` has the simulated meter so far."""
        truths = {}
        for name, role in (("base_load", "load"), ("pv", "pv"), ("heat", "heat")):
            values = self.values(role, slots)
            truths[name] = Forecast(slots, "data", values, values, values, values)
        series = {role: found for role, found in self.series.items() if role != "load"}
        if past:
            for name in ("grid", *map(commanded_series, self.settings.assets)):
                series[name] = past.read(name, self.slots)
        for load in self.settings.assets_of(ThermostatLoad).values():  # its need is known as well
            need_kw = SimulatedHeater.need_share * load.peak_kw
            before = Slots.before(slots.start, 2, slots.step_seconds)
            series[load.power_input or ""] = Series(
                before.start, before.step_seconds, np.full(before.count, need_kw)
            )
        if "temperature" in series:
            series["temperature_forecast"] = series["temperature"]
        settings = self.settings
        if "irradiance" in series and settings.assets_of(Room):
            series["irradiance_forecast"] = series["irradiance"]
            foreseen = {"irradiance_forecast": Input.model_construct(role="irradiance_forecast")}
            settings = settings.model_copy(update={"inputs": settings.inputs | foreseen})
        snapshot = Snapshot(slots.start, FileRecords(series), live)
        problem = make_problem(settings, snapshot, slots, truths, commitments)
        drawing = {name: self._on_its_thermostat(problem, name) for name in problem.outlooks(RoomOutlook)}
        return replace(problem, settings=self.settings, assets={**problem.assets, **drawing})

    def _on_its_thermostat(self, problem: Problem, name: str) -> RoomOutlook:
        """A room's outlook with no model, and with the draw of the simulated house."""
        known, slots = self._thermostat_kw.get(name), problem.slots
        if known is None or not known.start <= slots.start < slots.end <= known.end:
            known = self._thermostat_kw[name] = rooms.thermostat_kw(problem, name)
        return replace(problem.outlook(name, RoomOutlook), usual_power_kw=known.on(slots).values)

    def known_at(self, now: int, metered: Mapping[str, Series]) -> FileRecords:
        """Readings so far, forecast columns, and the prices that have been published."""
        calendar = self.settings.site.calendar
        published = calendar.instant(calendar.date_of(now), 2880 if calendar.local(now).hour >= 13 else 1440)
        series = {**self.series, **metered}
        hidden = {name: published if name in PRICES else now for name in series if "forecast" not in name}
        return FileRecords(series, hidden)

    def notes(self, slots: Slots) -> tuple[str, ...]:
        """What a replay of these slots has to assume."""
        found = ["observed temperature stands in for its forecast"] if self._foresees_temperature else []
        found += rooms.assumptions(self.settings, self.series)
        if self._invents_trips:
            found.append("with no plugged column, cars are taken to be away on weekdays from 08:00 to 18:00")
        if self.settings.assets_of(ThermostatLoad):
            share = f"{100 * SimulatedHeater.need_share:g} %"
            found.append(f"thermostat loads are taken to need {share} of their power at all hours")
        for role in self._unbroken:
            if gaps := int(np.isnan(self.series[role].on(slots).values).sum()):
                taken = {"pv": "0", "load": "interpolated", "heat": "interpolated"}.get(role, "estimated")
                found.append(
                    f"{role} is missing in {gaps} of {slots.count} slots, and taken as {taken} there"
                )
        rate = self.settings.tariff.import_rate
        if "spot_price" in self.series and rate and rate.price:
            prices = self.series["spot_price"].values
            if (np.abs(prices) > max_plausible_price(rate.price)).sum() > np.isfinite(prices).sum() / 2:
                found.append("spot_price is taken as per kWh; if it is per MWh, name it spot_price_eur_mwh")
        return tuple(found)

    def _check_columns(self, settings: Settings) -> None:
        tariff, stores = settings.tariff, settings.assets_of(HeatStore).values()
        electric = any(asset.electric for asset in settings.assets.values())
        rates = [asset.rate for asset in settings.assets.values()]
        rates += [] if "import_price" in self._unbroken else [tariff.import_rate]
        rates += [] if "export_price" in self._unbroken else [tariff.export_rate]
        needs = {
            ("load_kw", "a battery needs"): settings.storage,
            ("heat_kw", "a store's heat_input needs"): any(store.heat_input for store in stores),
            ("import_price", "is needed without tariff.import"): electric and not tariff.import_rate,
            **{("spot_price", f"{rate.spot_key} needs"): True for rate in rates if rate and rate.spot_key},
        }
        for (column, why), is_needed in needs.items():
            if is_needed and role_of(column) not in self.series:
                raise UserError(f"the data file has no {column} column, which {why}")
        outdoors = (self.series[role].values for role in _OUTDOORS if role in self.series)
        if settings.assets_of(Room) and all(np.isnan(values).all() for values in outdoors):
            raise UserError(
                "the data file has no outdoor temperature, which a room needs. Add a temperature_c column"
            )
        if len({store.heat_input for store in stores} - {None}) > 1:
            raise UserError(
                "a data file has one heat_kw column, but the heat stores name several heat inputs"
            )

    def _rewired(self, settings: Settings) -> Settings:
        roles = {role: role for role in (*self.series, "load", "grid") if role != "plugged"}
        assets = {}
        for name, asset in settings.assets.items():
            # Storage always has its meters. A consumer has those that its config names.
            wired = {
                key: f"{key}:{name}" for key in asset.input_roles if asset.is_storage or getattr(asset, key)
            }
            roles |= {wired[key]: asset.input_roles[key] for key in wired}
            assets[name] = asset.model_copy(update=wired)
            if isinstance(asset, HeatStore) and asset.heat_input:
                assets[name] = assets[name].model_copy(
                    update={"heat_input": "heat", "meter_before_store": False}
                )
        forecasts = dict(settings.forecasts)
        for store in settings.assets_of(HeatStore).values():
            if store.heat_input in settings.forecasts:
                forecasts["heat"] = settings.forecasts[store.heat_input]
        replaced = {
            f"{side}_rate": None for side in ("import", "export") if f"{side}_price" in self._unbroken
        }
        inputs = {
            name: Input.model_construct(role=role, occasional=settings.has_occasional(role))
            for name, role in roles.items()
        }
        return settings.with_assets(assets).model_copy(
            update={
                "inputs": inputs,
                "forecasts": forecasts,
                "tariff": settings.tariff.model_copy(update=replaced),
            }
        )


def _plugged_in(settings: Settings, slots: Slots, column: Series | None) -> Series:
    """1 where cars are connected: as the file's column has it, or else outside a working day."""
    day, into = np.divmod(settings.site.calendar.wall_seconds(slots.starts), DAY)
    at_work = (weekdays(day) < 5) & (into >= 8 * HOUR) & (into < 18 * HOUR)
    invented = Series(slots.start, slots.step_seconds, np.where(at_work, 0.0, 1.0))
    return invented if column is None else column.or_else(invented)


def certain_problem(settings: Settings, columns: Mapping[str, Series], soc_pct: float) -> Problem:
    """The problem whose horizon is all the rows, taken as certain.

    No command follows from it, so `curtail_pv` allows any curtailment, unless `stop_pv` is false.
    """
    site = FileSite(settings, columns)
    site.check_whole()
    slots, grid = site.slots, settings.grid
    problem = site.truth(slots, soc_pct, make_controller(site.settings).commitments(slots.start, slots.end))
    return replace(problem, curtails_freely=grid.curtail_pv and grid.stop_pv is not False)
